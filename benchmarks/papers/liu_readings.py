"""Other ways to read what Liu et al. leave open, in search of one that gives their density."""

from collections.abc import Iterator

import numpy as np

from benchmarks.papers.laboratory import Laboratory
from benchmarks.papers.liu import CHEST, SIZE_MM, cell
from benchmarks.papers.trial import Trial
from hardware_sims.phantoms import CYLINDER
from reconstruction.methods.level_set.published import PublishedLevelSet

TITLE = "Liu 2010: other readings"
COLUMNS = ("Reading", "Density; position, power", "Volume in the source's phase (mm³)")


class Explicit(PublishedLevelSet):
    def data_step(self, lagrangian, phi, c):
        density = lagrangian.density(c)
        return phi - self.time_step * density.deriv()(phi) * lagrangian.density_gradient(
            density(phi)
        )


class LeastSquares(PublishedLevelSet):
    def refit(self, lagrangian, phi, c):
        psi = np.array([each(phi) for each in lagrangian.psi])
        hessian = psi @ np.transpose([*map(lagrangian.curvature, psi)])
        return c - np.linalg.lstsq(hessian, psi @ lagrangian.density_gradient(c @ psi))[0]


READINGS = {
    "As in the product": PublishedLevelSet(),
    "An explicit step (18a), as long as is stable": Explicit(stiffness=1),
    "Strengths by least squares": LeastSquares(),
    "τ₂ = Δt/μ, which is 0.00005": PublishedLevelSet(constraint_step=5e-5),
    "μ = Δt/τ₂, which is 0.5": PublishedLevelSet(multiplier_step=2),
    "M ten times smaller": PublishedLevelSet(stiffness=3),
    "M ten times larger": PublishedLevelSet(stiffness=30_000),
    "Starting at the true density": PublishedLevelSet(strengths_nw_per_mm3=(0.238, 0)),
    "Starting at 0.05 nW/mm³": PublishedLevelSet(strengths_nw_per_mm3=(0.05, 0)),
}


def experiments(laboratory: Laboratory) -> Iterator[list[str]]:
    light = laboratory.solve_for(CYLINDER, CYLINDER.sources, SIZE_MM, 0.01)
    trial = Trial(CYLINDER, SIZE_MM, light, CYLINDER.sources, CHEST, "diffusion")
    for name, solver in READINGS.items():
        outcome = trial.solve_by(solver)
        yield [name, cell(outcome), f"{outcome.found.parameters['in_phase_mm3']:.0f}"]
