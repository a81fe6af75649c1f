"""How well each source's power and position are known."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from bltomo.report.drawing import SOURCE_COLOUR, fixed_figure, panels
from reconstruction import Source


def draw_error_bars(sources: Sequence[Source]) -> Figure:
    """Thick bars reach one standard deviation, and thin ones two."""
    figure, rows = fixed_figure(0.9 + 0.45 * len(sources)), np.arange(1, len(sources) + 1)
    ((power, place),) = panels(figure, (1, 2), (0.7, 0.5, 0.8, 0.1), 0.15)
    powers_nw, sds_nw = np.array([(s.power_nw, s.power_sd_nw) for s in sources], dtype=float).T
    sds_mm = np.array([source.position_sd_mm for source in sources], dtype=float)
    for reach, width in (1, 4), (2, 1):
        power.hlines(rows, powers_nw - reach * sds_nw, powers_nw + reach * sds_nw, "k", lw=width)
        for axis, sd_mm in enumerate(reach * sds_mm.T):
            label = "xyz"[axis] if reach == 1 else ""
            place.hlines(rows + (axis - 1) / 4, -sd_mm, sd_mm, f"C{axis}", lw=width, label=label)
    power.plot(powers_nw, rows, "o", color=SOURCE_COLOUR)
    power.set(xlabel="Power (nW)", ylabel="Source", xlim=(0, None))
    place.set(xlabel="Offset from the estimated position (mm)")
    place.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    for axes in power, place:
        axes.set(yticks=rows, ylim=(len(sources) + 0.5, 0.5))
    return figure
