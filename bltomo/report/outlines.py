"""The anatomy's outline on each photograph."""

import math
from collections.abc import Sequence
from itertools import chain

import numpy as np
from matplotlib.figure import Figure

from bltomo.report.drawing import WIDTH_IN, fixed_figure, panels
from processing.photographs.outlines import Outline
from processing.pose import Pose
from processing.view import render_view
from reconstruction.geometry import morphology
from reconstruction.geometry.surface import Surface

_MOST_COLUMNS, _TALLEST_IN = 4, 5.6
_MARGIN_MM = 6.0


def draw_outlines(outlines: Sequence[Outline], surface: Surface, pose: Pose) -> Figure:
    fitted = [
        render_view(surface, pose, it.camera, it.angle_deg, it.photograph.shape[:2]).silhouette
        for it in outlines
    ]
    covered = np.any([*fitted, *(each.silhouette.mask for each in outlines)], axis=0)
    window = morphology.window_around(covered, _MARGIN_MM, outlines[0].silhouette.pixel_mm)
    columns = min(len(outlines), _MOST_COLUMNS)
    rows = math.ceil(len(outlines) / columns)
    row_in = min(WIDTH_IN / columns * np.divide(*covered[window].shape), _TALLEST_IN) + 0.35
    figure = fixed_figure(rows * row_in)
    cells = list(chain(*panels(figure, (rows, columns), (0.05, 0.05, 0.05, 0.3), 0.06)))
    for axes in cells:
        axes.set_axis_off()
    for axes, outline, silhouette in zip(cells, outlines, fitted, strict=False):
        shown = outline.photograph[window]
        axes.imshow(shown, cmap="gray", vmax=np.percentile(shown, 99.5))
        for mask, colour, style in (
            (outline.silhouette.mask, "#19d3f3", ":"),
            (silhouette, "#ff7f0e", "-"),
        ):
            if mask[window].any() and not mask[window].all():
                axes.contour(mask[window], [0.5], colors=colour, linewidths=1, linestyles=style)
        axes.set_title(f"{outline.angle_deg:g}°", y=1)
    return figure
