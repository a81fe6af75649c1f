"""Compare groups by their mean time courses and growth rates. The animal is the unit."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import combinations

import numpy as np

from bltomo.cohort.effects import Effect, GroupModel, effects_on
from bltomo.cohort.growth import t_quantile_95
from bltomo.cohort.series import Series as Series
from bltomo.cohort.series import by_group
from reconstruction.types import Caution


@dataclass(frozen=True)
class GroupMean:
    """The geometric `mean` of a group on one day, with its 95% confidence interval.

    `animals` counts those in the mean. Animals in which nothing was detected are left out of it,
    and are counted in `undetected`. The mixed model's `model_mean`, from `model_low` to
    `model_high`, allows for them and for the animals that have left the study.
    """

    group: str | None
    day: float
    mean: float | None
    low: float | None
    high: float | None
    animals: int
    undetected: int
    model_mean: float | None = None
    model_low: float | None = None
    model_high: float | None = None


@dataclass(frozen=True)
class RateDifference:
    """The mean growth rate of `group` minus that of `other`, with Welch's 95% confidence interval.

    Each animal's rate is taken over the days on which both groups were followed. The interval and
    the p-value are `None` unless each group has two or more animals with a rate.
    """

    group: str
    other: str
    difference_per_day: float
    low_per_day: float | None
    high_per_day: float | None
    p_value: float | None
    animals: int
    other_animals: int


@dataclass(frozen=True)
class Comparison:
    """The comparison of the groups in one view and reporter.

    Attributes
    ----------
    means
        A `GroupMean` for each group and day.
    differences
        A `RateDifference` for each pair of groups, from a straight line through each animal.
    effects
        An `Effect` for each group against the control, from the mixed model. Quote these.
    effects_without_doubtful
        The same without the points that are flagged as a failed injection or as saturated. It is
        `None` if there is no such point.
    control
        The control group's name, if there are several groups.
    series
        The animals' series that were compared, starting with the control's.
    """

    means: Sequence[GroupMean] = ()
    differences: Sequence[RateDifference] = ()
    effects: Sequence[Effect] = field(default=(), repr=False)
    effects_without_doubtful: Sequence[Effect] | None = field(default=None, repr=False)
    control: str | None = field(default=None, repr=False)
    series: Sequence[Series] = field(default=(), repr=False)

    @property
    def title(self) -> str:
        """The view and the reporter. It is empty if the table gives neither."""
        return ", ".join(
            filter(None, (self.series[0].view, self.series[0].reporter) if self.series else ())
        )


def compare_groups(
    series: Iterable[Series], warnings: list[Caution], control: str | None = None
) -> Comparison:
    """Compare series of one view and reporter. By default, the first group is the control."""
    groups = by_group(series := [*series])
    named = {name: members for name, members in groups.items() if name}
    wanted = (control or next(iter(named), "")).casefold()
    control = next((name for name in named if name.casefold() == wanted and len(named) > 1), None)
    least_value = min((value for each in series for value in each.values if value > 0), default=1)
    models = {name: GroupModel.of(members, least_value) for name, members in groups.items()}

    def effects_with(changed: Mapping[str | None, GroupModel | None]) -> list[Effect]:
        fitted = {name: it for name, it in {**models, **changed}.items() if name and it}
        return effects_on(fitted, control or "")

    cleaned = {
        name: GroupModel.of([it.only(np.logical_not(it.is_doubtful)) for it in own], least_value)
        for name, own in groups.items()
        if any(any(each.is_doubtful) for each in own)
    }
    effects = effects_with({})
    if control and (
        rest := [it for it in named if it not in (control, *(e.group for e in effects))]
    ):
        warnings.append(
            Caution(
                "cohort",
                f"The effect of {', '.join(rest)} against {control} cannot be estimated. Each "
                "group needs two animals or more, with light detected on two days that both share.",
            )
        )
    return Comparison(
        [mean for name, own in groups.items() for mean in _mean_course(own, models[name])],
        [*filter(None, (_difference(b, a) for a, b in combinations(named.values(), 2)))],
        effects,
        effects_with(cleaned) if cleaned else None,
        control,
        [each for name in sorted(groups, key=lambda it: it != control) for each in groups[name]],
    )


def _mean_course(members: Sequence[Series], model: GroupModel | None) -> Iterator[GroupMean]:
    by_day: dict[float, dict[int, list[float]]] = {}
    for index, each in enumerate(members):
        for day, value in zip(each.pooled_days.tolist(), each.values, strict=True):
            by_day.setdefault(day, {}).setdefault(index, []).append(value)
    for day, animals in sorted(by_day.items()):
        # An animal that was imaged twice on a day is still one animal.
        seen = [[value for value in values if value > 0] for values in animals.values()]
        levels = np.array([np.log(values).mean() for values in seen if values])
        mean, low, high = None, None, None
        if count := len(levels):
            mean = float(np.exp(levels.mean()))
        if mean and count > 1:
            factor = float(np.exp(t_quantile_95(count - 1) * levels.std(ddof=1) / np.sqrt(count)))
            low, high = mean / factor, mean * factor
        modelled = []
        if model and day <= model.followed_days[-1] and (level := model.mean(day)):
            ends = level.value + level.half_width * np.array([0, -1, 1])
            modelled = np.exp(ends.clip(-200, 200)).tolist()
        yield GroupMean(
            members[0].group, day, mean, low, high, count, len(animals) - count, *modelled
        )


def _difference(members: Sequence[Series], others: Sequence[Series]) -> RateDifference | None:
    from scipy.special import stdtr

    spans = [[it.pooled_days for it in each if it.growth] for each in (members, others)]
    if not all(spans):
        return None
    # Growth slows, so rates over different spans differ even when the curves are the same.
    first = max(min(days[0] for days in each) for each in spans)
    last = min(max(days[-1] for days in each) for each in spans)
    shared = [
        [it.only((first <= it.pooled_days) & (it.pooled_days <= last)) for it in each]
        for each in (members, others)
    ]
    rates = [np.array([it.growth.rate_per_day for it in each if it.growth]) for each in shared]
    if not all(map(len, rates)):
        return None
    difference, counts = float(rates[0].mean() - rates[1].mean()), np.array([*map(len, rates)])
    low, high, p_value = None, None, None
    if (
        counts.min() > 1
        and (variances := np.array([it.var(ddof=1) for it in rates]) / counts).any()
    ):
        sd = float(np.sqrt(variances.sum()))
        freedom = sd**4 / np.sum(variances**2 / (counts - 1))
        low, high = (difference + side * t_quantile_95(freedom) * sd for side in (-1, 1))
        p_value = float(2 * stdtr(freedom, -abs(difference) / sd))
    names = members[0].group or "", others[0].group or ""
    return RateDifference(*names, difference, low, high, p_value, *counts.tolist())
