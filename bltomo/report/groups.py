"""Each group's mean time course, drawn over those of its animals."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from bltomo.cohort.groups import Comparison, Series
from bltomo.report.drawing import new_figure, plain_log_ticks

_MARKERS = "osD^P*X"


def draw_groups(series: Sequence[Series], comparison: Comparison, label: str) -> Figure:
    figure = new_figure(4.2)
    axes = figure.subplots(subplot_kw={"yscale": "log"})
    keys, groups = [], list(dict.fromkeys(each.group for each in comparison.means))
    for number, group in enumerate(groups):
        colour = f"C{number}"
        for each in series:
            if (each.group or "").casefold() == (group or "").casefold():
                values = np.where(np.greater(each.values, 0), each.values, np.nan)
                axes.plot(each.days, values, ".-", color=colour, lw=0.6, ms=3, alpha=0.4)
        rows = [(it.day, it.mean, it.low, it.high) for it in comparison.means if it.group == group]
        days, mean, low, high = np.array(rows, float).T
        keys += axes.plot(days, mean, color=colour, marker=_MARKERS[number % len(_MARKERS)], lw=2)
        axes.fill_between(days, low, high, color=colour, alpha=0.15, lw=0)
        axes.vlines(days, low, high, colour, lw=1)
    axes.set(
        xlabel="Day" if series[0].is_stated else "Days since the first recording", ylabel=label
    )
    axes.grid(alpha=0.25)
    plain_log_ticks(axes)
    figure.legend(
        keys, [it or "no group" for it in groups], loc="outside right upper", frameon=False
    )
    return figure
