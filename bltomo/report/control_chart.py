"""Each quantity of the daily check against the date, within its limits."""

import math
from collections.abc import Sequence
from datetime import datetime, timedelta

import numpy as np
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter, date2num
from matplotlib.figure import Figure

from bltomo.report.drawing import SOURCE_COLOUR, new_figure
from bltomo.verification import Verification

_COLUMNS = 3
_SHORTEST_SPAN = timedelta(days=4)


def draw_control_chart(history: Sequence[Verification]) -> Figure:
    """It has a panel for each quantity of the latest check."""
    latest = history[-1].checks
    rows = math.ceil(len(latest) / _COLUMNS)
    figure = new_figure(2.1 * rows)
    panels = figure.subplots(rows, _COLUMNS, squeeze=False).ravel()
    for panel in panels[len(latest) :]:
        panel.set_axis_off()
    for panel, now in zip(panels, latest, strict=False):
        own = [(it, check) for it in history for check in it.checks if check.name == now.name]
        days = np.array([date2num(datetime.fromtimestamp(it.recorded_s)) for it, _ in own])  # type: ignore[no-untyped-call]
        values, expected, tolerances = np.transpose(
            [(c.value, c.expected, c.tolerance) for _, c in own]
        )
        margin = max(_SHORTEST_SPAN.days - np.ptp(days), 0.1 * np.ptp(days)) / 2
        edges = np.r_[days.min() - margin, (days[1:] + days[:-1]) / 2, days.max() + margin]
        limits = expected + tolerances, expected - tolerances
        panel.stairs(limits[0], edges, baseline=limits[1], fill=True, color="#e8f5e9")
        panel.stairs(expected, edges, baseline=None, color="#2e7d32", linewidth=0.6)
        panel.plot(days, values, "o-", color="#1d2430", markersize=3, linewidth=0.6)
        has_failed = np.array([bool(check.problem) for _, check in own])
        panel.plot(days[has_failed], values[has_failed], "X", color=SOURCE_COLOUR, markersize=9)
        panel.set(title=now.name.capitalize(), ylabel=now.unit, xlim=edges[[0, -1]])
        low, high = min(values.min(), limits[1].min()), max(values.max(), limits[0].max())
        panel.set_ylim(low - 0.15 * (high - low), high + 0.15 * (high - low))
        panel.ticklabel_format(axis="y", useOffset=False)
        panel.xaxis.set_major_locator(locator := AutoDateLocator(minticks=2, maxticks=5))  # type: ignore[no-untyped-call]
        panel.xaxis.set_major_formatter(ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
    return figure
