"""How one animal's shape may differ from another's: a Gaussian process of displacements.

A few smooth modes translate, rotate, scale, bend and fatten the upright atlas. Gaussian kernels add
local deformations: of the soft tissue, of a swelling, and of each limb.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from reconstruction.anatomy.atlas.fields import GridField, centres_mm, grid_around
from reconstruction.anatomy.atlas.upright import Atlas
from reconstruction.geometry.vectors import cross, dot
from reconstruction.parallel import parallel_map
from reconstruction.types import Floats

# Standard deviations. Those in threes are along, or about, the left, the back and the nose.
_SHIFT_MM = 2.5
_ROTATION = 0.06, 0.2, 0.12
_SIZE, _GIRTH, _STRETCH = 0.08, 0.06, (0.05, 0.06, 0.04)
_BEND_MM = 2.5, 0.9, 1.0
_LOCAL_GIRTH, _LOCAL_STRETCH = 0.05, (0.07, 0.04)
_ROWS_AT_ONCE = 128  # few enough to stay in the cache
_LEAST_EXPONENT = -30  # smaller values would leave the normal range of single precision
_KNOTS = 9  # along the body
_FIELD_VOXEL_MM, _FIELD_MARGIN_MM = 1.0, 4.0


@dataclass(frozen=True)
class Kernel:
    """Displacements of `sd_mm` along each axis, with the correlation length `length_mm`."""

    sd_mm: float
    length_mm: float
    moves_limbs_only: bool = False


FLESH, BULGES, LIMBS = Kernel(0.6, 7.0), Kernel(0.3, 2.5), Kernel(2.5, 10.0, True)


@dataclass(frozen=True, eq=False)
class ShapePrior:
    """The prior on the shape: smooth modes, plus any `kernels`. `is_rigid` keeps only six modes."""

    atlas: Atlas
    kernels: tuple[Kernel, ...] = ()
    is_rigid: bool = False

    def modes_mm(self, points_mm: Floats) -> Floats:
        """(modes, 3, P): what one standard deviation of each does to `points_mm` (P, 3).

        Within any one cross-section, each is an affine map.
        """
        at_mm = np.ascontiguousarray(points_mm.T, np.float32)
        axes = np.broadcast_to(np.eye(3, dtype=np.float32)[..., None], (3, *at_mm.shape))
        turns_mm = (sd * cross(axis, at_mm) for sd, axis in zip(_ROTATION, axes, strict=True))
        whole_mm = [*_SHIFT_MM * axes, *turns_mm]
        if self.is_rigid:
            return np.array(whole_mm)
        across_mm = at_mm * (1 - axes[2])
        whole_mm += [_SIZE * at_mm, _GIRTH * across_mm]
        whole_mm += [sd * axis * at_mm for sd, axis in zip(_STRETCH, axes, strict=True)]

        knots, step = np.linspace(-0.55, 0.55, _KNOTS, retstep=True, dtype=np.float32)
        width_mm = self.atlas.length_mm * float(step)
        away = (at_mm[2] - self.atlas.length_mm * knots[:, None]) / width_mm
        local_mm = np.zeros((_KNOTS, 6, *at_mm.shape), np.float32)
        for i, sd_mm in enumerate(_BEND_MM):
            local_mm[:, i, i] = sd_mm
            local_mm[:, i, 2] += sd_mm / width_mm * away * across_mm[i]  # a section stays square
        local_mm[:, 3] = _LOCAL_GIRTH * across_mm
        for i, sd in enumerate(_LOCAL_STRETCH):
            local_mm[:, 4 + i, i] = sd * across_mm[i]
        # Together the knots have a variance of 1.
        local_mm *= (_gaussian(away**2, 1) / np.pi**0.25)[:, None, None]
        return np.vstack([whole_mm, *local_mm])

    def modes_along_mm(self, points_mm: Floats, directions: Floats) -> Floats:
        """(modes, P): their components along `directions` (P, 3)."""
        return dot(self.modes_mm(points_mm).swapaxes(0, 1), np.ascontiguousarray(directions.T))

    def amplitudes_mm(self, kernel: Kernel, points_mm: Floats) -> Floats:
        """(P,): the kernel's standard deviation at each point."""
        if kernel.moves_limbs_only:
            return kernel.sd_mm * self.atlas.limb_shares.at(points_mm)[:, 0]
        return np.full(len(points_mm), kernel.sd_mm)

    def local_covariance_mm2(self, first_mm: Floats, second_mm: Floats) -> Floats:
        """(P, Q): the covariance of the kernels' displacements along any one axis."""
        total = np.zeros((len(first_mm), len(second_mm)), np.float32)
        factors = [
            (
                self._exponent_terms(it, first_mm),
                self._exponent_terms(it, second_mm)[:, [0, 1, 2, 4, 3]],
            )
            for it in self.kernels
        ]

        def add(start: int) -> None:
            rows = slice(start, start + _ROWS_AT_ONCE)
            for first, second in factors:
                exponents = np.maximum(first[rows] @ second.T, _LEAST_EXPONENT)
                total[rows] += np.exp(exponents, out=exponents)

        parallel_map(add, range(0, len(total), _ROWS_AT_ONCE))
        return total

    def _exponent_terms(self, kernel: Kernel, points_mm: Floats) -> Floats:
        """(P, 5): a kernel's logarithm is the product of two points', with the last two swapped."""
        scaled = points_mm.T / kernel.length_mm
        own = np.log(self.amplitudes_mm(kernel, points_mm) + 1e-20) - dot(scaled, scaled) / 2
        return np.array([*scaled, own, np.ones(len(own))], np.float32).T


@dataclass(frozen=True, eq=False)
class Morph:
    """The posterior of the shape, given M observed displacements.

    The atlas's `points_mm` (M, 3) have moved by `moves_mm` (M,) along `directions` (M, 3), with the
    standard deviations `sds_mm` (M,).
    """

    prior: ShapePrior
    points_mm: Floats
    directions: Floats
    moves_mm: Floats
    sds_mm: Floats

    def displacements_mm(self, points_mm: Floats, modes_mm: Floats | None = None) -> Floats:
        """(P, 3): the posterior mean. `modes_mm` are the prior's at these points, if known."""
        modes_mm = self.prior.modes_mm(points_mm) if modes_mm is None else modes_mm
        smooth_mm = np.tensordot(self._mode_values.astype(np.float32), modes_mm, 1).T
        if not self.prior.kernels:
            return smooth_mm
        coefficients = (self._weights[:, None] * self.directions).astype(np.float32)
        return np.asarray(
            smooth_mm + self.prior.local_covariance_mm2(points_mm, self.points_mm) @ coefficients
        )

    @property
    def prior_cost(self) -> float:
        """−2 ln of the prior density at the posterior mean, up to a constant."""
        return float(self._weights @ (self.moves_mm - self.sds_mm**2 * self._weights))

    @property
    def max_mode_sd(self) -> float:
        """The largest change of size, girth or bend, in standard deviations of its prior."""
        return float(abs(self._mode_values[6:]).max(initial=0))

    def field(self) -> GridField:
        """The posterior mean displacement throughout the atlas, in mm."""
        grid = grid_around(
            self.prior.atlas.volume.grid.bounds_mm, _FIELD_VOXEL_MM, _FIELD_MARGIN_MM
        )
        at_mm = centres_mm(grid)
        # The modes are affine within a cross-section, so three points of each tell them all.
        x_mm, y_mm, z_mm = (
            grid.affine_mm[i, 3] + _FIELD_VOXEL_MM * np.arange(n) for i, n in enumerate(grid.shape)
        )
        middle_mm, left_mm, up_mm = (
            np.tensordot(
                self._mode_values, self.prior.modes_mm(np.outer(z_mm, [0, 0, 1]) + it), 1
            ).T
            for it in np.eye(3, k=-1)
        )
        total_mm = middle_mm + x_mm[:, None, None, None] * (left_mm - middle_mm)
        total_mm = (total_mm + y_mm[:, None, None] * (up_mm - middle_mm)).reshape(-1, 3)
        for each in self.prior.kernels:
            # A Gaussian is a product of one along each axis.
            offsets_mm = map(np.subtract.outer, (x_mm, y_mm, z_mm), self.points_mm.T)
            x, y, z = (_gaussian(it**2, each.length_mm) for it in offsets_mm)
            weights = self._weights * self.prior.amplitudes_mm(each, self.points_mm)
            planes = (x[:, None] * y).reshape(-1, len(weights))
            sums = np.column_stack(
                [(planes @ (z * weights * it).T).ravel() for it in self.directions.T]
            )
            total_mm = total_mm + self.prior.amplitudes_mm(each, at_mm)[:, None] * sums
        return GridField(np.reshape(total_mm, (*grid.shape, 3)), grid)

    def covariance_mm2(self, points_mm: Floats, directions: Floats) -> Floats:
        """(P, P): the posterior covariance of `points_mm` (P, 3) along `directions` (P, 3)."""
        own, observed = (points_mm, directions), (self.points_mm, self.directions)
        explained = linalg.solve_triangular(
            self._factor, self._prior_covariance(observed, own), lower=True
        )
        return np.asarray(self._prior_covariance(own, own) - explained.T @ explained)

    def _prior_covariance(
        self, first: tuple[Floats, Floats], second: tuple[Floats, Floats]
    ) -> Floats:
        """The prior covariance of two sets of points, each along its direction."""
        one = self.prior.modes_along_mm(*first)
        other = one if second is first else self.prior.modes_along_mm(*second)
        total = one.T @ other
        if self.prior.kernels:
            local = self.prior.local_covariance_mm2(first[0], second[0])
            local *= first[1].astype(np.float32) @ second[1].T.astype(np.float32)
            total += local
        return np.asarray(total)

    @cached_property
    def _factor(self) -> Floats:
        observed = self.points_mm, self.directions
        covariance = self._prior_covariance(observed, observed)
        covariance[np.diag_indices_from(covariance)] += self.sds_mm**2
        return np.asarray(linalg.cholesky(covariance.T, True, overwrite_a=True, check_finite=False))

    @cached_property
    def _weights(self) -> Floats:
        if self.prior.kernels:
            return np.asarray(
                linalg.cho_solve((self._factor, True), self.moves_mm, check_finite=False)
            )
        return np.asarray((self.moves_mm - self._mode_values @ self._modes_mm) / self.sds_mm**2)

    @cached_property
    def _mode_values(self) -> Floats:
        if self.prior.kernels:
            return np.asarray(self._modes_mm @ self._weights)
        # There are far fewer modes than observations, so their own normal equations are quicker.
        whitened = self._modes_mm / self.sds_mm
        precision = whitened @ whitened.T + np.eye(len(whitened))
        return np.linalg.solve(precision, whitened @ (self.moves_mm / self.sds_mm))

    @cached_property
    def _modes_mm(self) -> Floats:
        """(modes, M): what each does to the observations."""
        return self.prior.modes_along_mm(self.points_mm, self.directions)


def _gaussian(squares_mm2: Floats, length_mm: float) -> Floats:
    return np.asarray(
        np.exp(np.maximum(squares_mm2 * np.float32(-0.5 / length_mm**2), _LEAST_EXPONENT))
    )
