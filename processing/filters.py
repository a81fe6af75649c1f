"""Square image filters, made from shifted slices, which is several times quicker than SciPy."""

from typing import TypeVar, cast

import numpy as np

_Array = TypeVar("_Array", bound=np.ndarray)


def minimum_filter(image: _Array, size: int) -> _Array:
    """The minimum of the `size` × `size` pixels around each, for an odd `size`."""
    return _extreme(np.minimum, image, size)


def maximum_filter(image: _Array, size: int) -> _Array:
    return _extreme(np.maximum, image, size)


def grey_opening(image: _Array, size: int) -> _Array:
    """The morphological opening, which removes peaks narrower than `size`."""
    return maximum_filter(minimum_filter(image, size), size)


def mean_filter(image: _Array) -> _Array:
    """The mean of the 3 × 3 pixels around each."""
    values = np.pad(image, 1, mode="edge")
    values = values[:-2] + values[1:-1] + values[2:]
    return cast(_Array, (values[:, :-2] + values[:, 1:-1] + values[:, 2:]) / 9)


def _extreme(pick: np.ufunc, image: _Array, size: int) -> _Array:
    values = np.pad(image, size // 2, mode="edge")
    for _ in range(2):
        width = 1
        while width < size:  # each pass doubles the window
            shift = min(width, size - width)
            values, width = pick(values[:-shift], values[shift:]), width + shift
        values = values.T
    return cast(_Array, values)
