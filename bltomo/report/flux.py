"""The light over the photograph, with each animal's regions, and the curves of its spots."""

import io
import math
from collections.abc import Mapping, Sequence
from itertools import groupby

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator
from scipy import ndimage

from bltomo.fluxes import Spot
from bltomo.fluxes.identities import Reading
from bltomo.report.drawing import WIDTH_IN, fixed_figure, house_style, noise_sd, panels
from bltomo.report.journal import power_ticks
from reconstruction.geometry import morphology
from reconstruction.types import Flags

_MARGIN_MM, _TALLEST_IN = 10.0, 8.0
_FAINTEST_SHARE, _FAINTEST_SD = 0.003, 3.0
_COLUMNS, _MOST_SPOTS = 5, 6


def flux_picture(readings: Sequence[Reading], chosen: Mapping[str, Flags]) -> bytes:
    """One image as PNG, with the `chosen` region's masks. Light within the noise is not drawn."""
    measured = readings[0].image
    radiance, covered = ndimage.gaussian_filter(measured.radiance, 0.7), measured.labels > 0
    floor = max(_FAINTEST_SD * noise_sd(radiance), _FAINTEST_SHARE * radiance.max(), 1e-9)
    rows, columns = morphology.window_around(covered, _MARGIN_MM, measured.pixel_mm)
    with house_style():
        figure = fixed_figure(
            min((WIDTH_IN - 1.5) * np.divide(*covered[rows, columns].shape), _TALLEST_IN)
        )
        ((axes,),) = panels(figure, (1, 1), (0.05, 0.05, 1.4, 0.05), 0)
        height, width = radiance.shape
        extent = -0.5, width - 0.5, height - 0.5, -0.5
        axes.imshow(measured.scene.counts, "gray", vmin=0, vmax=255, extent=extent)
        scale = LogNorm(floor, max(radiance.max(), 10 * floor))
        opacity = (radiance / floor - 1).clip(0, 0.85)
        shown = axes.imshow(
            radiance.clip(floor), "turbo", scale, alpha=opacity, interpolation="bilinear"
        )
        for label in np.unique(measured.labels[covered]) if measured.frames else ():
            axes.plot(*_outline(measured.labels == label), color="#19d3f3", lw=0.5)
        for each, frame in zip(readings, measured.frames, strict=False):
            if (holds := chosen.get(each.animal.name)) is not None and holds.any():
                (mask := np.zeros_like(covered))[tuple(each.portrait.indices[holds].T)] = True
                axes.plot(*_outline(mask), color="#ff4fd8", lw=1.5)
            row, column = (frame.nose_mm - 6 * frame.axes[0]) / measured.pixel_mm
            name = ": ".join(filter(None, (str(each.animal.animal), each.animal.visit.subject)))
            backing = {"fc": "white", "lw": 0}
            axes.text(column, row, name, ha="center", va="center", fontsize=12, bbox=backing)
        axes.set(
            xlim=(columns.start, min(columns.stop, width) - 1),
            ylim=(min(rows.stop, height) - 1, rows.start),
        )
        axes.set_axis_off()
        bar = figure.add_axes((9.8 / WIDTH_IN, 0.15, 0.014, 0.7))
        ticks = LogLocator(subs=(1, 3))
        figure.colorbar(shown, bar, label="Radiance (photons/s/cm²/sr)", ticks=ticks, format="%.0e")
        bar.minorticks_off()
        png, quick = io.BytesIO(), {"compress_level": 2}
        figure.savefig(png, format="png", metadata={"Software": None}, pil_kwargs=quick)
    return png.getvalue()


def _outline(mask: Flags) -> np.ndarray:
    """(2, K): the columns and rows along a mask's edges, with NaN between the pieces."""
    from skimage.measure import find_contours

    pieces = [np.vstack([it - 1, [np.nan] * 2]) for it in find_contours(np.pad(mask, 1), 0.5)]
    return np.vstack(pieces).T[::-1]


def draw_spots(spots: Sequence[Spot]) -> Figure:
    """A panel for each animal, with its brightest spots. A spot is dotted until it is seen."""
    animals = [[*own] for _, own in groupby(spots, lambda it: it.series.names)]
    shape = math.ceil(len(animals) / _COLUMNS), min(len(animals), _COLUMNS)
    figure = fixed_figure(0.5 + 2.1 * shape[0])
    grid = [it for row in panels(figure, shape, (0.8, 0.5, 0.1, 0.3), 0.33) for it in row]
    lit = [value for each in spots for value in each.series.values if value > 0]
    days, low, high = [day for it in spots for day in it.series.days], min(lit) / 2, 8 * max(lit)
    for axes, own in zip(grid, animals, strict=False):
        shown, keys = sorted(own, key=lambda it: -max(it.series.values))[:_MOST_SPOTS], []
        for index, spot in enumerate(shown):
            axes.plot(spot.series.days, spot.series.values, ":", color=f"C{index}", lw=0.8)
            keys += axes.plot(
                spot.since_found.days, spot.since_found.values, ".-", color=f"C{index}", lw=1
            )
        names = [f"{each.number} {each.region}" for each in shown]
        compact = {"handlelength": 0.8, "columnspacing": 0.6, "labelspacing": 0.1, "borderpad": 0}
        axes.legend(keys, names, frameon=False, fontsize=6.5, ncols=2, loc="upper left", **compact)
        series = own[0].series
        axes.set_title(
            ", ".join(filter(None, (series.subject, series.view, series.reporter))), fontsize=9
        )
        axes.set(yscale="log", ylim=(low, high), xlim=(min(days) - 1, max(days) + 1))
        power_ticks(axes.yaxis, low, high)
        axes.minorticks_off()
    for axes in grid[len(animals) :]:
        axes.set_visible(False)
    figure.supxlabel("Day", fontsize=9, y=0.1 / figure.get_figheight())
    figure.supylabel("Flux (photons/s)", fontsize=9, x=0.003)
    return figure
