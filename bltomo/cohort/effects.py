"""Each group's effect against the control, from a mixed model of each group's logarithms."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from bltomo.biostatistics import dunnett
from bltomo.biostatistics.mixed_model import Estimate, MeanCurve, fit_curve
from bltomo.cohort.series import Series
from reconstruction.types import Floats

_MOST_VISITS = 12
_LEAST_SHARE_FOLLOWED = 1 / 3


@dataclass(frozen=True)
class Effect:
    """How much faster a `group` grows than the `control`, over the days on which both were seen.

    Attributes
    ----------
    group, control
        The two groups' names.
    difference_per_day
        The slope of a straight line through the difference of their mean natural logarithms.
    low_per_day, high_per_day
        Its 95% interval, corrected for the number of groups. One end is `None` if the difference is
        only a bound, because nothing was detected in one whole group on the last day.
    p_value
        With Dunnett's correction for the number of groups.
    uncorrected_p_value
        That of this comparison alone.
    first_day, last_day
        The span over which the groups are compared.
    animals, control_animals
        How many animals each group has.
    """

    group: str
    control: str
    difference_per_day: float
    low_per_day: float | None
    high_per_day: float | None
    p_value: float
    uncorrected_p_value: float
    first_day: float
    last_day: float
    animals: int
    control_animals: int

    @property
    def fold_change(self) -> float:
        """The factor by which the group grew over the span, divided by the control's."""
        return self._fold(self.difference_per_day)

    @property
    def fold_range(self) -> tuple[float | None, float | None]:
        """The 95% interval of the fold change."""
        low, high = self.low_per_day, self.high_per_day
        return (
            None if low is None else self._fold(low),
            None if high is None else self._fold(high),
        )

    def _fold(self, difference_per_day: float) -> float:
        return math.exp(min(difference_per_day * (self.last_day - self.first_day), 700))


@dataclass(frozen=True, eq=False)
class GroupModel:
    """A group's mean `curve`, and the `followed_days` on which enough animals were left.

    On those of them that are in `limits` nothing was detected, and the mean is under that level.
    """

    curve: MeanCurve
    followed_days: Floats
    limits: Mapping[float, float]

    @classmethod
    def of(cls, members: Sequence[Series], least_value: float) -> "GroupModel | None":
        """`least_value` is the detection limit of a value of 0."""
        animals = np.repeat(range(len(members)), [len(each.days) for each in members])
        days = np.concatenate([each.pooled_days for each in members])
        values = np.concatenate([each.values for each in members])
        is_detected = np.concatenate([each.is_detected for each in members]).astype(bool)
        if not is_detected.any():
            return None
        levels, visits = np.log(np.where(values > 0, values, least_value)), _visits(days)
        is_used = np.isin(visits, visit_days := np.unique(visits[is_detected]))
        used = animals[is_used], days[is_used], levels[is_used], ~is_detected[is_used]
        if not (curve := fit_curve(*used, visit_days)):
            return None
        last_days = np.sort([visits[animals == each].max() for each in np.unique(animals)])
        until = last_days[-max(math.ceil(_LEAST_SHARE_FOLLOWED * len(last_days)), 2)]
        limits = {day: levels[visits == day].mean() for day in np.unique(visits[~is_used])}
        return cls(curve, np.unique(visits[visits <= until]), limits)

    def mean(self, day: float) -> Estimate | None:
        """The mean logarithm on a day, if the model has one."""
        if not self.covers(day):
            return None
        return self.curve.contrast(self.curve.weights(np.r_[day], np.ones(1)))

    def covers(self, day: float) -> bool:
        return self.curve.days[0] <= day <= self.curve.days[-1] and self.limit(day) is None

    def limit(self, day: float) -> float | None:
        """The level that the mean is under, if nothing was detected on the nearest visit."""
        visit_days = np.r_[self.curve.days, [*self.limits]]
        return self.limits.get(visit_days[abs(visit_days - day).argmin()])

    def slope(self, days: Floats) -> tuple[Estimate, Floats]:
        """The slope through the means or their limits on `days`, and its weights on the curve."""
        factors = (days - days.mean()) / (len(days) * days.var())
        limits = np.array([*map(self.limit, days)], float)
        weights = self.curve.weights(days, factors * np.isnan(limits))
        found = self.curve.contrast(weights)
        value = found.value + float(np.nansum(factors * limits))
        return Estimate(value, found.variance, found.freedom), weights


def effects_on(models: Mapping[str, GroupModel], control: str) -> list[Effect]:
    """The effect of each group that shares two days or more with the control."""
    if not (base := models.get(control)):
        return []
    spans = {name: _compared_days(it, base) for name, it in models.items() if name != control}
    if not (spans := {name: days for name, days in spans.items() if len(days) > 1}):
        return []
    slopes, weights = zip(*map(base.slope, spans.values()), strict=True)
    differences = [
        models[name].slope(days)[0] - slope
        for (name, days), slope in zip(spans.items(), slopes, strict=True)
    ]
    # The comparisons share the control's error, and less of it if their spans differ.
    shared = np.array(weights) @ base.curve.covariance @ np.array(weights).T
    alike = (shared / np.sqrt(np.outer(shared.diagonal(), shared.diagonal()))).min(axis=0).clip(0)
    loadings = alike * [slope.sd / it.sd for slope, it in zip(slopes, differences, strict=True)]
    effects = []
    for (name, days), found in zip(spans.items(), differences, strict=True):
        reach = dunnett.critical_score(found.freedom, loadings) * found.sd
        low = found.value - reach if models[name].covers(days[-1]) else None
        high = found.value + reach if base.covers(days[-1]) else None
        # A bound is no evidence of a difference on its open side.
        score = 0 if (low if found.value > 0 else high) is None else found.value / found.sd
        p_value, single = (
            dunnett.p_value(score, found.freedom, it) for it in (loadings, loadings[:1])
        )
        span, counts = (
            (float(days[0]), float(days[-1])),
            (models[name].curve.animals, base.curve.animals),
        )
        effects.append(
            Effect(name, control, found.value, low, high, p_value, single, *span, *counts)
        )
    return effects


def _compared_days(one: GroupModel, other: GroupModel) -> Floats:
    """The days on which both have a mean, and the next if one of them has then vanished.

    That day is added only if its limit shows a steeper fall than the days before it.
    """
    days = np.union1d(one.followed_days, other.followed_days)
    days = days[days <= min(one.followed_days[-1], other.followed_days[-1])]
    shared = [day for day in days if one.covers(day) and other.covers(day)]
    vanished = [
        day
        for day in days[days > max(shared, default=np.inf)]
        if any(a.covers(day) and b.limit(day) is not None for a, b in ((one, other), (other, one)))
    ]
    estimated, bounded = np.array(shared), np.array([*shared, *vanished[:1]])
    if len(shared) < 2 or not vanished:
        return bounded
    gone, seen = (one, other) if other.covers(vanished[0]) else (other, one)
    gaps = [gone.slope(it)[0].value - seen.slope(it)[0].value for it in (bounded, estimated)]
    return bounded if gaps[0] < gaps[1] else estimated


def _visits(days: Floats) -> Floats:
    """Each day's visit. The nearest days share one if there are many, or they are very close."""
    groups = [[day] for day in np.unique(days)]
    while len(groups) > 2:
        gaps = np.diff([np.mean(each) for each in groups])
        if len(groups) <= _MOST_VISITS and gaps.min() > 0.2 * np.percentile(gaps, 75):
            break
        index = int(gaps.argmin())
        groups[index : index + 2] = [groups[index] + groups[index + 1]]
    # The first and last visits lie at the ends, so that no day is outside the curve.
    places = [groups[0][0], *(np.mean(each) for each in groups[1:-1]), groups[-1][-1]]
    visit_of = {day: place for each, place in zip(groups, places, strict=False) for day in each}
    return np.array([visit_of[day] for day in days])
