"""A study's burden and survival curves, for a paper."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from bltomo.cohort.fates import Survival
from bltomo.cohort.groups import Comparison
from bltomo.cohort.series import Series, by_group
from bltomo.report.journal import MM_PER_IN, ONE_COLUMN_MM, TWO_COLUMNS_MM, group_style, power_ticks

_MOST_IN_A_PANEL = 15
_ROW_MM = 55.0
_DASHES = "-", "--", ":", "-."
_NAME_GAP = 0.062  # of a panel's height


def draw_burden(comparison: Comparison, label: str, survival: Sequence[Survival]) -> Figure:
    """The groups' means, and a panel for each group in which each animal's curve is named."""
    groups, series = by_group(comparison.series), comparison.series
    parts = [
        (number, group, [members[i] for i in part])
        for number, (group, members) in enumerate(groups.items())
        for part in np.array_split(range(len(members)), math.ceil(len(members) / _MOST_IN_A_PANEL))
    ]
    has_means = len(series) > len(groups)
    count = len(parts) + has_means
    columns = min(count, 2 if count <= 6 else 3)
    rows, width_mm = math.ceil(count / columns), TWO_COLUMNS_MM if columns > 1 else ONE_COLUMN_MM
    figure = Figure((width_mm / MM_PER_IN, rows * _ROW_MM / MM_PER_IN), layout="constrained")
    grid = [figure.add_subplot(rows, columns, index + 1, yscale="log") for index in range(count)]
    lit = [value for each in series for value in each.values if value > 0]
    days = [day for each in series for day in each.days]
    low, high, margin = min(lit) / 2, 2 * max(lit), 0.04 * (np.ptp(days) or 25)
    for axes in grid:
        axes.set(ylim=(low, high), xlim=(min(days) - margin, max(days) + margin), ylabel=label)
        axes.set_xlabel("Day" if series[0].is_stated else "Days since the first recording")
        _day_ticks(axes, days)
        power_ticks(axes.yaxis, low, high)
    if has_means:
        _draw_means(grid[0], comparison, [*groups])
    deaths = {
        (it.group, it.subject.casefold()) for own in survival for it in own.lives if it.has_died
    }
    for axes, (number, group, members) in zip(grid[has_means:], parts, strict=True):
        names = [
            it.subject + (" †" if (it.group, it.subject.casefold()) in deaths else "")
            for it in members
        ]
        _draw_animals(axes, members, names, *group_style(number))
        axes.set_title(", ".join(filter(None, (group, comparison.title))), loc="left")
    return figure


def _day_ticks(axes: Axes, days: Sequence[float]) -> None:
    distinct = np.unique(days)
    if len(distinct) == 1 or np.diff(distinct).min() > np.ptp(distinct) / 11:
        axes.set_xticks(distinct, [f"{day:.3g}" for day in distinct])
    else:
        axes.xaxis.set_major_locator(MaxNLocator(7))


def _draw_means(axes: Axes, comparison: Comparison, groups: Sequence[str | None]) -> None:
    """The mixed model's means where there are any, and else the plain geometric ones."""
    keys = []
    for number, group in enumerate(groups):
        own, (colour, marker) = (
            [it for it in comparison.means if it.group == group],
            group_style(number),
        )
        rows = [(it.day, it.model_mean, it.model_low, it.model_high) for it in own]
        if not any(each.model_mean for each in own):
            rows = [(it.day, it.mean, it.low, it.high) for it in own]
        days, mean, low, high = np.array(rows, float).T
        keys += axes.plot(days, mean, color=colour, marker=marker, ms=3, lw=1.2)
        axes.fill_between(days, low, high, color=colour, alpha=0.15, lw=0)
    axes.set_title("Means, 95% intervals", loc="left")
    names = [each or "no group" for each in groups]
    axes.legend(
        keys,
        names,
        frameon=False,
        loc="upper left",
        bbox_to_anchor=(1, 1),
        fontsize=6,
        handlelength=1.2,
    )


def _draw_animals(
    axes: Axes, members: Sequence[Series], names: Sequence[str], colour: str, marker: str
) -> None:
    low, high = axes.get_ylim()
    ends = []
    for each in members:
        days, values = np.array(each.days), np.clip(each.values, 1.2 * low, None)
        is_seen, is_doubtful = np.array(each.is_detected), np.array(each.is_doubtful)
        axes.plot(days, values, color=colour, lw=0.6, marker=marker, ms=2, markevery=[*is_seen])
        axes.plot(days[~is_seen], values[~is_seen], "v", color=colour, mfc="white", ms=3.5, mew=0.6)
        axes.plot(days[is_doubtful], values[is_doubtful], "o", mfc="none", mec="red", ms=7, mew=0.7)
        ends.append((days[-1], values[-1]))
    heights = _spread(np.log([value / low for _, value in ends]) / np.log(high / low))
    leader = {"arrowstyle": "-", "lw": 0.3, "color": "0.55", "ls": ":", "relpos": (0, 0.5)}
    leader |= {"patchA": None, "shrinkA": 0, "shrinkB": 0}  # trimming a line is slow
    for name, end, height in zip(names, ends, heights, strict=True):
        axes.annotate(
            f" {name}", end, (1.04, height), "data", "axes fraction", leader, va="center", size=6
        )


def _spread(heights: np.ndarray) -> np.ndarray:
    """The nearest heights, from 0 to 1, at which no two names overlap."""
    from scipy.optimize import isotonic_regression

    order, steps = np.argsort(heights), _NAME_GAP * np.arange(len(heights))
    placed = np.empty(len(heights))
    placed[order] = (
        isotonic_regression(heights[order] - steps).x.clip(0.02, 0.98 - steps[-1]) + steps
    )
    return placed


def draw_survival(groups: Sequence[Survival], order: Sequence[str | None]) -> Figure:
    """A tick marks an animal that was alive when it was last seen. `order` gives the colours."""
    figure = Figure((ONE_COLUMN_MM / MM_PER_IN, _ROW_MM / MM_PER_IN), layout="constrained")
    axes, keys = figure.subplots(), []
    known = [*dict.fromkeys((it or "").casefold() for it in (*order, *(it.group for it in groups)))]
    for place, each in enumerate(groups):
        colour, _ = group_style(known.index((each.group or "").casefold()))
        days, percents = np.r_[min(0, *each.days), each.days], 100 * np.r_[1, each.shares]
        dashes = _DASHES[place % len(_DASHES)]  # curves often coincide
        keys += axes.step(days, percents, where="post", color=colour, lw=1.2, ls=dashes)
        is_censored = np.isin(days, [it.last_day for it in each.lives if not it.has_died])
        axes.plot(days[is_censored], percents[is_censored], "|", color=colour, ms=5)
    axes.set(xlabel="Day", ylabel="Survival (%)", ylim=(-2, 105))
    names = [f"{each.group or 'no group'} (n = {len(each.lives)})" for each in groups]
    axes.legend(keys, names, frameon=False, loc="lower left", fontsize=6)
    return figure
