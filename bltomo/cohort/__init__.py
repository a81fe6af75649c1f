"""Many measurements together: who each is of, what it gave, and how the sources grew."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from bltomo.cohort.groups import Comparison
from bltomo.cohort.growth import Course, GroupGrowth
from bltomo.cohort.outcome import Outcome


@dataclass(frozen=True, eq=False)
class Cohort:
    """`outcomes` are in the order given. Each subject has one of `courses`.

    `comparison` has the groups' mean power in nW on each day, and the differences of their rates.
    """

    directory: Path
    outcomes: Sequence[Outcome]
    courses: Sequence[Course]
    groups: Sequence[GroupGrowth]
    warnings: tuple[str, ...]
    comparison: Comparison = field(default_factory=Comparison)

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
