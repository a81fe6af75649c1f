"""The light over the subject, as the camera saw it."""

import math
from collections.abc import Sequence
from itertools import chain

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure
from scipy import ndimage

from bltomo.report.drawing import WIDTH_IN, colour_bar, fixed_figure, light_scale, noise_sd, panels
from bltomo.report.frames import window_of
from processing.pipeline import Preview
from reconstruction.types import Floats

_MOST_COLUMNS = 4
_TALLEST_IN = 5.6
_FAINTEST_SHARE = 0.003


def brightest_band(previews: Sequence[Preview]) -> str:
    totals = dict.fromkeys((each.frame.band for each in previews), 0.0)
    for each in previews:
        on_subject = each.brightness_nw_per_mm2[each.silhouette > 0]
        totals[each.frame.band] += float(np.nansum(on_subject)) / max(on_subject.size, 1)
    return max(totals, key=lambda band: totals[band])


def draw_overlay(previews: Sequence[Preview]) -> Figure:
    """One band's views. Light that is under the noise, or very faint, is left transparent."""
    window = window_of(previews, margin_share=0.03)
    height_px, width_px = previews[0].silhouette[window].shape
    columns = min(len(previews), _MOST_COLUMNS)
    rows = math.ceil(len(previews) / columns)
    row_in = min((WIDTH_IN - 1.5) / columns * height_px / width_px, _TALLEST_IN) + 0.35
    figure = fixed_figure(rows * row_in)
    cells = list(chain(*panels(figure, (rows, columns), (0.05, 0.05, 1.4, 0.3), 0.06)))
    for axes in cells:
        axes.set_axis_off()
    lights = [_with_masked_pixels_filled(each.brightness_nw_per_mm2[window]) for each in previews]
    colours, scale = light_scale(peak := max(each.max() for each in lights))
    for axes, preview, light in zip(cells, previews, lights, strict=False):
        axes.imshow(preview.shading[window], cmap="gray", vmin=-0.1, vmax=1.35)
        floor = max(3 * noise_sd(light), _FAINTEST_SHARE * peak, 1e-30)
        opacity = (light / floor - 1).clip(0, 0.9)
        axes.imshow(light, cmap=colours, norm=scale, alpha=opacity)
        axes.set_title(f"{preview.frame.angle_deg:g}°", y=1)
    colour_bar(figure, ScalarMappable(scale, colours), 9.85, "π × radiance (nW/mm²)")
    return figure


def _with_masked_pixels_filled(light: Floats) -> Floats:
    """Fill each masked pixel from its nearest neighbour. This is for display only."""
    nearest = ndimage.distance_transform_edt(
        np.isnan(light), return_distances=False, return_indices=True
    )
    return np.asarray(np.nan_to_num(light[tuple(nearest)]))
