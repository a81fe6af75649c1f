"""Who was imaged, and when."""

from dataclasses import astuple, dataclass


@dataclass(frozen=True)
class Visit:
    """Who was imaged, and when. Anything that is not known is `None`.

    Attributes
    ----------
    subject
        The animal's name.
    group
        Its experimental group.
    day
        The day of the experiment.
    recorded_s
        The Unix time of the recording.
    """

    subject: str | None = None
    group: str | None = None
    day: float | None = None
    recorded_s: float | None = None

    def over(self, other: "Visit") -> "Visit":
        """This visit, with its missing values taken from `other`."""
        pairs = zip(astuple(self), astuple(other), strict=True)
        return Visit(*(theirs if ours in (None, "") else ours for ours, theirs in pairs))


UNNAMED = Visit()
