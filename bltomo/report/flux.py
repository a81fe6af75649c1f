"""The light over the photograph, with each animal's regions, and the curves of its spots."""

import math
from collections.abc import Mapping, Sequence
from itertools import groupby

import matplotlib as mpl
import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator
from PIL import Image
from scipy import ndimage

from bltomo.fluxes import Spot
from bltomo.fluxes.identities import Reading
from bltomo.report.drawing import (
    WIDTH_IN,
    as_uri,
    fill_with,
    fixed_figure,
    house_style,
    jpeg_of,
    noise_sd,
    panels,
    rendered,
)
from bltomo.report.journal import power_ticks
from bltomo.report.png import png_of
from reconstruction.geometry import morphology
from reconstruction.types import Flags, Floats

_MARGIN_MM, _TALLEST_IN = 10.0, 8.0
_FAINTEST_SHARE, _FAINTEST_SD = 0.003, 3.0
_COLUMNS, _MOST_SPOTS = 5, 6


def flux_picture(readings: Sequence[Reading], chosen: Mapping[str, Flags]) -> tuple[bytes, str]:
    """One image with the `chosen` region's masks. Light within the noise is not drawn.

    It is returned as a PNG file and, for the page, as the data URI of a far smaller JPEG.
    """
    scene = (measured := readings[0].image).scene.load()
    radiance, covered = ndimage.gaussian_filter(scene.radiance, 0.7), scene.labels > 0
    floor = max(_FAINTEST_SD * noise_sd(radiance), _FAINTEST_SHARE * radiance.max(), 1e-9)
    rows, columns = morphology.window_around(covered, _MARGIN_MM, measured.pixel_mm)
    with house_style():
        figure = fixed_figure(
            min((WIDTH_IN - 1.5) * np.divide(*covered[rows, columns].shape), _TALLEST_IN)
        )
        ((axes,),) = panels(figure, (1, 1), (0.05, 0.05, 1.4, 0.05), 0)
        scale = LogNorm(floor, max(radiance.max(), 10 * floor))
        (top, bottom, _), (left, right, _) = map(slice.indices, (rows, columns), radiance.shape)
        zoom = axes.bbox.height / (bottom - top)
        picture = _overlaid(
            scene.photograph.counts, radiance, scale, (left, top, right, bottom), zoom
        )
        fill_with(axes, picture, (left - 0.5, right - 0.5, bottom - 0.5, top - 0.5))
        axes.set_aspect("equal")
        for label in np.unique(scene.labels[covered]) if measured.frames else ():
            axes.plot(*_outline(scene.labels == label), color="#19d3f3", lw=0.5)
        for each, frame in zip(readings, measured.frames, strict=False):
            if (holds := chosen.get(each.animal.name)) is not None and holds.any():
                (mask := np.zeros_like(covered))[tuple(each.portrait.indices[holds].T)] = True
                axes.plot(*_outline(mask), color="#ff4fd8", lw=1.5)
            row, column = (frame.nose_mm - 6 * frame.axes[0]) / measured.pixel_mm
            name = ": ".join(filter(None, (str(each.animal.animal), each.animal.visit.subject)))
            backing = {"fc": "white", "lw": 0}
            axes.text(column, row, name, ha="center", va="center", fontsize=12, bbox=backing)
        axes.set_axis_off()
        bar = figure.add_axes((9.8 / WIDTH_IN, 0.15, 0.014, 0.7))
        ticks = LogLocator(subs=(1, 3))
        shown = ScalarMappable(scale, "turbo")
        figure.colorbar(shown, bar, label="Radiance (photons/s/cm²/sr)", ticks=ticks, format="%.0e")
        bar.minorticks_off()
        image = rendered(figure)
    return png_of(image), as_uri(jpeg_of(image), "jpeg")


def _overlaid(
    greys: np.ndarray, radiance: Floats, scale: LogNorm, box: tuple[int, ...], zoom: float
) -> Image.Image:
    """The light over the photograph, within a `box` of the light's pixels, enlarged by `zoom`."""
    size = round(zoom * (box[2] - box[0])), round(zoom * (box[3] - box[1]))

    def enlarged(image: np.ndarray) -> Image.Image:
        left, top, right, bottom = np.multiply(
            box, 2 * [*np.divide(image.shape, radiance.shape)[::-1]]
        ).tolist()
        return Image.fromarray(image).resize(
            size, Image.Resampling.BILINEAR, (left, top, right, bottom)
        )

    floor = float(scale.inverse(0))
    levels, opacity = scale(radiance.clip(floor)), (radiance / floor - 1).clip(0, 0.85)
    light, shown = (enlarged((255 * np.asarray(it)).astype(np.uint8)) for it in (levels, opacity))
    light.putpalette(mpl.colormaps["turbo"](np.arange(256), bytes=True)[:, :3].tobytes())
    return Image.composite(light.convert("RGB"), enlarged(greys).convert("RGB"), shown)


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
        title = ", ".join(filter(None, (series.subject, series.view, series.reporter)))
        axes.set_title(title, fontsize=9, y=1)  # finding a height takes a third of the time
        axes.set(yscale="log", ylim=(low, high), xlim=(min(days) - 1, max(days) + 1))
        power_ticks(axes.yaxis, low, high)
        axes.minorticks_off()
    for axes in grid[len(animals) :]:
        axes.set_visible(False)
    figure.supxlabel("Day", fontsize=9, y=0.1 / figure.get_figheight())
    figure.supylabel("Flux (photons/s)", fontsize=9, x=0.003)
    return figure
