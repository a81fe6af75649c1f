"""Ellipsoids in any orientation, and quadrature points for their volume."""

from dataclasses import dataclass
from functools import cache
from itertools import product

import numpy as np

from reconstruction.types import Flags, Floats

_GOLDEN = (1 + 5**0.5) / 2


@dataclass(frozen=True, eq=False)
class TiltedEllipsoid:
    """The unit ball, times the symmetric matrix `axes_mm` (3, 3), moved to `centre_mm` (3,)."""

    centre_mm: Floats
    axes_mm: Floats

    @property
    def reach_mm(self) -> Floats:
        """(3,): how far it extends from its centre along x, y and z."""
        return np.asarray(np.linalg.norm(self.axes_mm, axis=0))

    def place(self, in_ball: Floats) -> Floats:
        """(P, 3): where points of the unit ball go."""
        return self.centre_mm + in_ball @ self.axes_mm

    def radii(self, points_mm: Floats) -> Floats:
        """(...) for points (..., 3): 0 at the centre, and 1 on the surface."""
        in_ball = (points_mm - self.centre_mm) @ np.linalg.inv(self.axes_mm)
        return np.asarray(np.sqrt(np.square(in_ball) @ np.ones(3)))

    def contains(self, points_mm: Floats) -> Flags:
        return self.radii(points_mm) <= 1


@cache
def on_sphere(count: int) -> Floats:
    """(count, 3): directions, evenly spread along a spiral."""
    z, turn = 1 - (2 * np.arange(count) + 1) / count, 2 * np.pi * _GOLDEN * np.arange(count)
    return np.column_stack([np.sqrt(1 - z**2) * np.cos(turn), np.sqrt(1 - z**2) * np.sin(turn), z])


@cache
def in_ball(shells: int) -> Floats:
    """(P, 3): points of equal weight that fill the unit ball, each with its opposite."""
    counts = np.diff(np.arange(shells + 1) ** 3) * 2
    half = np.vstack([(k + 0.55) / shells * on_sphere(int(n)) for k, n in enumerate(counts)])
    points = np.vstack([half, -half])
    return np.asarray(points * np.sqrt(0.6 / np.vecdot(points, points).mean()))


@cache
def ball_quadrature(is_fine: bool) -> tuple[Floats, Floats]:
    """Points (Q, 3) and weights (Q,) that average a quintic exactly over the unit ball."""
    signs = np.array(list(product((1, -1), repeat=3)), dtype=float)

    def corners(first: float, second: float) -> Floats:
        flat = signs[:4] * [0, first, second] / np.hypot(first, second)
        return np.vstack([np.roll(flat, by, axis=1) for by in range(3)])

    icosahedron = corners(1, _GOLDEN)
    if not is_fine:
        points = np.vstack([np.zeros(3), (5 / 7) ** 0.5 * icosahedron])
        return points, np.r_[0.16, np.full(12, 0.07)]
    dodecahedron = np.vstack([signs / 3**0.5, corners(_GOLDEN, 1 / _GOLDEN)])
    # Two Gauss-Legendre radii, with the more directions on the outer.
    nodes, weights = np.polynomial.legendre.leggauss(5)
    (inner, outer), (within, without) = nodes[3:], 3 * weights[3:] * nodes[3:] ** 2
    points = np.vstack([inner * icosahedron, outer * icosahedron, outer * dodecahedron])
    return points, np.repeat([within / 12, without * 25 / 840, without * 27 / 840], [12, 12, 20])
