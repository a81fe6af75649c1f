"""Lu et al. 2009: a smoothed l1 penalty, minimised by a bounded limited-memory quasi-Newton."""

from dataclasses import dataclass

import numpy as np

from reconstruction.problem import Problem
from reconstruction.result import Convergence, Curve
from reconstruction.solvers.bounded_fit import fit_within_bounds
from reconstruction.solvers.descent import quasi_newton
from reconstruction.solvers.linear_system import LinearSystem
from reconstruction.solvers.source_map import MappingMethod, SourceMap
from reconstruction.types import Floats, Indices, Progress


@dataclass(frozen=True, kw_only=True)
class SmoothedL1(MappingMethod):
    """`smoothing` is the paper's ε: below it the penalty is a parabola."""

    weight: float | None = None
    smoothing: float = 1e-4
    most_density_nw_per_mm3: float | None = None
    most_steps: int = 10_000
    tolerance: float = 1e-4

    def map_source(self, problem: Problem, system: LinearSystem, progress: Progress) -> SourceMap:
        weight = system.faintest_credible() if self.weight is None else self.weight

        def penalty(x: Floats, _: Indices) -> tuple[float, Floats]:
            rise = np.minimum(x / self.smoothing, 1)
            return weight * float(rise @ (x - self.smoothing * rise / 2)), weight * rise

        fit = fit_within_bounds(
            system,
            penalty,
            quasi_newton,
            np.zeros(len(system.places)),
            system.unknowns_of(self.most_density_nw_per_mm3 or np.inf),
            most_steps=self.most_steps,
            tolerance=self.tolerance,
        )
        curve = Curve("Step", "Objective", {"objective": fit.objectives})
        return SourceMap(system, fit.x, Convergence(fit.converged, (curve,)), {"weight": weight})
