"""One outer iteration: a search for the sources, and the forward model that follows from it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from reconstruction.inference.experiment.setting import Experiment
from reconstruction.inference.forward.model import ForwardModel
from reconstruction.inference.likelihood.marginal import Likelihood
from reconstruction.inference.likelihood.terms import (
    Terms,
    first_terms,
    surrogate_terms,
)
from reconstruction.inference.priors.names import Name
from reconstruction.inference.search.fitting import Fit, Fitter
from reconstruction.inference.search.greedy import Search
from reconstruction.inference.search.profile import Profile, profiles_of, typical
from reconstruction.inference.sources.emitter import Emitters, tumours_of
from reconstruction.types import Floats

CHANGE_TOLERANCE = 0.15
_DETECTION_COST = 100.0  # by which the first sources must beat the model with no source
_MAX_VARIATE_SD = 4.0


@dataclass(frozen=True, eq=False)
class Iteration:
    """One outer iteration. `fits` are the sets of sources that `fitter` tried, best first.

    If it is the last and the fit has not settled, `unsettled` are the sources of the one before.
    """

    forward: ForwardModel
    terms: Terms
    fitter: Fitter
    fits: list[Fit]
    has_signal: bool
    unsettled: Emitters = ()

    @property
    def experiment(self) -> Experiment:
        return self.forward.experiment

    @property
    def likelihood(self) -> Likelihood:
        return self.fitter.likelihood

    @property
    def best(self) -> Fit:
        return self.fits[0]

    @cached_property
    def profiles(self) -> dict[int, Profile]:
        return profiles_of(self.fitter, self.best)

    @cached_property
    def typical(self) -> Fit:
        """The best fit with each volume at its posterior mean: the next linearisation point."""
        return typical(self.fitter, self.best, self.profiles)

    def left_unsettled(self, earlier: Emitters) -> "Iteration":
        """A copy with those `unsettled` sources, which keeps the fits that were computed."""
        copy = replace(self, unsettled=earlier)
        vars(copy).update(profiles=self.profiles, typical=self.typical)
        return copy


def rough_iteration(forward: ForwardModel, *, fits_optics: bool = True) -> Iteration:
    """A search from no source, and then a first estimate of the optics."""
    first = first_iteration(forward)
    if (fit := first.best).emitters and fits_optics:
        return surrogate_iteration(first.forward, fit.emitters, fit.light, first.has_signal)
    return first


def first_iteration(forward: ForwardModel) -> Iteration:
    """Search with the optics as given."""
    readings, terms = forward.experiment.readings, first_terms(forward)
    lit = (readings.exitance_nw_per_mm2 - 2 * np.sqrt(readings.variance)).clip(0)
    fitter = Fitter(terms.responses, terms.likelihood(lit, np.ones(3)))
    fits = Search(fitter).maximise_evidence((), is_thorough=False)
    has_signal = fitter.at(()).cost > fits[0].cost + _DETECTION_COST
    return Iteration(forward, terms, fitter, fits, has_signal)


def surrogate_iteration(
    forward: ForwardModel, emitters: Emitters, light: Floats, has_signal: bool
) -> Iteration:
    """A cheap first estimate of the optics, from the uncorrected surrogate."""
    terms = surrogate_terms(forward, emitters)
    fitter = Fitter(terms.responses, terms.likelihood(light, np.ones(3)))
    fits = Search(fitter, has_signal).maximise_evidence(emitters)
    return Iteration(forward, terms, fitter, fits, has_signal)


def next_forward(
    done: Iteration, last_steps: Mapping[Name, float]
) -> tuple[ForwardModel, Fit, float]:
    """The model at the fitted optics, the sources, and the relative change of the readings.

    If that model would undo the `last_steps`, it has overshot, and so goes only half as far.
    """
    forward, fit = done.forward, done.best
    variates, change = forward.variates, 0.0
    if done.terms.emitters:  # without any, the optics were not linearised
        fit = done.typical
        variates = variates_at(done.experiment, done.likelihood.nuisance_means(fit.residual))
        steps = steps_between(forward, variates)
        change = _change(done.likelihood, steps)
        if sum(step * last_steps.get(name, 0) for name, step in steps.items()) < 0:
            variates = {name: variates[name] - step / 2 for name, step in steps.items()}
    tumours = tumours_of(fit.emitters) if forward.optics.has_tumour_optics else []
    if tumours or forward.tumours or change > CHANGE_TOLERANCE:
        forward = ForwardModel(forward.experiment, variates, tumours)
    return forward, fit, change


def variates_at(experiment: Experiment, means: Mapping[Name, float]) -> dict[Name, float]:
    """The `means` of the nuisances that the forward model holds, kept within a plausible range."""
    names = [each.name for each in experiment.optics.variates]
    names += experiment.organ_names
    return {it: float(np.clip(means.get(it, 0), -_MAX_VARIATE_SD, _MAX_VARIATE_SD)) for it in names}


def steps_between(forward: ForwardModel, variates: Mapping[Name, float]) -> dict[Name, float]:
    return {name: value - forward.variates.get(name, 0) for name, value in variates.items()}


def _change(likelihood: Likelihood, steps: Mapping[Name, float]) -> float:
    """The root-mean-square relative change of the readings from these `steps` of the nuisances."""
    light = likelihood.expected
    change = sum((step * likelihood.effects[name] for name, step in steps.items()), 0 * light)
    return float(np.sqrt(np.average(change**2, weights=(light * likelihood.slope(light)) ** 2)))
