"""What each kind of file holds, as plain values."""

from datetime import UTC, datetime
from typing import Any

Facts = dict[str, Any]


def moment(time_s: float | None) -> str | None:
    """From seconds since 1970."""
    if time_s is None or not 0 < time_s < 1e10:
        return None
    return datetime.fromtimestamp(time_s, UTC).isoformat(timespec="seconds")
