"""Who was imaged, and when."""

from dataclasses import astuple, dataclass


@dataclass(frozen=True)
class Visit:
    """`day` is the experiment's own count. `recorded_s` counts from 1970, UTC."""

    subject: str | None = None
    group: str | None = None
    day: float | None = None
    recorded_s: float | None = None

    def over(self, other: "Visit") -> "Visit":
        """With `other` filling in what this leaves out."""
        pairs = zip(astuple(self), astuple(other), strict=True)
        return Visit(*(theirs if ours in (None, "") else ours for ours, theirs in pairs))


UNNAMED = Visit()
