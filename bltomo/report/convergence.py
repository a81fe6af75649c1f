"""The convergence curves of an iterative method."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullFormatter

from bltomo.report.drawing import new_figure
from reconstruction.result import Curve

_COLUMNS = 3
_MOST_DOTS = 60
_PLAIN = "{x:g}"  # the usual labels of a log scale are mathtext, which the report turns off


def draw_curves(curves: Sequence[tuple[str, Curve]]) -> Figure:
    """A panel for each title and curve."""
    rows, columns = -(-len(curves) // _COLUMNS), min(max(len(curves), 2), _COLUMNS)
    figure = new_figure(2.6 * rows)
    for place, (title, curve) in enumerate(curves, start=1):
        axes = figure.add_subplot(rows, columns, place, title=title)
        _draw(axes, curve)
    return figure


def _draw(axes: Axes, curve: Curve) -> None:
    for name, values in curve.series.items():
        style = ".-" if len(values) <= _MOST_DOTS else "-"
        axes.plot(np.arange(1, len(values) + 1), values, style, linewidth=1, label=name)
    axes.set(xlabel=curve.step, ylabel=curve.quantity)
    if max(map(len, curve.series.values())) > _MOST_DOTS:
        axes.set_xscale("log")
        axes.xaxis.set(major_formatter=_PLAIN, minor_formatter=NullFormatter())
    else:
        axes.xaxis.set_major_locator(MaxNLocator(nbins=5, integer=True, min_n_ticks=1))
    values = np.concatenate([np.ravel(each) for each in curve.series.values()])
    if values.size and values.max() > 100 * values.min() > 0:
        axes.set_yscale("log")
        axes.yaxis.set(major_formatter=_PLAIN, minor_formatter=NullFormatter())
    else:
        axes.update_datalim([(1, 0)])
    if len(curve.series) > 1:
        axes.legend(frameon=False)
