"""Cohorts: many measurements, grouped by subject, with growth rates and group comparisons."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from bltomo.cohort.fates import Survival
from bltomo.cohort.groups import Comparison
from bltomo.cohort.growth import Course, GroupGrowth
from bltomo.cohort.lesions import Lesion
from bltomo.cohort.outcome import Outcome
from bltomo.cohort.series import Series


@dataclass(frozen=True, eq=False)
class Cohort:
    """The results of many measurements, with each subject's growth and a comparison of groups.

    `replay` and `reconstruct` return one when they are given a list. A measurement that fails
    raises no error, so check `failures`.

    Attributes
    ----------
    directory
        The folder that holds the cohort's tables and report, and a subfolder for each measurement.
    outcomes
        One for each measurement, in the order given. An outcome has the `name` of its subfolder,
        its `file`, its `visit` (with `subject`, `group` and `day`), its `sources`, `organs` and
        `warnings`, and an `error` if it failed. Its `status` is `"ok"`, `"no source"`, `"poor fit"`
        or `"failed"`, and `power_nw()` gives its total power in nW.
    courses
        The time course of each named subject: its `subject`, `group`, `days` in rising order, the
        `outcomes` of those days, and its `growth`. That is an exponential fit to the total power,
        with `rate_per_day`, `doubling_days`, their standard errors `rate_sd_per_day` and
        `doubling_sd_days`, and `is_clear`, which is true if the rate differs from zero with 95%
        confidence. It is `None` with fewer than two usable days. `by_tissue` gives the same for
        each tissue.
    groups
        For each `group`, the mean `growth` of its subjects.
    warnings
        Warnings about the cohort as a whole. Each outcome has its own as well.
    comparison
        Its `means` give, for each `group` and `day`, the geometric `mean` of the power in nW, and
        the 95% confidence interval from `low` to `high`. Its `differences` give, for each pair of
        `group` and `other`, the `difference_per_day` of their growth rates, Welch's 95% interval
        from `low_per_day` to `high_per_day`, and the `p_value`. Its `effects` compare each group
        with the `control` by a mixed model: each has a `group`, a `fold_change`, its `fold_range`
        and a `p_value` that is corrected for the number of groups.
    comparisons
        One such comparison for each view and reporter, of which `comparison` is the first.
    survival
        If fates are given, each `group`'s Kaplan-Meier curve as `days` and `shares`, with its
        `median_days` and the log-rank `p_value` against the control.
    lesions
        Each lesion of each animal, followed over the days: its `course`, `number`, `tissue` and
        `growth`, and its `sightings`, each with a `day`, a `source` and a `position_mm` in the
        frame of the animal's first day.
    """

    directory: Path
    outcomes: Sequence[Outcome]
    courses: Sequence[Course]
    groups: Sequence[GroupGrowth]
    warnings: tuple[str, ...]
    comparison: Comparison = field(default_factory=Comparison)
    comparisons: Sequence[Comparison] = field(default=(), repr=False)
    survival: Sequence[Survival] = field(default=(), repr=False)
    lesions: Sequence[Lesion] = field(default=(), repr=False)

    @property
    def series(self) -> list[Series]:
        """Each animal's `days`, its total power as `values`, and the `flags` of doubtful days."""
        return [each for comparison in self.comparisons for each in comparison.series]

    @property
    def failures(self) -> list[Outcome]:
        """The outcomes of the measurements that failed. Each one's `error` says why."""
        return [each for each in self.outcomes if each.error]

    @property
    def days(self) -> dict[str, float]:
        """The day of each outcome that belongs to a time course, by the outcome's name."""
        return {
            outcome.name: day
            for course in self.courses
            for outcome, day in zip(course.outcomes, course.days, strict=True)
        }
