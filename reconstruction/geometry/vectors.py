"""Vector algebra with the coordinates first: arrays (3, ...).

NumPy is several times quicker along a long last axis than along one of three.
"""

import numpy as np

from reconstruction.types import Floats, Indices


def cross(first: Floats, second: Floats) -> Floats:
    return np.array([first[i - 2] * second[i - 1] - first[i - 1] * second[i - 2] for i in range(3)])


def dot(first: Floats, second: Floats) -> Floats:
    return np.asarray(first[0] * second[0] + first[1] * second[1] + first[2] * second[2])


def corners_of(points: Floats, cells: Indices) -> Floats:
    """(K, 3, T): the coordinates of the corners of `cells` (T, K) among `points` (N, 3)."""
    coordinates = np.ascontiguousarray(points.T)
    return np.array([coordinates.take(corner, axis=1) for corner in cells.T])


def transformed(points: Floats | Indices, matrix: Floats, shift: Floats) -> Floats:
    """`points` (..., 3) times a `matrix` (D, 3), plus a `shift` (D,), stored coordinates first."""
    moved = matrix @ np.reshape(points, (-1, 3)).T
    moved += shift[:, None]
    return np.asarray(moved.T.reshape(*np.shape(points)[:-1], len(matrix)))
