"""Quick measures of a raw frame, which hot pixels and cosmic rays do not sway."""

import numpy as np

from acquisition.types import Pixels

_BORDER_SHARE = 0.03
_PEAK_GRID_PX = 400


def border(shape: tuple[int, ...]) -> np.ndarray:
    """(rows, columns): the frame's outer rim."""
    width = max(round(_BORDER_SHARE * min(shape)), 1)
    rim = np.ones(shape, bool)
    rim[width:-width, width:-width] = False
    return rim


def background_counts(pixels: Pixels) -> float:
    """The rim's lower quartile, so that a subject may cover some of it."""
    return float(np.percentile(pixels[border(pixels.shape)], 25))


def peak_counts(pixels: Pixels) -> float:
    """The highest level that a patch of 3 × 3 samples reaches all over."""
    stride = max(pixels.shape) // _PEAK_GRID_PX + 1
    grid = pixels[::stride, ::stride]
    down = np.minimum.reduce([grid[:-2], grid[1:-1], grid[2:]])
    return float(np.minimum.reduce([down[:, :-2], down[:, 1:-1], down[:, 2:]]).max(initial=0))


def stands_out_counts(pixels: Pixels) -> float:
    """How far the peak is above what the rim's noise could make. Negative if not at all."""
    low, middle, high = np.percentile(pixels[border(pixels.shape)], [16, 50, 84])
    return peak_counts(pixels) - float(middle + max(high - low, 2))
