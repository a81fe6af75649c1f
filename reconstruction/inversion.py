"""Check the inputs, run a solver, and compare its answer with the measurement."""

from collections.abc import Mapping
from dataclasses import replace

from reconstruction import screening
from reconstruction.light_models import LIGHT_MODELS
from reconstruction.measurement import Measurement, sampling_matrix
from reconstruction.mesh import Mesh
from reconstruction.optics import Optics
from reconstruction.problem import Problem
from reconstruction.result import BandFit, Reconstruction
from reconstruction.solvers import SOLVERS
from reconstruction.types import Floats, Progress, ReconstructionError, no_progress

METHOD_NAMES = tuple(SOLVERS)
MODEL_NAMES = ("auto", *LIGHT_MODELS)

# SP3 is the more accurate model, but takes four times the memory and up to eight times as long.
_MOST_NODES_FOR_SP3 = 15_000


def reconstruct(
    mesh: Mesh,
    optics: Optics,
    spectrum: Mapping[str, float],
    measurement: Measurement,
    *,
    method: str = "sources",
    model: str = "auto",
    progress: Progress = no_progress,
) -> Reconstruction:
    """Find the sources of `measurement`. `spectrum` is each band's share of a source's power."""
    _check(spectrum, measurement, method, model)
    optics.require(mesh.labels, spectrum)
    if model == "auto":
        model = "sp3" if len(mesh.nodes_mm) <= _MOST_NODES_FOR_SP3 else "diffusion"

    usable, warnings = {}, []
    for band in spectrum:
        usable[band], dropped = screening.on_surface(band, measurement[band], mesh.surface)
        warnings += [*dropped, *screening.doubts_about_optics(mesh, optics, band)]
    warnings += screening.doubts_about_coverage(usable, mesh.surface)
    problem = Problem(mesh, optics, spectrum, usable, LIGHT_MODELS[model])
    solution = SOLVERS[method](problem, progress)

    solved = replace(problem, mesh=solution.mesh)
    fits = {band: _fit(solved, band, solution.load_nw) for band in spectrum}
    warnings += solution.warnings
    warnings += screening.doubts_about_spectrum(fits)
    warnings += screening.doubts_about_power(float(solution.load_nw.sum()))
    return Reconstruction(
        method,
        model,
        tuple(sorted(solution.sources, key=lambda source: -source.power_nw)),
        solution.mesh,
        solution.load_nw / solution.mesh.node_volumes_mm3,
        fits,
        tuple(warnings),
        solution.explains_the_light,
    )


def _check(
    spectrum: Mapping[str, float], measurement: Measurement, method: str, model: str
) -> None:
    for name, known in (method, METHOD_NAMES), (model, MODEL_NAMES):
        if name not in known:
            raise ReconstructionError(f"{name!r} is not one of {', '.join(known)}.")
    if not spectrum or set(spectrum) != set(measurement):
        raise ReconstructionError(
            f"The spectrum has bands {list(spectrum)}, and the measurement {list(measurement)}. "
            "Give both the same ones."
        )
    if not all(0 < share <= 1 for share in spectrum.values()):
        raise ReconstructionError(f"Each share must be above 0 and 1 at most: {dict(spectrum)}.")


def _fit(problem: Problem, band: str, load_nw: Floats) -> BandFit:
    measured = problem.measurement[band]
    at_nodes = problem.light_model(band).exitance_once(problem.spectrum[band] * load_nw)
    sampling = sampling_matrix(problem.mesh.surface, measured.points_mm)
    return BandFit(measured, sampling @ at_nodes, at_nodes)
