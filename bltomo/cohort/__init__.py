"""Many measurements together: who each is of, what it gave, and how the sources grew."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from bltomo.cohort.growth import Course, GroupGrowth
from bltomo.cohort.outcome import Outcome


@dataclass(frozen=True, eq=False)
class Cohort:
    """`outcomes` are in the order given. Each subject has one of `courses`."""

    directory: Path
    outcomes: Sequence[Outcome]
    courses: Sequence[Course]
    groups: Sequence[GroupGrowth]
    warnings: tuple[str, ...]

    @property
    def failures(self) -> list[Outcome]:
        return [each for each in self.outcomes if each.error]

    @property
    def days(self) -> dict[str, float]:
        """Of each outcome that is on a curve, by its name."""
        return {
            outcome.name: day
            for course in self.courses
            for outcome, day in zip(course.outcomes, course.days, strict=True)
        }
