"""Estimate what foreign images do not say about their camera."""

from collections.abc import Iterable

import numpy as np
from scipy import ndimage

from calibration.dark import Dark
from calibration.statistics import robust_sd
from calibration.types import Counts

_FEWEST_LIT_PIXELS = 200
_FEWEST_CLIPPED_PIXELS = 9
# A second difference along both axes: smooth light cancels, and white noise keeps its size.
_FINE_GRAIN = np.outer([1, -2, 1], [1, -2, 1]) / 6


def estimate_saturation_counts(frames: Iterable[Counts]) -> float:
    """The level at which the frames clip, or else the most that their type can hold."""
    ceiling, highest, clipped = np.inf, -np.inf, False
    for raw in frames:
        if raw.dtype.kind in "iu":
            ceiling = min(ceiling, np.iinfo(raw.dtype).max)
        top = float(raw.max())
        # Clipping piles pixels up at the top value, and leaves the values just under it rare.
        at_top, near_top = (raw == top).sum(), (raw > top - 5).sum()
        is_plateau = at_top >= max(_FEWEST_CLIPPED_PIXELS, 0.75 * near_top) and raw.min() < top - 5
        if top >= highest:
            highest, clipped = top, is_plateau or (clipped and top == highest)
    return highest if clipped else float(ceiling)


def estimate_gain_e_per_count(frames: Iterable[tuple[Counts, Dark]]) -> float:
    """From the graininess of the lit pixels. With too few of them, shot noise hardly matters."""
    scaled_grain = [np.zeros(0)]
    for raw, dark in frames:
        if raw.shape != dark.counts.shape:
            continue  # refused, by name, when the frame is calibrated
        signal = raw - dark.counts
        level = ndimage.grey_opening(signal, size=3)
        lit = (level > 10 * dark.noise_counts**2) & (raw < raw.max())
        scaled_grain.append(ndimage.correlate(signal, _FINE_GRAIN)[lit] / np.sqrt(level[lit]))
    grain = np.concatenate(scaled_grain)
    return 1 / max(robust_sd(grain) ** 2, 1e-3) if len(grain) >= _FEWEST_LIT_PIXELS else 1.0
