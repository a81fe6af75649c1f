"""The figure of every mouse on every day, cut out and upright, on one colour scale."""

import math
from collections.abc import Mapping, Sequence
from itertools import groupby

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from PIL import Image

from bltomo.cohort.fates import Survival
from bltomo.cohort.series import FAILED_INJECTION, SATURATED, Series, by_group
from bltomo.fluxes.portraits import CutOut
from bltomo.report.drawing import fill_with
from bltomo.report.journal import DPI, MM_PER_IN, TALLEST_MM, TWO_COLUMNS_MM, power_ticks
from bltomo.spool import Spooled
from reconstruction.geometry.filters import blurred

_LEFT_MM, _RIGHT_MM, _FOOT_MM, _GROUP_MM = 12.0, 21.0, 6.0, 5.0
_WIDEST_CELL_MM, _LETTER_MM = 22.0, 1.6
_GAP_SHARE = 0.25  # of a cell's width, between groups
_MARKS = {FAILED_INJECTION: "?", SATURATED: "S"}
_KEY = {"†": "dead", "?": "the injection may have failed", "S": "saturated", "X": "excluded"}
_SMOOTHING_PX = 1.5
_DEEPEST_RANGE, _FAINTEST_SD = 1000, 6

Cells = Mapping[float, tuple[Spooled[CutOut], str]]
"""One animal's picture and mark on each day."""


def cells_of(
    series: Series, cut_outs: Mapping[str, Spooled[CutOut]]
) -> dict[float, tuple[Spooled[CutOut], str]]:
    return {
        day: (cut_outs[name], "".join(_MARKS.get(flag, "") for flag in flags))
        for day, name, flags in zip(
            series.pooled_days.tolist(), series.names, series.flags, strict=True
        )
    }


def usual_scale(cut_outs: Sequence[Spooled[CutOut]]) -> tuple[float, float]:
    """From above the noise of nearly every image, to the brightest light."""
    high, noises = 1.0, []
    for each in map(Spooled.load, cut_outs):
        high = max(high, float(_smoothed(each).max()))
        # Neighbouring pixels differ by their noise, except on the few slopes of a spot.
        if (is_lit := each.radiance[3::3] != 0).any():
            noises.append(np.median(abs(np.diff(each.radiance[::3], axis=0))[is_lit]))
    low = max(_FAINTEST_SD * float(np.percentile(noises or [0], 80)), high / _DEEPEST_RANGE)
    return float(f"{low:.1g}"), float(f"{max(high, 10 * low):.2g}")


def draw_grid(
    animals: Sequence[tuple[Series, Cells]],
    survival: Sequence[Survival],
    scale: tuple[float, float],
) -> Figure:
    """Days run down and mice across. Many mice are set in several bands."""
    days = sorted({day for _, cells in animals for day in cells})
    shape = np.max(
        [it.load().grey.shape for _, cells in animals for it, _ in cells.values()], axis=0
    )
    name_mm = _LETTER_MM * max(len(series.subject) for series, _ in animals)
    layouts = (_layout(animals, count, len(days), shape, name_mm) for count in range(1, 5))
    cell_mm, head_mm, bands = max(layouts, key=lambda it: it[0])
    band_mm = len(days) * cell_mm * shape[0] / shape[1]
    # Small cells keep only the pixels that print can show.
    zoom = min(cell_mm / MM_PER_IN * DPI / shape[1], 1)
    width_mm = _LEFT_MM + cell_mm * max(_lefts(each)[-1] + 1 for each in bands) + _RIGHT_MM
    height_mm = len(bands) * (head_mm + band_mm) + _FOOT_MM
    figure, norm = Figure((width_mm / MM_PER_IN, height_mm / MM_PER_IN)), LogNorm(*scale)
    deaths = {
        ((it.group or "").casefold(), it.subject.casefold()): it.last_day
        for each in survival
        for it in each.lives
        if it.has_died
    }

    def axes_at(*box_mm: float) -> Axes:
        left, bottom, width, height = np.divide(box_mm, [width_mm, height_mm] * 2)
        return figure.add_axes((left, bottom, width, height))

    marks = set()
    for index, band in enumerate(bands):
        bottom_mm, span = height_mm - (index + 1) * (head_mm + band_mm), _lefts(band)[-1] + 1
        axes = axes_at(_LEFT_MM, bottom_mm, span * cell_mm, band_mm)
        marks |= _draw_band(axes, band, days, shape, zoom, norm, deaths)
        _label_band(axes, band, days, name_mm > cell_mm, (head_mm - _GROUP_MM) / band_mm)
    bar_mm = min(0.8 * (height_mm - head_mm - _FOOT_MM), 60)
    bar = axes_at(width_mm - _RIGHT_MM + 2, height_mm - head_mm - bar_mm, 2.5, bar_mm)
    figure.colorbar(ScalarMappable(norm, "turbo"), bar, label="Radiance (photons/s/cm²/sr)")
    power_ticks(bar.yaxis, *scale)
    key = "    ".join(f"{mark} {meaning}" for mark, meaning in _KEY.items() if mark in marks)
    figure.text(_LEFT_MM / width_mm, 2 / height_mm, key, fontsize=6)
    return figure


_Band = Sequence[tuple[Series, Cells]]


def _layout(
    animals: _Band, count: int, days: int, shape: np.ndarray, name_mm: float
) -> tuple[float, float, list[_Band]]:
    """The width of a cell, the height of the labels, and `count` bands, cut between groups."""
    sizes = [len(each) for each in by_group(series for series, _ in animals).values()]
    per_band, ends = math.ceil(len(animals) / count), np.cumsum(sizes)
    cuts = [n * per_band for n in range(1, count)]
    cuts = [
        near if abs((near := ends[abs(ends - it).argmin()]) - it) <= per_band / 4 else it
        for it in cuts
    ]
    bands = [it for a, b in zip([0, *cuts], [*cuts, None], strict=True) if (it := animals[a:b])]
    across_mm = (TWO_COLUMNS_MM - _LEFT_MM - _RIGHT_MM) / max(_lefts(it)[-1] + 1 for it in bands)

    def cell_mm(head_mm: float) -> float:
        down_mm = ((TALLEST_MM - _FOOT_MM) / len(bands) - head_mm) / days * shape[1] / shape[0]
        return float(min(across_mm, down_mm, _WIDEST_CELL_MM))

    head_mm = _GROUP_MM + 4
    if name_mm > cell_mm(head_mm):
        head_mm = _GROUP_MM + name_mm + 2
    return cell_mm(head_mm), head_mm, bands


def _lefts(band: _Band) -> np.ndarray:
    """Where each animal's column starts, in cells."""
    groups = np.array([(series.group or "").casefold() for series, _ in band])
    gaps = np.cumsum(np.r_[False, groups[1:] != groups[:-1]])
    return np.asarray(np.arange(len(band)) + _GAP_SHARE * gaps)


def _draw_band(
    axes: Axes,
    band: _Band,
    days: Sequence[float],
    shape: np.ndarray,
    zoom: float,
    norm: LogNorm,
    deaths: Mapping[tuple[str, str], float],
) -> set[str]:
    """Return the marks that were used."""
    (height, width), lefts, marks = np.ceil(zoom * shape).astype(int), _lefts(band), set[str]()
    mosaic = np.full((len(days) * height, round(lefts[-1] * width) + width, 3), 255, np.uint8)
    for left, (series, cells) in zip(lefts, band, strict=True):
        death_day = deaths.get(((series.group or "").casefold(), series.subject.casefold()), np.inf)
        for row, day in enumerate(days):
            cell = mosaic[row * height :, round(left * width) :][: height - 2, :width]
            cell[:] = 0 if day in cells else 232
            if day in cells:
                cut_out, mark = cells[day]
                picture = _coloured(cut_out.load(), norm, zoom)[: height - 2]
                cell[: len(picture), (width - picture.shape[1]) // 2 :][:, : picture.shape[1]] = (
                    picture
                )
                if mark:
                    axes.text(left + 0.05, row + 0.03, mark, color="white", va="top", weight="bold")
                marks |= {*mark}
            elif day >= death_day:
                axes.text(left + 0.5, row + 0.5, "†", ha="center", va="center", fontsize=10)
                marks.add("†")
    fill_with(axes, Image.fromarray(mosaic), (0, lefts[-1] + 1, len(days), 0))
    axes.set_axis_off()
    return marks


def _label_band(
    axes: Axes, band: _Band, days: Sequence[float], is_turned: bool, names_share: float
) -> None:
    for row, day in enumerate(days if band[0][0].days else ()):  # nameless mice have no days
        axes.annotate(
            f"Day {day:g}",
            (0, row + 0.5),
            (-2, 0),
            textcoords="offset points",
            ha="right",
            va="center",
        )
    placed = [(series, left) for (series, _), left in zip(band, _lefts(band), strict=True)]
    for series, left in placed:
        axes.annotate(
            series.subject,
            (left + 0.5, 0),
            (0, 2),
            textcoords="offset points",
            ha="center",
            va="bottom",
            fontsize=6,
            rotation=90 if is_turned else 0,
        )
    for _, run in groupby(placed, lambda it: (it[0].group or "").casefold()):
        if (own := [*run])[0][0].group:
            level, start, end = -names_share * len(days), own[0][1], own[-1][1] + 1
            axes.plot(
                [start, end], [level] * 2, "k", lw=0.6, clip_on=False, scalex=False, scaley=False
            )
            axes.text(
                (start + end) / 2, level, own[0][0].group, ha="center", va="bottom", weight="bold"
            )


def _smoothed(cut_out: CutOut) -> np.ndarray:
    return blurred(cut_out.radiance, _SMOOTHING_PX)


def _coloured(cut_out: CutOut, norm: LogNorm, zoom: float) -> np.ndarray:
    """(rows, columns, 3). Light under the scale's lower end is not drawn."""
    picture, light = np.repeat(cut_out.grey[..., None], 3, axis=2), _smoothed(cut_out)
    if (is_lit := light >= norm.inverse(0)).any():
        picture[is_lit] = mpl.colormaps["turbo"](norm(light[is_lit]), bytes=True)[:, :3]
    rows, columns = (max(int(zoom * it), 1) for it in light.shape)
    return np.asarray(Image.fromarray(picture).resize((columns, rows), Image.Resampling.BOX))
