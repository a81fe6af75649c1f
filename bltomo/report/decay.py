"""The source's decay through the scan, and where the frames fell on it."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from bltomo.report.drawing import new_figure
from processing.decay import Decay
from processing.types import Frame


def draw_decay(decay: Decay, frames: Sequence[Frame]) -> Figure:
    figure = new_figure(2.4)
    axes = figure.subplots()
    middles_s = np.array([frame.middle_s for frame in frames])
    whole_s = np.linspace(0, max(*middles_s, *decay.times_s), 100)
    for times_s, style, label in (
        (whole_s, "k-", None),
        (middles_s, "C0|", "light frames"),
        (np.array(decay.times_s), "C1o", "the repeated frame"),
    ):
        axes.plot(times_s, [decay.share_of_start(t) for t in times_s], style, label=label, lw=0.7)
    axes.set(xlabel="Time from the scan's start (s)", ylabel="Relative power")
    axes.legend(frameon=False)
    return figure
