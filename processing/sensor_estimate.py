"""Estimate a camera's gain and saturation level from its images, when they are not given."""

from collections.abc import Iterable

import numpy as np
import scipy

from calibration.dark import Dark
from calibration.statistics import robust_sd
from calibration.types import Counts
from processing.filters import grey_opening

_LIT_SD = 100.0
_FEWEST_LIT_PIXELS = 200
_TYPICAL_READ_NOISE_E = 5.0
_FEWEST_CLIPPED_PIXELS = 9
# A second difference along both axes: smooth light cancels, and white noise keeps its size.
_HIGH_PASS = np.outer([1, -2, 1], [1, -2, 1]) / 6


def estimate_saturation_counts(frames: Iterable[Counts]) -> float:
    """The level at which the frames clip, or else the most that their type can hold."""
    ceiling, highest, clipped = np.inf, -np.inf, False
    for raw in frames:
        if raw.dtype.kind in "iu":
            ceiling = min(ceiling, np.iinfo(raw.dtype).max)
        top = float(raw.max())
        # Clipping piles pixels up at the top value, and leaves the values just under it rare.
        just_under = top - max(0.002 * (top - float(raw.min())), 5 * (raw.dtype.kind in "iu"))
        at_top, near_top = (raw == top).sum(), (raw > just_under).sum()
        is_plateau = (
            at_top >= max(_FEWEST_CLIPPED_PIXELS, 0.5 * near_top) and raw.min() < just_under
        )
        if top >= highest:
            highest, clipped = top, is_plateau or (clipped and top == highest)
    return highest if clipped else float(ceiling)


def estimate_gain_e_per_count(frames: Iterable[tuple[Counts, Dark]]) -> float:
    """From the shot noise of the lit pixels. If there are too few, the gain hardly matters."""
    scaled_noise, noise_counts = [np.zeros(0)], 1.0
    for raw, dark in frames:
        signal, noise_counts = raw - dark.counts, dark.noise_counts
        level = grey_opening(signal, 3)
        lit = (level > _LIT_SD * noise_counts) & (raw < raw.max())
        scaled_noise.append(scipy.ndimage.correlate(signal, _HIGH_PASS)[lit] / np.sqrt(level[lit]))
    noise = np.concatenate(scaled_noise)
    if len(noise) < _FEWEST_LIT_PIXELS:
        return _TYPICAL_READ_NOISE_E / noise_counts
    return 1 / max(robust_sd(noise) ** 2, 1e-4 * noise_counts)
