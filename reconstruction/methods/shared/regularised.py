"""The base class of the methods that minimise the misfit plus a weighted penalty."""

from dataclasses import dataclass

import numpy as np

from reconstruction.methods.shared.bounded_fit import BoundedFit, Penalty, fit_within_bounds
from reconstruction.methods.shared.linear_system import LinearSystem
from reconstruction.methods.shared.mapping_method import MappingMethod
from reconstruction.methods.shared.optimisers import Optimiser, quasi_newton
from reconstruction.methods.shared.source_map import SourceMap
from reconstruction.result import Convergence, Curve
from reconstruction.types import Floats


@dataclass(frozen=True, kw_only=True)
class RegularisedMethod(MappingMethod):
    weight: float | None = None
    most_density_nw_per_mm3: float | None = None
    most_steps: int = 5000
    tolerance: float = 1e-4

    def upper(self, system: LinearSystem) -> Floats:
        """(U,): the upper bound of each normalised unknown."""
        return system.unknowns_of(self.most_density_nw_per_mm3 or np.inf)

    def fit(
        self, system: LinearSystem, penalty: Penalty, optimise: Optimiser, x: Floats
    ) -> BoundedFit:
        return fit_within_bounds(
            system,
            penalty,
            optimise,
            x,
            self.upper(system),
            most_steps=self.most_steps,
            tolerance=self.tolerance,
        )

    def minimise(self, system: LinearSystem, penalty: Penalty, weight: float) -> SourceMap:
        """Run L-BFGS-B once, from zero. `weight` is the regularisation weight in `penalty`."""
        fit = self.fit(system, penalty, quasi_newton, np.zeros(len(system.indices)))
        curve = Curve("Step", "Objective", {"objective": fit.objectives})
        return SourceMap(system, fit.x, Convergence(fit.converged, (curve,)), {"weight": weight})
