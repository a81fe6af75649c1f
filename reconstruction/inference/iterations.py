"""The outer iteration: search for the sources, then linearise the forward model about them."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from reconstruction.inference import nuisances
from reconstruction.inference.anatomy import anatomy_nuisances
from reconstruction.inference.emitters import Emitters, focal_of
from reconstruction.inference.fitting import Fit, Fitter
from reconstruction.inference.forward import Experiment, ForwardModel
from reconstruction.inference.likelihood import Likelihood, Nuisance
from reconstruction.inference.model_error import MEASURED, ModelError, with_atlas_errors
from reconstruction.inference.posterior import Profile, profiles_of, typical
from reconstruction.inference.refined_model import RefinedModel
from reconstruction.inference.search import Search
from reconstruction.inference.search_space import SearchSpace
from reconstruction.types import Floats, Progress

MAX_ITERATIONS = 3
# The surrogate's errors are larger before the optics are linearised, and before it is corrected.
# These two error models only guide the first searches; the measured one then takes over.
_FIRST_ERROR = replace(
    MEASURED, white_sd=0.25, near_sd=0.15, far_sd=0.1, growth=0, attenuation_sd=0
)
_SURROGATE_ERROR = replace(
    MEASURED, band_sd=0.08, white_sd=0.04, near_sd=0.07, far_sd=0.06, size_sd_mm2=3, size_sd=0.5
)
_CHANGE_TOLERANCE, _POSITION_TOLERANCE_MM = 0.15, 0.45
_DETECTION_COST = 100.0  # by which the first sources must beat the model with no source
_FAINT_SHARE = 0.05
_MAX_VARIATE_SD = 4.0


@dataclass(frozen=True, eq=False)
class Iteration:
    """One outer iteration. `fits` are the sets of sources that `search` tried, best first.

    `exitance` is that of the sources with which the iteration began, for each band, at the nodes
    (N,) of the `refined_model`.
    """

    forward: ForwardModel
    search: Search
    fits: list[Fit]
    refined_model: RefinedModel | None = None
    exitance: dict[str, Floats] = field(default_factory=dict)

    @property
    def best(self) -> Fit:
        return self.fits[0]

    @cached_property
    def profiles(self) -> dict[int, Profile]:
        return profiles_of(self.search.fitter, self.best)

    @cached_property
    def typical(self) -> Fit:
        """The best fit with each volume at its posterior mean: the next linearisation point."""
        return typical(self.search.fitter, self.best, self.profiles)

    @property
    def likelihood(self) -> Likelihood:
        return self.search.fitter.likelihood

    def nuisance_values(self) -> Floats:
        """The nuisances' posterior means, in standard deviations of their priors."""
        return np.asarray(self.likelihood.nuisance_gain @ self.typical.residual)


@dataclass(frozen=True, eq=False)
class _State:
    """What one iteration passes to the next, so that its large matrices can be freed."""

    forward: ForwardModel
    fit: Fit
    scales: Floats
    refined_model: RefinedModel | None
    is_converged: bool
    has_signal: bool

    @classmethod
    def after(cls, done: Iteration, began: "_State | None" = None) -> "_State":
        forward, fit, change = next_forward(done)
        is_converged = bool(
            began
            and change < _CHANGE_TOLERANCE
            and _sources_converged(began.fit, fit, done.forward)
        )
        scales, has_signal = done.likelihood.scales, done.search.has_signal
        return cls(forward, fit, scales, done.refined_model, is_converged, has_signal)


def next_forward(done: Iteration) -> tuple[ForwardModel, Fit, float]:
    """The model at the fitted optics, the sources, and the relative change of the readings."""
    forward, fit, likelihood = done.forward, done.best, done.likelihood
    variates, change = forward.variates, 0.0
    if any(each.of == nuisances.SPECTRUM for each in likelihood.nuisances):
        fit = done.typical
        values = done.nuisance_values()[: len(variates)]
        variates = values.clip(-_MAX_VARIATE_SD, _MAX_VARIATE_SD)
        change = _change(likelihood, variates - forward.variates)
    tumours = [it.ellipsoid for it in focal_of(fit.emitters) if forward.optics.has_tumour_optics]
    if tumours or forward.tumours or change > _CHANGE_TOLERANCE:
        forward = ForwardModel(forward.experiment, variates, tumours)
    return forward, fit, change


def infer(experiment: Experiment, space: SearchSpace, progress: Progress) -> tuple[Iteration, bool]:
    """The last iteration, and whether its fit is close enough to its linearisation point."""
    steps = MAX_ITERATIONS + 1
    progress("Searching", 0, steps)
    current = first_iteration(experiment, space)
    if current.best.emitters and experiment.prior.is_in_vivo:
        current = surrogate_iteration(
            current.forward,
            current.best.emitters,
            current.best.light,
            space,
            current.search.has_signal,
        )
    state, done = _State.after(current), 0
    while current.best.emitters and not state.is_converged and done < MAX_ITERATIONS:
        progress("Searching", done := done + 1, steps)
        del current
        current = _full_iteration(state, space)
        state = _State.after(current, state)
    progress("Searching", steps, steps)
    return current, state.is_converged or not current.best.emitters


def first_iteration(experiment: Experiment, space: SearchSpace) -> Iteration:
    """Search with the optics as given. The background is the only nuisance without a source."""
    readings = experiment.readings
    forward = ForwardModel(experiment, np.zeros(len(experiment.prior.variates)))
    unknown = [it for it in nuisances.camera_nuisances(experiment, _FIRST_ERROR) if it.is_additive]
    lit = (readings.exitance_nw_per_mm2 - 2 * np.sqrt(readings.variance)).clip(0)
    likelihood = Likelihood(readings, _FIRST_ERROR, lit, unknown, np.ones(3))
    search = Search(Fitter(forward.responses, likelihood, space))
    fits = search.maximise_evidence((), is_thorough=False)
    has_signal = search.fitter.at(()).cost > fits[0].cost + _DETECTION_COST
    return Iteration(forward, replace(search, has_signal=has_signal), fits)


def surrogate_iteration(
    forward: ForwardModel, emitters: Emitters, light: Floats, space: SearchSpace, has_signal: bool
) -> Iteration:
    """A cheap first estimate of the optics, from the uncorrected surrogate."""
    responses, error = forward.responses, _error_model(forward, _SURROGATE_ERROR)
    unknown = [
        *nuisances.subject_nuisances(forward, linearisation := forward.linearise(emitters)),
        *anatomy_nuisances(forward, linearisation),
        *nuisances.source_nuisances(error, responses.source_derivatives(emitters)),
    ]
    likelihood = _likelihood(forward, error, light, unknown, np.ones(3))
    search = Search(Fitter(responses, likelihood, space), has_signal)
    return Iteration(forward, search, search.maximise_evidence(emitters))


def _full_iteration(state: _State, space: SearchSpace) -> Iteration:
    forward, refined_model = state.forward, state.refined_model
    linearisation = forward.linearise(state.fit.emitters)
    if refined_model is None or not refined_model.is_valid_for(linearisation.emitters):
        refined_model = RefinedModel.around(forward, linearisation)
    corrected = refined_model.correct(forward, linearisation.emitters)
    emitters, responses = corrected.emitters, forward.responses
    source_derivatives, error = (
        responses.source_derivatives(emitters),
        _error_model(forward, MEASURED),
    )
    correction = np.exp(
        error.mean(corrected.refinement, source_derivatives, forward.experiment.body.skin_mm)
        + nuisances.mean_blurring(forward, linearisation)
    )
    unknown = [
        *nuisances.subject_nuisances(forward, linearisation),
        *anatomy_nuisances(forward, linearisation),
        *nuisances.source_nuisances(
            error, source_derivatives, nuisances.transport_mm2(forward).max() ** 0.5
        ),
        *nuisances.mesh_nuisances(error, corrected.refinement, source_derivatives),
    ]
    likelihood = _likelihood(forward, error, state.fit.light, unknown, state.scales)
    fitter = Fitter(replace(responses, correction=correction), likelihood, space)
    fit = fitter.refine(emitters)
    likelihood = likelihood.refitted(fit.light, fit.residual, fit.jacobian)
    search = Search(replace(fitter, likelihood=likelihood), state.has_signal)
    return Iteration(
        forward, search, search.maximise_evidence(fit.emitters), refined_model, corrected.exitance
    )


def _error_model(forward: ForwardModel, error: ModelError) -> ModelError:
    anatomy = forward.experiment.problem.uncertainty.anatomy
    return with_atlas_errors(error) if anatomy and anatomy.organ_sds_mm else error


def _likelihood(
    forward: ForwardModel,
    error: ModelError,
    light: Floats,
    unknown: Sequence[Nuisance],
    scales: Floats,
) -> Likelihood:
    camera = nuisances.camera_nuisances(forward.experiment, error)
    return Likelihood(forward.experiment.readings, error, light, [*unknown, *camera], scales)


def _change(likelihood: Likelihood, steps: Floats) -> float:
    """The root-mean-square relative change of the readings from these `steps` of the variates."""
    effects = [each.effect for each in likelihood.nuisances[: len(steps)]]
    light = likelihood.expected
    change = steps @ np.reshape(effects, (-1, len(light)))
    return float(np.sqrt(np.average(change**2, weights=(light * likelihood.slope(light)) ** 2)))


def _sources_converged(began: Fit, ended: Fit, forward: ForwardModel) -> bool:
    def places_mm(emitters: Emitters) -> Floats:
        # The radius matters only where it sets the extent of a tumour's own optics.
        rows = [
            [*it.centre_mm, it.radius_mm / 2 * bool(forward.tumours)] for it in focal_of(emitters)
        ]
        return np.reshape(rows, (-1, 4))

    moves_mm = np.linalg.norm(
        places_mm(ended.emitters)[:, None] - places_mm(began.emitters), axis=2
    )
    is_near = moves_mm.min(axis=1, initial=np.inf) < _POSITION_TOLERANCE_MM
    # Its first fit may hold a faint source that was later removed.
    if not forward.optics.is_in_vivo:
        least_nw = _FAINT_SHARE * sum(each.power_nw for each in began.emitters)
        kept = replace(began, emitters=tuple(it for it in began.emitters if it.power_nw > least_nw))
        began = kept if kept.kinds == ended.kinds else began
    return began.kinds == ended.kinds and bool(is_near.all())
