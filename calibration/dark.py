"""The master dark frame, with its hot pixels and its noise."""

from dataclasses import dataclass

import numpy as np
import scipy

from calibration.statistics import clipped_mean, robust_sd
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
