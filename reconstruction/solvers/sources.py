"""The default method: the few point sources that best explain the light.

Sources are added one at a time, wherever in the body they help most, and all are then moved
together. `counting` decides how many to keep.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from reconstruction.patches import Patches, pool
from reconstruction.problem import Problem
from reconstruction.result import Solution, Source
from reconstruction.solvers.counting import Count, Scale
from reconstruction.solvers.point_fit import PointFit, PointFitter
from reconstruction.types import Floats, Progress

MOST_SOURCES = 6
_LOOK_AHEAD = 2  # an added source may pay off only together with the next
_SPLIT_MM = 1.5
_MODEL_ERROR_SHARE = 0.05
_POOR_FIT_SHARE = 0.15
_ON_THE_SURFACE_MM = 0.1


def find_sources(problem: Problem, progress: Progress) -> Solution:
    patches, responses = _pool_with_responses(problem, progress)
    data = np.concatenate([each.exitance_nw_per_mm2 for each in patches])
    variance = np.concatenate([each.variance for each in patches])
    expected = np.concatenate([each.local_level_nw_per_mm2() for each in patches])
    fitter = PointFitter(problem.mesh, responses, data, _weights(patches, expected))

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
    final = replace(fitter, weights=_weights(patches, predicted)).refine(best.positions_mm)
    unexplained = scale.unexplained_share(best.misfit)
    warnings = tuple(_doubts(problem, final, count, unexplained))
    return Solution(
        problem.mesh, *_sources(problem, final), warnings, unexplained <= _POOR_FIT_SHARE
    )


def _pool_with_responses(problem: Problem, progress: Progress) -> tuple[list[Patches], Floats]:
    """Each band's patches, and (N, all patches): what each would read of 1 nW at each node."""
    patches, responses = [], []
    for done, (band, share) in enumerate(problem.spectrum.items()):
        progress("Modelling light", done, len(problem.spectrum))
        patches.append(pool(problem.measurement[band], problem.mesh.surface))
        responses.append(
            share * problem.light_model(band).adjoint(patches[-1].sampling.T.toarray())
        )
    progress("Modelling light", len(patches), len(patches))
    return patches, np.hstack(responses)


def _weights(patches: Sequence[Patches], exitance_nw_per_mm2: Floats) -> Floats:
    """One over each patch's expected error: noise, and a model error that grows with the light.

    The model's variance is proportional to the light, like shot noise. That keeps the predicted
    total of each band close to the measured one, and the total is what fixes power.
    """
    ends = np.cumsum([len(each.variance) for each in patches])
    weights = []
    for each, light in zip(patches, np.split(exitance_nw_per_mm2.clip(0), ends[:-1]), strict=True):
        typical = light @ light / (light.sum() or 1)
        weights.append((each.variance + _MODEL_ERROR_SHARE**2 * typical * light) ** -0.5)
    return np.concatenate(weights)


def _one_more(fitter: PointFitter, fit: PointFit) -> Iterator[Floats]:
    """Starting positions: a new source at the most promising node, or an old one split in two."""
    yield np.vstack([fit.positions_mm, fitter.mesh.nodes_mm[fitter.gains(fit).argmax()]])
    for index, position_mm in enumerate(fit.positions_mm):
        others_mm = np.delete(fit.positions_mm, index, axis=0)
        for offset_mm in _SPLIT_MM * np.eye(3):
            yield np.vstack([others_mm, position_mm + offset_mm, position_mm - offset_mm])


def _doubts(problem: Problem, fit: PointFit, count: Count, unexplained: float) -> Iterator[str]:
    if unexplained > _POOR_FIT_SHARE:
        yield (
            f"Point sources leave {unexplained:.0%} of the light unexplained, beyond its noise. "
            "Check the darks, bands, optics and geometry; the source may also be spread out."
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
    if (
        count.sources
        and problem.mesh.surface.nearest(fit.positions_mm).gap_mm.min() < _ON_THE_SURFACE_MM
    ):
        yield (
            "A source lies on the surface, where the light model is poor. It may be light on the "
            "skin, or a mesh that does not match the subject."
        )


def _sources(problem: Problem, fit: PointFit) -> tuple[Floats, tuple[Source, ...]]:
    """The power (N,) that the sources give to each node, and the sources."""
    mesh, lit = problem.mesh, fit.powers_nw > 0
    load_nw, sources = np.zeros(len(mesh.nodes_mm)), []
    for position_mm, power_nw in zip(fit.positions_mm[lit], fit.powers_nw[lit], strict=True):
        (element,), (shares,) = mesh.locate(position_mm[None])
        load_nw[mesh.tetrahedra[element]] += power_nw * shares.clip(0)
        tissue = problem.optics.tissues[int(mesh.labels[element])].name
        sources.append(Source(tuple(position_mm.tolist()), float(power_nw), tissue))
    return load_nw, tuple(sources)
