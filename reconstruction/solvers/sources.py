"""The default method: the few point sources that best explain the light.

Sources are added one at a time, wherever in the body they help most, and all are then moved
together. `counting` decides how many to keep.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from reconstruction.mesh import Mesh
from reconstruction.optics import Optics
from reconstruction.problem import Problem
from reconstruction.result import Solution, Source
from reconstruction.screening import doubts_about_depth
from reconstruction.solvers.counting import POOR_FIT_SHARE, Count, Scale
from reconstruction.solvers.point_fit import PointFit, PointFitter
from reconstruction.solvers.sensitivity import sensitivity
from reconstruction.types import Floats, Progress

MOST_SOURCES = 6
_LOOK_AHEAD = 2  # an added source may pay off only together with the next
_SPLIT_MM = 1.5


@dataclass(frozen=True)
class PointSources:
    """It has no parameters."""

    def __call__(self, problem: Problem, progress: Progress) -> Solution:
        return _find_sources(problem, progress)


def _find_sources(problem: Problem, progress: Progress) -> Solution:
    seen = sensitivity(problem, progress)
    data, variance = seen.data, seen.variance
    permitted = problem.mesh.part(problem.region.elements(problem.mesh, problem.optics))
    fitter = PointFitter(permitted, seen.responses, data, seen.weights())

    fits = [fitter.at(np.zeros((0, 3)))]
    scale = Scale(noise=float(variance @ fitter.weights**2), data=fits[0].misfit)
    count = Count(0, None)
    while len(fits) <= min(count.sources + _LOOK_AHEAD, MOST_SOURCES):
        progress("Searching", len(fits) - 1, MOST_SOURCES)
        trials = map(fitter.refine, _one_more(fitter, fits[-1]))
        fits.append(min(trials, key=lambda fit: fit.misfit))
        count = scale.count([fit.misfit for fit in fits])
    progress("Searching", MOST_SOURCES, MOST_SOURCES)

    # Now that there is a prediction, it says best how much light to expect.
    best = fits[count.sources]
    predicted = data - best.residual / fitter.weights
    final = replace(fitter, weights=seen.weights(predicted)).refine(best.positions_mm)
    unexplained = scale.unexplained_share(best.misfit)
    warnings = tuple(_doubts(problem, final, count, unexplained))
    return Solution(
        problem.mesh,
        *_sources(permitted, problem.optics, final),
        warnings,
        unexplained <= POOR_FIT_SHARE,
    )


def _one_more(fitter: PointFitter, fit: PointFit) -> Iterator[Floats]:
    """Starting positions: a new source at the most promising node, or an old one split in two."""
    nodes = np.unique(fitter.mesh.tetrahedra)
    best = nodes[fitter.gains(fit)[nodes].argmax()]
    yield np.vstack([fit.positions_mm, fitter.mesh.nodes_mm[best]])
    for index, position_mm in enumerate(fit.positions_mm):
        others_mm = np.delete(fit.positions_mm, index, axis=0)
        for offset_mm in _SPLIT_MM * np.eye(3):
            yield np.vstack([others_mm, position_mm + offset_mm, position_mm - offset_mm])


def _doubts(problem: Problem, fit: PointFit, count: Count, unexplained: float) -> Iterator[str]:
    if unexplained > POOR_FIT_SHARE:
        yield (
            f"Point sources leave {unexplained:.0%} of the light unexplained, beyond its noise. "
            "Check the darks, bands, optics, geometry and any permissible region; the source may "
            "also be spread out."
        )
    if count.sources == MOST_SOURCES:
        yield (
            f"The search stops at {MOST_SOURCES} sources. There may be more, or these may be "
            "making up for wrong optics or geometry."
        )
    elif count.rival is not None:
        yield (
            f"The number of sources is in doubt: {count.rival} fit the light nearly as well as "
            f"{count.sources}."
        )
    yield from doubts_about_depth(problem.mesh.surface, fit.positions_mm)


def _sources(mesh: Mesh, optics: Optics, fit: PointFit) -> tuple[Floats, tuple[Source, ...]]:
    """The power (N,) that the sources give to each node, and the sources."""
    lit = fit.powers_nw > 0
    load_nw, sources = np.zeros(len(mesh.nodes_mm)), []
    for position_mm, power_nw in zip(fit.positions_mm[lit], fit.powers_nw[lit], strict=True):
        (element,), (shares,) = mesh.locate(position_mm[None])
        load_nw[mesh.tetrahedra[element]] += power_nw * shares.clip(0)
        tissue = optics.tissues[int(mesh.labels[element])].name
        sources.append(Source(tuple(position_mm.tolist()), float(power_nw), tissue))
    return load_nw, tuple(sources)
