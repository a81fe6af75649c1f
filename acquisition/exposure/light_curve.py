"""The rise and fall of an animal's light, as the totals of its monitor frames show it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from acquisition.exposure.frame_levels import border_pixels
from acquisition.sessions.notes import Note, Topic
from acquisition.types import Pixels

_BRIGHT_SHARE, _MARGIN_PX = 0.2, 2
_LEAST_SIGNAL_SD = 20.0
_REPEATABILITY = 0.005  # of a shutter, and of an animal that breathes
_HIGHEST_DEGREE = 3


@dataclass(frozen=True, eq=False)
class Spot:
    """The `mask` (rows, columns) of the bright part of one view."""

    mask: NDArray[np.bool_]

    @classmethod
    def of(cls, pixels: Pixels) -> "Spot":
        light = ndimage.uniform_filter(_light(pixels), 3)
        is_bright = light >= _BRIGHT_SHARE * light.max()
        return cls(ndimage.binary_dilation(is_bright, iterations=_MARGIN_PX))

    def total_counts(self, pixels: Pixels) -> tuple[float, float]:
        """Its counts above the frame's border, and their standard deviation."""
        total, area = float(_light(pixels)[self.mask].sum()), int(self.mask.sum())
        low, high = np.percentile(border := border_pixels(pixels), [16, 84])
        # A median has π/2 of a mean's variance. Shot noise is at most that of one electron a count.
        of_one_pixel = math.pi / 2 * max((high - low) / 2, 0.5) ** 2
        return total, math.sqrt(of_one_pixel * area * (1 + area / len(border)) + max(total, 0))


def _light(pixels: Pixels) -> NDArray[np.float32]:
    """The counts above the border, without hot pixels and cosmic rays."""
    counts = ndimage.median_filter(pixels, 3).astype(np.float32)
    return np.asarray(counts - border_pixels(counts).mean())


def series_of(notes: Sequence[Note]) -> list[list[Note]]:
    """The monitor frames that are bright enough to use, in series of two or more."""
    by_series: dict[int, list[Note]] = {}
    for note in notes:
        is_bright = note.counts_per_s > _LEAST_SIGNAL_SD * note.counts_sd_per_s
        if note.topic == Topic.MONITOR and is_bright:
            by_series.setdefault(note.series, []).append(note)
    return [each for each in by_series.values() if len(each) > 1]


def sd_share(note: Note) -> float:
    return math.hypot(note.counts_sd_per_s / note.counts_per_s, _REPEATABILITY)


def slope_per_min(series: Sequence[Note]) -> tuple[float, float]:
    """The relative change of the light in a minute, and its standard deviation."""
    times_min = np.array([note.time_s - series[-1].time_s for note in series]) / 60
    logs, weights = np.transpose([(math.log(it.counts_per_s), 1 / sd_share(it)) for it in series])
    (slope, _), covariance = np.polyfit(times_min, logs, 1, w=weights, cov="unscaled")
    return float(slope), math.sqrt(covariance[0, 0])


def joined_curve(notes: Sequence[Note]) -> list[tuple[float, float]]:
    """Each usable frame's time and share of the highest, for a drawing.

    Each series has its own scale, which is found by fitting one smooth curve to them all.
    """
    series = series_of(notes)
    if not (points := [(it, number) for number, own in enumerate(series) for it in own]):
        return []
    times_s, logs, sds = np.transpose(
        [(it.time_s, math.log(it.counts_per_s), sd_share(it)) for it, _ in points]
    )
    own = np.eye(len(series))[[number for _, number in points]]
    degree = min(_HIGHEST_DEGREE, len(points) - len(series))
    powers = np.vander((times_s - times_s.mean()) / np.ptp(times_s), degree + 1)[:, :-1]
    fitted = np.linalg.lstsq(np.hstack([own, powers]) / sds[:, None], logs / sds)[0]
    logs = logs - own @ fitted[: len(series)]
    return sorted(zip(times_s.tolist(), np.exp(logs - logs.max()).tolist(), strict=True))
