"""The master dark frame, with its hot pixels and its noise."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import scipy

from calibration.statistics import clipped_level, clipped_mean, robust_sd
from calibration.types import Counts, Flags, Floats

_HOT_SD = 6.0


@dataclass(frozen=True, eq=False)
class Dark:
    """The mean of `frames` dark frames of one exposure. `counts` and `hot` are (rows, columns).

    `noise_counts` is the standard deviation of one pixel in one frame, from read noise and dark
    shot noise.
    """

    counts: Floats
    hot: Flags
    noise_counts: float
    frames: int


@dataclass(frozen=True)
class DarkLevels:
    """The figures by which a camera's darks are compared from day to day.

    `hot_counts` is the sum of the dark charge in the `hot_pixels`.
    """

    level_counts: float
    noise_counts: float
    hot_counts: float
    hot_pixels: int

    @classmethod
    def of(cls, dark: Dark) -> "DarkLevels":
        level = clipped_level(dark.counts)
        charge = float(np.sum(dark.counts[dark.hot] - level))
        return cls(level, float(dark.noise_counts), charge, int(dark.hot.sum()))


def fit_dark(frames: Counts) -> Dark:
    """Combine `frames` (K, rows, columns). A lone frame's cosmic rays count as hot pixels."""
    first = frames[0].astype(np.float32)
    change = frames[1] - first if len(frames) > 1 else np.diff(first, axis=0)
    # Floats may be counts at any scale, so only their own precision limits them.
    step = 1.0 if frames.dtype.kind in "iu" else 1e-6 * float(np.abs(first).mean()) or 1e-9
    noise_counts = max(robust_sd(change) / 2**0.5, step / 12**0.5)
    counts = clipped_mean(frames, noise_counts)
    above_neighbours = scipy.ndimage.white_tophat(counts, size=3)
    hot = above_neighbours > np.median(above_neighbours) + _HOT_SD * noise_counts
    return Dark(counts, hot, noise_counts, len(frames))


def dark_between(darks: Mapping[float, Dark], exposure_s: float) -> Dark | None:
    """The dark of an exposure that lies between two of those of `darks`, or else `None`.

    Each pixel's dark charge, and its variance, grow in proportion to the exposure.
    """
    short_s = max((it for it in darks if it < exposure_s), default=None)
    long_s = min((it for it in darks if it > exposure_s), default=None)
    if short_s is None or long_s is None:
        return None
    short, long, share = darks[short_s], darks[long_s], (exposure_s - short_s) / (long_s - short_s)
    return Dark(
        (1 - share) * short.counts + share * long.counts,
        short.hot | long.hot,
        ((1 - share) * short.noise_counts**2 + share * long.noise_counts**2) ** 0.5,
        int(1 / ((1 - share) ** 2 / short.frames + share**2 / long.frames)),
    )
