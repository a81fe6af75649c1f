"""Estimators that are robust to cosmic rays."""

import numpy as np

from calibration.types import Counts, Floats

_SD_PER_MEDIAN_DEVIATION = 1.4826
_OUTLIER_SD = 6.0


def robust_sd(values: Floats) -> float:
    """The standard deviation after clipping outliers beyond 6 σ."""
    deviations = np.abs(values - np.median(values))
    # Whole-number counts make the median deviation coarse, so it only sets the cut.
    cut = _OUTLIER_SD * _SD_PER_MEDIAN_DEVIATION * np.median(deviations)
    cut = cut or np.percentile(deviations, 99)
    return float(values[deviations <= cut].std())


def clipped_mean(frames: Counts, sd_counts: Floats | float) -> Floats:
    """(rows, columns): the mean of `frames` (K, rows, columns), with high outliers clipped."""
    # Cosmic rays only add, so the lower median is clean even with two frames.
    typical = np.sort(frames, axis=0)[(len(frames) - 1) // 2].astype(np.float32)
    clean = frames <= typical + _OUTLIER_SD * 2**0.5 * sd_counts
    return np.asarray(frames.mean(axis=0, where=clean, dtype=np.float64), dtype=np.float32)


def clipped_level(values: np.ndarray) -> float:
    """The mean without its outliers. A median of whole counts could not resolve less than one."""
    return float(np.mean(values.clip(*np.percentile(values, [2, 98]))))
