"""Two of SciPy's image filters, in forms that take a fraction of their time."""

from functools import lru_cache
from typing import Literal

import numpy as np

from reconstruction.parallel import parallel_map
from reconstruction.types import Floats

_LARGE = 1_000_000  # cells, from which a second core is worth starting
_BLOCK = 32  # rows of the banded matrix that are multiplied at once


def blurred(
    values: np.ndarray,
    sd_cells: float | Floats,
    mode: Literal["reflect", "constant"] = "reflect",
    truncate: float = 4.0,
) -> Floats:
    """`scipy.ndimage.gaussian_filter` of finite `values`, by matrix products of floats."""
    result = np.ascontiguousarray(values, np.float32)
    for axis, sd in enumerate(np.broadcast_to(sd_cells, values.ndim).tolist()):
        if (reach := int(truncate * sd + 0.5)) and values.size:
            result = _along(result, axis, _matrix(values.shape[axis], sd, reach, mode), reach)
    return result


def median_of_nine(image: np.ndarray) -> np.ndarray:
    """`scipy.ndimage.median_filter` of size 3, for an `image` (rows, columns) without NaN."""
    padded = np.pad(image, 1, "edge")
    low, middle, high = _sorted(padded[:-2], padded[1:-1], padded[2:])
    lows, middles, highs = ((it[:, :-2], it[:, 1:-1], it[:, 2:]) for it in (low, middle, high))
    return _sorted(_sorted(*lows)[2], _sorted(*middles)[1], _sorted(*highs)[0])[1]


def _sorted(first: np.ndarray, second: np.ndarray, third: np.ndarray) -> list[np.ndarray]:
    low, high = np.minimum(first, second), np.maximum(first, second)
    return [
        np.minimum(low, third),
        np.maximum(low, np.minimum(high, third)),
        np.maximum(high, third),
    ]


@lru_cache(8)
def _matrix(size: int, sd: float, reach: int, mode: str) -> Floats:
    """(size, size): the blur along one axis."""
    weights = np.exp(-((np.arange(-reach, reach + 1) / sd) ** 2) / 2)
    # Counted from 1, so that 0 stands for any cell outside.
    cells = np.pad(np.arange(1, size + 1), reach, "symmetric" if mode == "reflect" else "constant")
    windows = np.lib.stride_tricks.sliding_window_view(cells, len(weights))
    places = windows + (size + 1) * np.arange(size)[:, None]
    sums = np.bincount(places.ravel(), np.tile(weights / weights.sum(), size), size * (size + 1))
    return sums.reshape(size, size + 1)[:, 1:].astype(np.float32)


def _along(values: Floats, axis: int, matrix: Floats, reach: int) -> Floats:
    lines = values.reshape(int(np.prod(values.shape[:axis])), len(matrix), -1)
    result = np.empty_like(lines)

    def fill(start: int) -> None:
        own = np.s_[start : start + _BLOCK]
        near = np.s_[max(start - reach, 0) : start + _BLOCK + reach]
        if lines.shape[2] == 1:
            np.matmul(lines[:, near, 0], matrix[own, near].T, out=result[:, own, 0])
        else:
            np.matmul(matrix[own, near], lines[:, near], out=result[:, own])

    parallel_map(fill, range(0, len(matrix), _BLOCK), is_worthwhile=values.size > _LARGE)
    return result.reshape(values.shape)
