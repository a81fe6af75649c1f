"""The default method: focal sources and glowing organs, by Bayesian inference."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from reconstruction.inference import estimates
from reconstruction.inference.alternatives import Alternative, alternatives_of, with_alternatives
from reconstruction.inference.anatomy import body_offsets_mm, with_shape_uncertainty
from reconstruction.inference.diagnostics import (
    fit_warnings,
    protrusion_warnings,
    stray_spots_of,
    unexplained_fraction,
)
from reconstruction.inference.emitters import POWER, Emitter, Focal, Organ
from reconstruction.inference.forward import Experiment
from reconstruction.inference.iterations import Iteration, infer
from reconstruction.inference.posterior import draw
from reconstruction.inference.search_space import SearchSpace
from reconstruction.inference.subcutaneous import (
    protrusion_mm,
    with_protrusion_errors,
    with_subcutaneous_prior,
)
from reconstruction.inference.target import MISSED_SHARE, target
from reconstruction.measurement import sampling_matrix
from reconstruction.optics.library_optics import require_library_wavelengths
from reconstruction.parallel import blas_threads
from reconstruction.problem import Problem
from reconstruction.result import BandFit, Solution, Source
from reconstruction.screening import POOR_FIT_SHARE
from reconstruction.types import Floats, Progress


@dataclass(frozen=True)
class Sources:
    """The default method, which has no parameters."""

    def __call__(self, problem: Problem, progress: Progress) -> Solution:
        require_library_wavelengths(problem.optics, problem.mesh.labels, problem.spectrum)
        # The wavelengths run in parallel, and the other products are too small to thread.
        with blas_threads(1):
            experiment = Experiment.of(problem)
            space = SearchSpace(
                experiment.body, problem.region.elements(problem.mesh, problem.optics)
            )
            return _solution(*infer(experiment, space, progress))


@dataclass(frozen=True, eq=False)
class PosteriorSummary:
    """The `sources`, with the posterior `draws` and `offsets_mm` from which each was estimated."""

    sources: tuple[Source, ...]
    draws: list[tuple[Emitter, Floats]]
    offsets_mm: dict[Emitter, Floats]
    protrusions_mm: dict[Emitter, float]
    alternatives: Sequence[Alternative]


def summarise_posterior(final: Iteration) -> PosteriorSummary:
    experiment, best = final.forward.experiment, final.best
    body, random = experiment.body, np.random.default_rng(0)
    alternatives = alternatives_of(final.fits, body) if best.emitters else []

    anatomy, protrusions_mm = experiment.problem.uncertainty.anatomy, dict[Emitter, float]()

    def draws_of(index: int) -> Floats:
        emitter, surface = best.emitters[index], body.mesh.surface
        draws = with_alternatives(
            draw(best, index, final.profiles.get(index), random), index, best, alternatives, body
        )
        if isinstance(emitter, Focal) and experiment.prior.is_in_vivo:
            draws = with_subcutaneous_prior(draws, surface, random)
            if anatomy and anatomy.skin:
                protrusions_mm[emitter] = protrusion_mm(draws, surface)
                draws = with_protrusion_errors(draws, protrusions_mm[emitter], random)
        if isinstance(emitter, Organ):
            draws = with_shape_uncertainty(draws, emitter, experiment, random)
        return random.permutation(draws)

    stray_spots = stray_spots_of(final)
    pairs = [(each, draws_of(i)) for i, each in enumerate(best.emitters) if each not in stray_spots]
    offsets_mm = {each: body_offsets_mm(final.forward, each, random) for each, _ in pairs}
    sources = tuple(
        estimates.source(experiment, each, it, offsets_mm[each], protrusions_mm.get(each, 0))
        for each, it in pairs
    )
    return PosteriorSummary(sources, pairs, offsets_mm, protrusions_mm, alternatives)


def _solution(final: Iteration, is_converged: bool) -> Solution:
    summary, body, fitter = (
        summarise_posterior(final),
        final.forward.experiment.body,
        final.search.fitter,
    )
    sources, pairs = summary.sources, summary.draws
    missed_share = MISSED_SHARE / max(sum(isinstance(each, Focal) for each, _ in pairs), 1)

    load_nw = np.zeros(len(body.mesh.nodes_mm))
    for (emitter, values), source in zip(pairs, sources, strict=True):
        typical = np.median(values, axis=0)
        typical[POWER] = np.log(source.power_nw)
        load_nw += body.load_nw(replace(emitter, values=typical), within=fitter.space.region)
    overall, by_tissue = estimates.optics_factors(final)
    return Solution(
        body.mesh,
        load_nw,
        sources,
        (
            *fit_warnings(final, summary.alternatives, sources, is_converged),
            *protrusion_warnings(summary.protrusions_mm.values()),
        ),
        explains_the_light=unexplained_fraction(final) <= POOR_FIT_SHARE,
        optics_factors=overall,
        organs=estimates.organs(final, pairs),
        targets=tuple(
            target(it, summary.offsets_mm[each], missed_share)
            for each, it in pairs
            if isinstance(each, Focal)
        ),
        tissue_factors=by_tissue,
        fits=_band_fits(final, is_converged) if final.best.emitters else None,
    )


def _band_fits(final: Iteration, is_converged: bool) -> dict[str, BandFit]:
    """The refined model's exitance, scaled to each band's total in the final fit."""
    experiment, refined_model, fits = final.forward.experiment, final.refined_model, {}
    assert refined_model is not None
    # The iteration's stored exitance is that of the sources with which it began.
    by_band = (
        final.exitance
        if is_converged
        else refined_model.exitance(final.forward, final.best.emitters)
    )
    for band, span in experiment.readings.spans.items():
        exitance: Floats = by_band[band]
        exitance = (
            exitance
            * final.best.light[span].sum()
            / (refined_model.sampling[band] @ exitance).sum()
        )
        measured = experiment.problem.measurement[band]
        at_points = sampling_matrix(refined_model.body.mesh.surface, measured.points_mm) @ exitance
        fits[band] = BandFit(measured, at_points, exitance[: len(experiment.body.mesh.nodes_mm)])
    return fits
