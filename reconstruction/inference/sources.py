"""The default method: focal sources and glowing organs, by Bayesian inference."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from reconstruction.inference import estimates
from reconstruction.inference.anatomy import body_offsets_mm, with_unknown_shape
from reconstruction.inference.bulges import protrusion_mm, with_filled_bulge, with_unseen_bulge
from reconstruction.inference.doubts import about_bulges, doubts, specks_of, unexplained
from reconstruction.inference.emitters import POWER, Emitter, Focal, Organ
from reconstruction.inference.forward import Experiment
from reconstruction.inference.posterior import draw
from reconstruction.inference.rivals import Rival, rivals_of, widened
from reconstruction.inference.room import Room
from reconstruction.inference.rounds import Round, infer
from reconstruction.inference.target import MISSED_SHARE, target
from reconstruction.measurement import sampling_matrix
from reconstruction.parallel import blas_threads
from reconstruction.problem import Problem
from reconstruction.result import BandFit, Solution, Source
from reconstruction.screening import POOR_FIT_SHARE
from reconstruction.types import Floats, Progress


@dataclass(frozen=True)
class Sources:
    """It has no parameters."""

    def __call__(self, problem: Problem, progress: Progress) -> Solution:
        # The wavelengths run side by side, and the rest is too small to share between cores.
        with blas_threads(1):
            experiment = Experiment.of(problem)
            room = Room(experiment.body, problem.region.elements(problem.mesh, problem.optics))
            return _solution(*infer(experiment, room, progress))


@dataclass(frozen=True, eq=False)
class Figures:
    """A round's `sources`, and for each the posterior `draws` and `offsets_mm` that gave it."""

    sources: tuple[Source, ...]
    draws: list[tuple[Emitter, Floats]]
    offsets_mm: dict[Emitter, Floats]
    bulges_mm: dict[Emitter, float]
    rivals: Sequence[Rival]


def figures_of(final: Round) -> Figures:
    experiment, best = final.forward.experiment, final.best
    body, random = experiment.body, np.random.default_rng(0)
    rivals = rivals_of(final.fits, body) if best.emitters else []

    anatomy, bulges_mm = experiment.problem.uncertainty.anatomy, dict[Emitter, float]()

    def draws_of(index: int) -> Floats:
        emitter, surface = best.emitters[index], body.mesh.surface
        draws = widened(
            draw(best, index, final.profiles.get(index), random), index, best, rivals, body
        )
        if isinstance(emitter, Focal) and experiment.prior.is_alive:
            draws = with_filled_bulge(draws, surface, random)
            if anatomy and anatomy.skin:
                bulges_mm[emitter] = protrusion_mm(draws, surface)
                draws = with_unseen_bulge(draws, bulges_mm[emitter], random)
        if isinstance(emitter, Organ):
            draws = with_unknown_shape(draws, emitter, experiment, random)
        return random.permutation(draws)

    specks = specks_of(final)
    pairs = [(each, draws_of(i)) for i, each in enumerate(best.emitters) if each not in specks]
    offsets_mm = {each: body_offsets_mm(final.forward, each, random) for each, _ in pairs}
    sources = tuple(
        estimates.source(experiment, each, it, offsets_mm[each], bulges_mm.get(each, 0))
        for each, it in pairs
    )
    return Figures(sources, pairs, offsets_mm, bulges_mm, rivals)


def _solution(final: Round, is_settled: bool) -> Solution:
    figures, body, fitter = figures_of(final), final.forward.experiment.body, final.search.fitter
    sources, pairs = figures.sources, figures.draws
    missed_share = MISSED_SHARE / max(sum(isinstance(each, Focal) for each, _ in pairs), 1)

    load_nw = np.zeros(len(body.mesh.nodes_mm))
    for (emitter, values), source in zip(pairs, sources, strict=True):
        typical = np.median(values, axis=0)
        typical[POWER] = np.log(source.power_nw)
        load_nw += body.load_nw(replace(emitter, values=typical), within=fitter.room.region)
    overall, by_tissue = estimates.optics_factors(final)
    return Solution(
        body.mesh,
        load_nw,
        sources,
        (
            *doubts(final, figures.rivals, sources, is_settled),
            *about_bulges(figures.bulges_mm.values()),
        ),
        explains_the_light=unexplained(final) <= POOR_FIT_SHARE,
        optics_factors=overall,
        organs=estimates.organs(final, pairs),
        targets=tuple(
            target(it, figures.offsets_mm[each], missed_share)
            for each, it in pairs
            if isinstance(each, Focal)
        ),
        tissue_factors=by_tissue,
        fits=_band_fits(final, is_settled) if final.best.emitters else None,
    )


def _band_fits(final: Round, is_settled: bool) -> dict[str, BandFit]:
    """The light model's last exitance, scaled in each band as the fit has since changed it."""
    experiment, transport, fits = final.forward.experiment, final.transport, {}
    assert transport is not None
    # The round's own exitance is that of the sources that it began with.
    by_band = (
        final.exitance if is_settled else transport.exitance(final.forward, final.best.emitters)
    )
    for band, span in experiment.readings.spans.items():
        exitance: Floats = by_band[band]
        exitance = (
            exitance * final.best.light[span].sum() / (transport.sampling[band] @ exitance).sum()
        )
        measured = experiment.problem.measurement[band]
        at_points = sampling_matrix(transport.body.mesh.surface, measured.points_mm) @ exitance
        fits[band] = BandFit(measured, at_points, exitance[: len(experiment.body.mesh.nodes_mm)])
    return fits
