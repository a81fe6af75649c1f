"""Check the inputs, run a solver, and compare its answer with the measurement."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from inspect import signature
from typing import Any

import numpy as np

from reconstruction import screening
from reconstruction.geometry.mesh import Mesh
from reconstruction.geometry.regions import WHOLE_BODY, Region
from reconstruction.light_models import LIGHT_MODELS
from reconstruction.light_models.choice import choose_model
from reconstruction.measurement import Measurement, sampling_matrix
from reconstruction.methods.shared.sensitivity import sensitivity
from reconstruction.optics.coefficients import Optics
from reconstruction.problem import USUAL_UNCERTAINTY, Problem, Uncertainty
from reconstruction.result import BandFit, Reconstruction
from reconstruction.solvers import SOLVERS, Solver, solver_kind
from reconstruction.types import Floats, Progress, ReconstructionError, no_progress, require_one_of

METHOD_NAMES = tuple(SOLVERS)
MODEL_NAMES = ("auto", *LIGHT_MODELS)


def reconstruct(
    mesh: Mesh,
    optics: Optics,
    spectrum: Mapping[str, float],
    measurement: Measurement,
    *,
    method: str = "sources",
    model: str = "auto",
    region: Region = WHOLE_BODY,
    parameters: Mapping[str, Any] | None = None,
    uncertainty: Uncertainty = USUAL_UNCERTAINTY,
    progress: Progress = no_progress,
) -> Reconstruction:
    """Find the sources of `measurement`. `spectrum` is each band's share of a source's power.

    Sources are sought only in `region`. `parameters` replace the method's defaults.
    """
    return prepare(mesh, optics, spectrum, measurement, model, region, uncertainty).solve(
        method, parameters, progress
    )


@dataclass(frozen=True, eq=False)
class Inversion:
    """A checked problem. Methods that solve the same one share its sensitivity."""

    problem: Problem
    model: str
    model_reason: str | None
    warnings: tuple[str, ...]

    def model_light(self, progress: Progress = no_progress) -> None:
        """Do now the work that the first method would otherwise do for all."""
        sensitivity(self.problem, progress)

    def solve(
        self,
        method: str,
        parameters: Mapping[str, Any] | None = None,
        progress: Progress = no_progress,
    ) -> Reconstruction:
        solution = solver(method, parameters or {})(self.problem, progress)
        solved = replace(self.problem, mesh=solution.mesh)
        unheeded = []
        if solution.optics_factors is None and (share := solved.uncertainty.optics_share):
            unheeded.append(
                f"The optics may be off by {share:.0%}, but this method uses them as given. Powers "
                "can then be off by more than that. The method sources refits them."
            )
        fits = solution.fits or {
            band: _fit(solved, band, solution.load_nw) for band in solved.spectrum
        }
        sources_mm = np.array([source.position_mm for source in solution.sources])
        warnings = (
            *self.warnings,
            *unheeded,
            *solution.warnings,
            *solved.region.doubts(solved.mesh, solved.optics, sources_mm),
            *screening.spectrum_warnings(fits),
            *screening.power_warnings(float(solution.load_nw.sum())),
        )
        return Reconstruction(
            method,
            self.model,
            tuple(sorted(solution.sources, key=lambda source: -source.power_nw)),
            solution.mesh,
            solution.load_nw / solution.mesh.node_volumes_mm3,
            fits,
            warnings,
            solution.explains_the_light,
            solution.convergence,
            solution.parameters,
            solution.optics_factors,
            self.model_reason,
            solution.organs,
            solution.targets,
            solution.tissue_factors,
        )


def prepare(
    mesh: Mesh,
    optics: Optics,
    spectrum: Mapping[str, float],
    measurement: Measurement,
    model: str = "auto",
    region: Region = WHOLE_BODY,
    uncertainty: Uncertainty = USUAL_UNCERTAINTY,
) -> Inversion:
    require_one_of(model, MODEL_NAMES)
    _check(spectrum, measurement)
    optics.require(mesh.labels, spectrum)
    region.require_room(mesh, optics)
    model, reason = choose_model(mesh, optics, spectrum) if model == "auto" else (model, None)

    usable, warnings = {}, []
    for band in spectrum:
        usable[band], dropped = screening.on_surface(band, measurement[band], mesh.surface)
        warnings += [*dropped, *screening.optics_warnings(mesh, optics, band)]
    warnings += screening.coverage_warnings(usable, mesh.surface)
    warnings += screening.empty_band_warnings(usable)
    problem = Problem(mesh, optics, spectrum, usable, LIGHT_MODELS[model], region, uncertainty)
    return Inversion(problem, model, reason, tuple(warnings))


def solver(method: str, parameters: Mapping[str, Any]) -> Solver:
    require_one_of(method, METHOD_NAMES)
    known = signature(kind := solver_kind(method, parameters)).parameters
    if unknown := [name for name in parameters if name not in known]:
        raise ReconstructionError(
            f"The method {method} has no parameter {', '.join(unknown)}. It has "
            f"{', '.join(known) or 'none'}."
        )
    return kind(**parameters)


def _check(spectrum: Mapping[str, float], measurement: Measurement) -> None:
    if not spectrum or set(spectrum) != set(measurement):
        raise ReconstructionError(
            f"The spectrum has bands {list(spectrum)}, and the measurement {list(measurement)}. "
            "Give both the same ones."
        )
    # With no filter, a camera can see more of a spectrum than it does of its calibration's light.
    if not all(
        0 < share <= 1 or (band == "open" and share > 0) for band, share in spectrum.items()
    ):
        raise ReconstructionError(f"Each share must be above 0 and 1 at most: {dict(spectrum)}.")


def _fit(problem: Problem, band: str, load_nw: Floats) -> BandFit:
    measured = problem.measurement[band]
    at_nodes = problem.light_model(band).exitance_once(problem.spectrum[band] * load_nw)
    sampling = sampling_matrix(problem.mesh.surface, measured.points_mm)
    return BandFit(measured, sampling @ at_nodes, at_nodes)
