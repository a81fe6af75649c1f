"""Trilinear interpolation of several volumes at the same points."""

import numpy as np

from reconstruction.types import Floats


def trilinear(volumes: Floats, indices: Floats) -> Floats:
    """(C, P): the `volumes` (C, X, Y, Z) at fractional `indices` (3, P), constant beyond the edge.

    This is `scipy.ndimage.map_coordinates` of order 1, in a fraction of its time.
    """
    sizes = np.array(volumes.shape[1:], np.int32)[:, None]
    at = np.minimum(np.maximum(indices, 0, dtype=volumes.dtype), sizes - 1, dtype=volumes.dtype)
    low = np.minimum(np.floor(at), (sizes - 2).clip(0), dtype=volumes.dtype)
    shares, (i, j, k) = at - low, low.astype(np.intp)
    corner = (i * volumes.shape[2] + j) * volumes.shape[3] + k
    strides = np.array([volumes[0, 0].size, volumes.shape[3], 1]) * (sizes[:, 0] > 1)

    def along(axis: int, values: Floats) -> Floats:
        if axis == 3:
            return np.asarray(values.take(corner, mode="clip"))
        first, change = along(axis + 1, values), along(axis + 1, values[strides[axis] :])
        change -= first
        change *= shares[axis]
        return np.add(first, change, out=first)

    return np.array([along(0, each.ravel()) for each in volumes])
