"""Quick measures of a raw frame, which hot pixels and cosmic rays do not sway."""

import numpy as np

from acquisition.types import Pixels

_RIM_SHARE = 0.03
_RIM_SAMPLES = 20_000
_PEAK_GRID_PX = 400


def rim(image: np.ndarray) -> np.ndarray:
    """An even sample of the values around the edge of an image (rows, columns)."""
    width = max(round(_RIM_SHARE * min(image.shape)), 1)
    sides = image[width:-width]
    strips = image[:width], image[-width:], sides[:, :width], sides[:, -width:]
    values = np.concatenate([strip.ravel() for strip in strips])
    return values[:: len(values) // _RIM_SAMPLES + 1]


def background_counts(pixels: Pixels) -> float:
    """The rim's lower quartile, so that a subject may cover some of it."""
    return float(np.percentile(rim(pixels), 25))


def peak_counts(pixels: Pixels) -> float:
    """The highest level that a patch of 3 × 3 samples reaches all over."""
    stride = max(pixels.shape) // _PEAK_GRID_PX + 1
    grid = pixels[::stride, ::stride]
    down = np.minimum.reduce([grid[:-2], grid[1:-1], grid[2:]])
    return float(np.minimum.reduce([down[:, :-2], down[:, 1:-1], down[:, 2:]]).max(initial=0))


def detection_limit_counts(pixels: Pixels) -> float:
    """Twice the standard deviation of the rim's pixels. Noise alone lifts no peak so far."""
    low, high = np.percentile(rim(pixels), [16, 84])
    return max(float(high - low), 2)


def stands_out_counts(pixels: Pixels) -> float:
    """How far the peak is above what the rim's noise could make. Negative if not at all."""
    return peak_counts(pixels) - float(np.median(rim(pixels))) - detection_limit_counts(pixels)
