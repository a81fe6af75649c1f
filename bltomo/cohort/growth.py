"""Each subject's power over time, and the exponential that fits it."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol, TypeVar

import numpy as np
import scipy

from bltomo.cohort.outcome import NO_REMARKS, Outcome, Remarks
from bltomo.visit import Visit
from reconstruction.types import Caution

_SECONDS_PER_DAY = 86_400
_SHORTEST_SPAN_DAYS = 1 / 24


@dataclass(frozen=True)
class Growth:
    """An exponential fit, in which power grows by a factor of exp(`rate_per_day`) each day.

    Attributes
    ----------
    rate_per_day
        The slope of the natural logarithm of power against time.
    rate_sd_per_day
        Its standard error, or `None` for fewer than three days or two subjects.
    points
        How many measurements were fitted or, for a group, how many subjects were averaged.
    is_clear
        Whether the rate differs from zero, with 95% confidence.
    """

    rate_per_day: float
    rate_sd_per_day: float | None
    points: int
    is_clear: bool

    @property
    def doubling_days(self) -> float | None:
        """The doubling time. A negative value is the time to halve."""
        return math.log(2) / self.rate_per_day if self.rate_per_day else None

    @property
    def doubling_sd_days(self) -> float | None:
        """The standard error of the doubling time."""
        if self.rate_sd_per_day is None or not self.rate_per_day:
            return None
        return math.log(2) * self.rate_sd_per_day / self.rate_per_day**2


@dataclass(frozen=True, eq=False)
class Course:
    """One subject's time course.

    Attributes
    ----------
    subject
        The subject's name.
    group
        Its experimental group, if it has one.
    days
        The days of its measurements, in rising order.
    outcomes
        The outcome on each of those days.
    growth
        The exponential fit to its total power, or `None` with fewer than two usable days.
    by_tissue
        The same fit to the power in each tissue, by the tissue's name.
    """

    subject: str
    group: str | None
    days: Sequence[float]
    outcomes: Sequence[Outcome]
    growth: Growth | None
    by_tissue: Mapping[str, Growth | None]

    @property
    def remarks(self) -> Remarks:
        """The `view` and `reporter` that its measurements share."""
        return Remarks(self.outcomes[0].remarks.view, self.outcomes[0].remarks.reporter)


@dataclass(frozen=True)
class GroupGrowth:
    """A group's `growth`, whose rate is the mean of its subjects' rates.

    Its `remarks` have the `view` and `reporter`.
    """

    group: str | None
    growth: Growth
    remarks: Remarks = NO_REMARKS


class Visited(Protocol):
    @property
    def name(self) -> str: ...
    @property
    def visit(self) -> Visit: ...
    @property
    def remarks(self) -> Remarks: ...


_Each = TypeVar("_Each", bound=Visited)


def courses_of(outcomes: Sequence[Outcome], warnings: list[Caution]) -> list[Course]:
    done = [each for each in outcomes if not each.error]
    return [_course(*each) for each in by_subject(done, warnings)]


def by_subject(
    done: Sequence[_Each], warnings: list[Caution]
) -> list[tuple[list[_Each], list[float]]]:
    """Each subject's measurements of one view and reporter in order of time, with their days.

    Those that the table excludes are left out.
    """
    days, done = days_of(done), [each for each in done if not each.remarks.exclude]
    for lacks, left_out in (
        ("subject", [each.name for each in done if not each.visit.subject]),
        ("day", [each.name for each in done if each.visit.subject and each.name not in days]),
    ):
        if left_out:
            warnings.append(
                Caution(
                    "cohort",
                    f"No {lacks} is known for {', '.join(left_out)}, so the curves leave that "
                    f"measurement out. Give the {lacks} in a cohort table.",
                )
            )
    subjects: dict[tuple[tuple[str, str], tuple[str, str]], list[_Each]] = {}
    for each in sorted((it for it in done if it.name in days), key=lambda it: days[it.name]):
        if each.visit.subject:
            subjects.setdefault((who(each.visit), each.remarks.kind), []).append(each)
    names = [name for _, name in {key for key, _ in subjects}]
    if shared := sorted({name for name in names if names.count(name) > 1}):
        warnings.append(
            Caution(
                "cohort",
                f"Subject {', '.join(shared)} is in more than one group, and is treated as a "
                "different animal in each.",
            )
        )
    order = sorted(subjects, key=lambda key: [*map(natural_order, key[0])])
    return [(subjects[key], [days[it.name] for it in subjects[key]]) for key in order]


def natural_order(name: str) -> list[str | int]:
    """A key that sorts m2 before m10."""
    return [int(it) if i % 2 else it for i, it in enumerate(re.split(r"([0-9]{1,18})", name))]


def who(visit: Visit) -> tuple[str, str]:
    """Equal for the visits of one animal, which is its group and its name together."""
    return (visit.group or "").casefold(), (visit.subject or "").casefold()


def group_growth(courses: Iterable[Course]) -> list[GroupGrowth]:
    groups: dict[object, list[tuple[Course, float]]] = {}
    for course in courses:
        if course.growth:
            key = (course.group or "").casefold(), course.remarks.kind
            groups.setdefault(key, []).append((course, course.growth.rate_per_day))
    return [
        GroupGrowth(own[0][0].group, _mean_growth([rate for _, rate in own]), own[0][0].remarks)
        for own in groups.values()
    ]


def fit_growth(
    days: Sequence[float], powers_nw: Sequence[float], sds_nw: Sequence[float]
) -> Growth | None:
    """Fit a straight line to the logarithm of power, leaving out days on which the power is 0.

    A few points can fall on a line by chance, so the rate's standard error is at least the one
    propagated from `sds_nw`, which must be independent. Two days show no scatter at all, and no
    single measurement knows how much injections vary, so their rate has no standard error.
    """
    is_detected = np.array(powers_nw) > 0
    time, power_nw, sd_nw = np.array([days, powers_nw, sds_nw], float)[:, is_detected]
    if len(time) < 2 or np.ptp(time) < _SHORTEST_SPAN_DAYS:
        return None
    time, level = time - time.mean(), np.log(power_nw) - np.log(power_nw).mean()
    rate, degrees_of_freedom = float(time @ level / (time @ time)), len(time) - 2
    if np.sum(np.diff(np.sort(time)) >= _SHORTEST_SPAN_DAYS) < 2:
        return Growth(rate, None, len(time), False)
    scatter_sd = math.sqrt(np.sum((level - rate * time) ** 2) / degrees_of_freedom / (time @ time))
    propagated_sd = float(np.linalg.norm(time * sd_nw / power_nw) / (time @ time))
    half_width = max(
        t_quantile_95(degrees_of_freedom) * scatter_sd,
        t_quantile_95(np.inf) * propagated_sd,
    )
    return Growth(rate, max(scatter_sd, propagated_sd) or None, len(time), abs(rate) > half_width)


def _mean_growth(rates_per_day: Sequence[float]) -> Growth:
    mean, count = float(np.mean(rates_per_day)), len(rates_per_day)
    if count < 2:
        return Growth(mean, None, count, False)
    sd = float(np.std(rates_per_day, ddof=1) / math.sqrt(count))
    return Growth(mean, sd, count, abs(mean) > t_quantile_95(count - 1) * sd)


def t_quantile_95(degrees_of_freedom: float) -> float:
    """The half-width of a 95% confidence interval in standard errors, from Student's t."""
    return float(scipy.special.stdtrit(degrees_of_freedom, 0.975))


def _course(outcomes: list[Outcome], days: list[float]) -> Course:
    def growth(tissue: str | None) -> Growth | None:
        powers_nw = [each.power_nw(tissue) * each.explains_the_light for each in outcomes]
        return fit_growth(days, powers_nw, [each.own_sd_nw(tissue) for each in outcomes])

    tissues = sorted({source.tissue for each in outcomes for source in each.sources})
    first = outcomes[0].visit
    by_tissue = {tissue: growth(tissue) for tissue in tissues}
    return Course(first.subject or "", first.group, days, outcomes, growth(None), by_tissue)


def days_of(outcomes: Sequence[Visited]) -> dict[str, float]:
    """Each measurement's day by name: as stated, or else counted from the first recording."""
    stated = {each.name: each.visit.day for each in outcomes if each.visit.day is not None}
    times_s = {each.name: each.visit.recorded_s for each in outcomes if each.visit.recorded_s}
    first_s = min(times_s.values(), default=0)
    return stated or {name: (s - first_s) / _SECONDS_PER_DAY for name, s in times_s.items()}
