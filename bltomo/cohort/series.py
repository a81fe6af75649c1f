"""One animal's burden over time, which is what the statistics work on."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bltomo.cohort.growth import Course, Growth, fit_growth
from bltomo.cohort.outcome import Remarks
from reconstruction.types import Floats

FAILED_INJECTION, SATURATED, NOISE_FLOOR = "failed injection?", "saturated", "noise floor"
DOUBTS = frozenset({FAILED_INJECTION, SATURATED})


@dataclass(frozen=True)
class Series:
    """One animal's values over time.

    Attributes
    ----------
    subject, group
        Who it is.
    days
        The days of its measurements, in rising order.
    values
        The flux or power on each. Where nothing was detected, a flux is the detection limit and a
        power is 0.
    growth
        The exponential fit to the values.
    is_stated
        False if the days come from recording times. Group means then round them to whole days.
    flags
        For each day, any of `"failed injection?"`, `"saturated"` and `"noise floor"`. The whole
        sequence may be empty.
    names
        The name of each day's measurement.
    view, reporter
        As the table gives them. Series that differ in either are never pooled.
    """

    subject: str
    group: str | None
    days: Sequence[float]
    values: Sequence[float]
    growth: Growth | None
    is_stated: bool = True
    flags: Sequence[tuple[str, ...]] = ()
    names: Sequence[str] = ()
    view: str = ""
    reporter: str = ""

    @classmethod
    def of(cls, course: Course) -> "Series":
        """The series of total power in nW, without the days on which the fit was poor."""
        days = dict(zip(course.outcomes, course.days, strict=True))
        kept, first = [it for it in course.outcomes if it.explains_the_light], course.outcomes[0]
        return cls(
            course.subject,
            course.group,
            [days[each] for each in kept],
            [each.power_nw() for each in kept],
            course.growth,
            first.visit.day is not None,
            [() if each.sources else (NOISE_FLOOR,) for each in kept],
            [each.name for each in kept],
            first.remarks.view,
            first.remarks.reporter,
        )

    @property
    def kind(self) -> tuple[str, str]:
        """Equal for the series that may be pooled."""
        return Remarks(self.view, self.reporter).kind

    @property
    def pooled_days(self) -> Floats:
        """The days (D,) under which the values are pooled with other animals'."""
        return np.array(self.days, float) if self.is_stated else np.round(self.days)

    @property
    def is_detected(self) -> list[bool]:
        """Whether each value is above the detection limit."""
        return [it > 0 and NOISE_FLOOR not in own for it, own in self._with_flags()]

    @property
    def is_doubtful(self) -> list[bool]:
        """Whether each value may come from a failed injection or a saturated image."""
        return [not DOUBTS.isdisjoint(own) for _, own in self._with_flags()]

    def flagged(self, flag: str, where: Iterable[bool]) -> "Series":
        """This series, with one more flag on some days."""
        pairs = zip(self._with_flags(), where, strict=True)
        return replace(self, flags=[(flag, *own) if is_so else own for (_, own), is_so in pairs])

    def only(self, where: Iterable[bool]) -> "Series":
        """Some of its days, with the growth fitted again if any is left out."""
        if len(kept := [i for i, is_so in enumerate(where) if is_so]) == len(self.days):
            return self
        days, values = [self.days[i] for i in kept], [self.values[i] for i in kept]
        return replace(
            self,
            days=days,
            values=values,
            growth=fit_growth(days, values, np.zeros(len(days)).tolist()),
            flags=self.flags and [self.flags[i] for i in kept],
            names=self.names and [self.names[i] for i in kept],
        )

    def _with_flags(self) -> list[tuple[float, tuple[str, ...]]]:
        return [*zip(self.values, self.flags or [()] * len(self.values), strict=True)]


def by_group(series: Iterable[Series]) -> dict[str | None, list[Series]]:
    """The series of each group, under its first spelling. Case does not tell groups apart."""
    groups: dict[str, list[Series]] = {}
    for each in series:
        groups.setdefault((each.group or "").casefold(), []).append(each)
    return {members[0].group: members for members in groups.values()}


def by_kind(series: Iterable[Series]) -> list[list[Series]]:
    """The series of each view and reporter, starting with the one that was measured most."""
    kinds: dict[tuple[str, str], list[Series]] = {}
    for each in series:
        kinds.setdefault(each.kind, []).append(each)
    return sorted(kinds.values(), key=lambda own: -sum(len(it.days) for it in own))
