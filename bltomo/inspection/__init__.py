"""What each kind of file holds, as plain values."""

from datetime import UTC, datetime
from typing import Any

Facts = dict[str, Any]


def iso_time(time_s: float | None) -> str | None:
    """A Unix time in ISO 8601 format, or `None` if it is missing or implausible."""
    if time_s is None or not 0 < time_s < 1e10:
        return None
    return datetime.fromtimestamp(time_s, UTC).isoformat(timespec="seconds")
