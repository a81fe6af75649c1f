"""Evolve the level-set functions of the multi-phase method, for fixed densities.

A function is kept only as H, the share of each tetrahedron inside its domain: a Heaviside step
smoothed over one element. Where domains overlap, their densities add.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.spatial.distance import cdist

from reconstruction.methods.shared.bounded_fit import active_set
from reconstruction.methods.shared.linear_system import LinearSystem
from reconstruction.methods.shared.optimisers import spectral_projected_gradient
from reconstruction.types import Floats

_GRADIENT_STEPS = 50
_CURVATURE_REACH_MM = 2.5
_MAX_POINTS_FOR_CURVATURE = 400


@dataclass(frozen=True, eq=False)
class Evolution:
    """Gradient descent on H, until the misfit changes by less than the fraction `tolerance`.

    `curvature` is the weight of the regularisation that keeps each domain compact.
    """

    system: LinearSystem
    curvature: float
    most_steps: int
    tolerance: float

    def run(
        self, inside: Floats, densities: Floats, is_uniform: bool = False
    ) -> tuple[Floats, bool]:
        """Evolve H (n, U) from `inside`, and also return whether it converged.

        `densities` (n,) are in nW/mm³. If `is_uniform`, the curvature term is replaced by a uniform
        l1 penalty, which does not keep a domain compact.
        """
        system = self.system
        full = np.array([system.unknowns_of(density) for density in densities])
        x, misfit = inside * full, np.inf
        for _ in range(self.most_steps):
            profile = (
                np.ones_like(x) if is_uniform else np.array([*map(self._curvature_profile, x)])
            )
            penalty = self.curvature * profile
            negative_gradient = (
                system.backproject(system.data - system.predict(x.sum(axis=0))) - penalty
            )
            active = active_set(x.sum(axis=0) > 0, negative_gradient.max(axis=0))
            objective = partial(_objective, system.restricted_to(active), penalty[:, active])
            moved, _ = spectral_projected_gradient(
                objective, x[:, active].ravel(), full[:, active].ravel(), _GRADIENT_STEPS, 1e-5
            )
            x[:, active] = moved.reshape(len(x), -1)
            before, misfit = misfit, system.misfit(x.sum(axis=0))
            if abs(before - misfit) < self.tolerance * misfit:
                return x / full, True
        return x / full, False

    def first_domain_nw(self, density: float) -> Floats:
        """(U,): the power in each tetrahedron, after one function grows under the l1 penalty."""
        nothing = np.zeros((1, len(self.system.indices)))
        (inside,), _ = self.run(nothing, np.array([density]), is_uniform=True)
        return np.asarray(inside * density * self.system.volumes_mm3)

    def _curvature_profile(self, x: Floats) -> Floats:
        """(U,): 1 far from the domain, below 0 in its middle, and 0 on average over it.

        Blurring a domain measures its curvature. Subtracting the mean keeps it from shrinking.
        """
        points_mm, lit = self.system.points_mm, np.flatnonzero(x)
        if not lit.size:
            return np.ones(len(x))
        some = lit[:: len(lit) // _MAX_POINTS_FOR_CURVATURE + 1]
        low_mm, high_mm = points_mm[lit].min(axis=0), points_mm[lit].max(axis=0)
        reach_mm = 3 * _CURVATURE_REACH_MM
        near = ((points_mm > low_mm - reach_mm) & (points_mm < high_mm + reach_mm)).all(axis=1)
        gaps = cdist(points_mm[near], points_mm[some], "sqeuclidean") / _CURVATURE_REACH_MM**2
        blurred = np.zeros(len(x))
        blurred[near] = np.exp(-gaps / 2) @ (x * self.system.unit_nw)[some]
        return np.asarray(1 - blurred / np.average(blurred, weights=x))


def _objective(system: LinearSystem, penalty: Floats, x: Floats) -> tuple[float, Floats]:
    residual = system.predict(x.reshape(penalty.shape).sum(axis=0)) - system.data
    value = residual @ residual / 2 + penalty.ravel() @ x
    return float(value), (system.backproject(residual) + penalty).ravel()
