"""Alternate between searching for the sources and making the forward model true to them."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from reconstruction.inference import nuisances
from reconstruction.inference.anatomy import of_the_anatomy
from reconstruction.inference.emitters import Emitters, focal_of
from reconstruction.inference.fitting import Fit, Fitter
from reconstruction.inference.forward import Experiment, Forward
from reconstruction.inference.likelihood import Likelihood, Nuisance
from reconstruction.inference.model_error import MEASURED, ModelError, allowing_for_an_atlas
from reconstruction.inference.posterior import Profile, profiles_of, typical
from reconstruction.inference.room import Room
from reconstruction.inference.search import Search
from reconstruction.inference.transport import Transport
from reconstruction.types import Floats, Progress

MOST_ROUNDS = 3
# Before the optics are expanded, and before the surrogate is corrected, its errors are larger.
# These two only lead the search to where the measured errors take over.
_FIRST_ERROR = replace(MEASURED, white_sd=0.25, near_sd=0.15, far_sd=0.1, growth=0, fading_sd=0)
_ROUGH_ERROR = replace(
    MEASURED, band_sd=0.08, white_sd=0.04, near_sd=0.07, far_sd=0.06, size_sd_mm2=3, size_sd=0.5
)
_SETTLED_CHANGE, _SETTLED_MM = 0.15, 0.45
_SURE_COST = 100.0  # by which the first round's sources must beat none
_FAINT_SHARE = 0.05
_FARTHEST_VARIATE_SD = 4.0


@dataclass(frozen=True, eq=False)
class Round:
    """`fits` are the explanations that `search` tried, best first.

    `exitance` is by band (N,), on `transport`'s mesh, of the sources that the round began with.
    """

    forward: Forward
    search: Search
    fits: list[Fit]
    transport: Transport | None = None
    exitance: dict[str, Floats] = field(default_factory=dict)

    @property
    def best(self) -> Fit:
        return self.fits[0]

    @cached_property
    def profiles(self) -> dict[int, Profile]:
        return profiles_of(self.search.fitter, self.best)

    @cached_property
    def typical(self) -> Fit:
        """The best explanation's typical values, about which the next round expands."""
        return typical(self.search.fitter, self.best, self.profiles)

    @property
    def likelihood(self) -> Likelihood:
        return self.search.fitter.likelihood

    def nuisance_values(self) -> Floats:
        """Their posterior means, in standard deviations of their priors."""
        return np.asarray(self.likelihood.nuisance_gain @ self.typical.residual)


@dataclass(frozen=True, eq=False)
class _Guess:
    """What a round hands to the next. It is small, so that the last round's matrices can go."""

    forward: Forward
    fit: Fit
    scales: Floats
    transport: Transport | None
    is_settled: bool
    surely_glows: bool

    @classmethod
    def after(cls, done: Round, began: "_Guess | None" = None) -> "_Guess":
        forward, fit, change = next_forward(done)
        is_settled = bool(
            began and change < _SETTLED_CHANGE and _has_stayed(began.fit, fit, done.forward)
        )
        scales, surely_glows = done.likelihood.scales, done.search.surely_glows
        return cls(forward, fit, scales, done.transport, is_settled, surely_glows)


def next_forward(done: Round) -> tuple[Forward, Fit, float]:
    """The model at the optics that a round found, its sources, and the share by which that
    changes the readings.
    """
    forward, fit, likelihood = done.forward, done.best, done.likelihood
    variates, change = forward.variates, 0.0
    if any(each.of == nuisances.SPECTRUM for each in likelihood.nuisances):
        fit = done.typical
        values = done.nuisance_values()[: len(variates)]
        variates = values.clip(-_FARTHEST_VARIATE_SD, _FARTHEST_VARIATE_SD)
        change = _change(likelihood, variates - forward.variates)
    tumours = [it.ellipsoid for it in focal_of(fit.emitters) if forward.optics.has_own_tumours]
    if tumours or forward.tumours or change > _SETTLED_CHANGE:
        forward = Forward(forward.experiment, variates, tumours)
    return forward, fit, change


def infer(experiment: Experiment, room: Room, progress: Progress) -> tuple[Round, bool]:
    """The last round, and whether its fit is near enough to where its model was expanded."""
    steps = MOST_ROUNDS + 1
    progress("Searching", 0, steps)
    current = first_round(experiment, room)
    if current.best.emitters and experiment.prior.is_alive:
        current = rough_round(
            current.forward,
            current.best.emitters,
            current.best.light,
            room,
            current.search.surely_glows,
        )
    guess, done = _Guess.after(current), 0
    while current.best.emitters and not guess.is_settled and done < MOST_ROUNDS:
        progress("Searching", done := done + 1, steps)
        del current
        current = _full_round(guess, room)
        guess = _Guess.after(current, guess)
    progress("Searching", steps, steps)
    return current, guess.is_settled or not current.best.emitters


def first_round(experiment: Experiment, room: Room) -> Round:
    """With the optics as given. Without sources, nothing but the background can vary."""
    readings = experiment.readings
    forward = Forward(experiment, np.zeros(len(experiment.prior.variates)))
    unknown = [it for it in nuisances.of_the_camera(experiment, _FIRST_ERROR) if it.is_additive]
    lit = (readings.exitance_nw_per_mm2 - 2 * np.sqrt(readings.variance)).clip(0)
    likelihood = Likelihood(readings, _FIRST_ERROR, lit, unknown, np.ones(3))
    search = Search(Fitter(forward.responses, likelihood, room))
    fits = search.climb((), is_thorough=False)
    surely_glows = search.fitter.at(()).cost > fits[0].cost + _SURE_COST
    return Round(forward, replace(search, surely_glows=surely_glows), fits)


def rough_round(
    forward: Forward, emitters: Emitters, light: Floats, room: Room, surely_glows: bool
) -> Round:
    """It gives a first estimate of the optics, for little work."""
    responses, error = forward.responses, _for(forward, _ROUGH_ERROR)
    unknown = [
        *nuisances.of_the_animal(forward, expansion := forward.expand(emitters)),
        *of_the_anatomy(forward, expansion),
        *nuisances.of_the_sources(error, responses.mimics(emitters)),
    ]
    likelihood = _likelihood(forward, error, light, unknown, np.ones(3))
    search = Search(Fitter(responses, likelihood, room), surely_glows)
    return Round(forward, search, search.climb(emitters))


def _full_round(guess: _Guess, room: Room) -> Round:
    forward, transport = guess.forward, guess.transport
    expansion = forward.expand(guess.fit.emitters)
    if transport is None or not transport.serves(expansion.emitters):
        transport = Transport.around(forward, expansion)
    corrected = transport.correct(forward, expansion.emitters)
    emitters, responses = corrected.emitters, forward.responses
    mimics, error = responses.mimics(emitters), _for(forward, MEASURED)
    correction = np.exp(
        error.mean(corrected.refinement, mimics, forward.experiment.body.skin_mm)
        + nuisances.mean_blurring(forward, expansion)
    )
    unknown = [
        *nuisances.of_the_animal(forward, expansion),
        *of_the_anatomy(forward, expansion),
        *nuisances.of_the_sources(error, mimics, nuisances.transport_mm2(forward).max() ** 0.5),
        *nuisances.of_the_mesh(error, corrected.refinement, mimics),
    ]
    likelihood = _likelihood(forward, error, guess.fit.light, unknown, guess.scales)
    fitter = Fitter(replace(responses, correction=correction), likelihood, room)
    fit = fitter.refine(emitters)
    likelihood = likelihood.refitted(fit.light, fit.residual, fit.jacobian)
    search = Search(replace(fitter, likelihood=likelihood), guess.surely_glows)
    return Round(forward, search, search.climb(fit.emitters), transport, corrected.exitance)


def _for(forward: Forward, error: ModelError) -> ModelError:
    anatomy = forward.experiment.problem.uncertainty.anatomy
    return allowing_for_an_atlas(error) if anatomy and anatomy.organ_sds_mm else error


def _likelihood(
    forward: Forward, error: ModelError, light: Floats, unknown: Sequence[Nuisance], scales: Floats
) -> Likelihood:
    camera = nuisances.of_the_camera(forward.experiment, error)
    return Likelihood(forward.experiment.readings, error, light, [*unknown, *camera], scales)


def _change(likelihood: Likelihood, steps: Floats) -> float:
    """How far, as a share, these `steps` of the optics' variates move the readings."""
    effects = [each.effect for each in likelihood.nuisances[: len(steps)]]
    light = likelihood.expected
    change = steps @ np.reshape(effects, (-1, len(light)))
    return float(np.sqrt(np.average(change**2, weights=(light * likelihood.slope(light)) ** 2)))


def _has_stayed(began: Fit, ended: Fit, forward: Forward) -> bool:
    def places_mm(emitters: Emitters) -> Floats:
        # The radius matters only where it sets the extent of a tumour's own optics.
        rows = [
            [*it.centre_mm, it.radius_mm / 2 * bool(forward.tumours)] for it in focal_of(emitters)
        ]
        return np.reshape(rows, (-1, 4))

    moves_mm = np.linalg.norm(
        places_mm(ended.emitters)[:, None] - places_mm(began.emitters), axis=2
    )
    is_near = moves_mm.min(axis=1, initial=np.inf) < _SETTLED_MM
    if not forward.optics.is_alive:  # its first guess may hold a faint source that has since gone
        least_nw = _FAINT_SHARE * sum(each.power_nw for each in began.emitters)
        kept = replace(began, emitters=tuple(it for it in began.emitters if it.power_nw > least_nw))
        began = kept if kept.kinds == ended.kinds else began
    return began.kinds == ended.kinds and bool(is_near.all())
