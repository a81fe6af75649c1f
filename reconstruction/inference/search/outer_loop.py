"""Search for the sources and linearise the forward model about them, until both settle."""

from collections.abc import Mapping
from dataclasses import dataclass

from reconstruction.inference.adjustments import listed
from reconstruction.inference.experiment.setting import Experiment
from reconstruction.inference.forward.model import ForwardModel
from reconstruction.inference.forward.refined_model import RefinedModel
from reconstruction.inference.likelihood.terms import (
    full_terms,
)
from reconstruction.inference.priors.names import Name
from reconstruction.inference.search.convergence import close_rivals, has_stayed, is_within_bars
from reconstruction.inference.search.fitting import Fit, Fitter
from reconstruction.inference.search.greedy import Search
from reconstruction.inference.search.iterations import (
    CHANGE_TOLERANCE,
    Iteration,
    next_forward,
    rough_iteration,
    steps_between,
)
from reconstruction.inference.search.other_side import OtherSide, other_side_of
from reconstruction.inference.sources.emitter import Emitters
from reconstruction.types import Floats, Progress

MAX_ITERATIONS = 4


@dataclass(frozen=True, eq=False)
class _State:
    """What one iteration passes to the next, so that its large matrices can be freed."""

    forward: ForwardModel
    fit: Fit
    listed: Emitters
    steps: Mapping[Name, float]
    scales: Floats
    refined_model: RefinedModel | None
    is_converged: bool
    has_signal: bool

    @classmethod
    def after(cls, done: Iteration, began: "_State | None" = None) -> "_State":
        forward, fit, change = next_forward(done, began.steps if began else {})
        responses, is_converged = done.fitter.responses, False
        own = listed(fit.lesions, responses)
        if began:
            is_stationary = change < CHANGE_TOLERANCE and has_stayed(began.fit, fit, done.forward)
            # The optics and the organs may go on trading places long after the answer has settled.
            is_settled = bool(began.refined_model) and any(
                is_within_bars(began.listed, listed(it.lesions, responses), it, forward)
                for it in (fit, *close_rivals(done.fits))
            )
            is_converged = is_stationary or is_settled
        steps = steps_between(done.forward, forward.variates) if began else {}
        scales, refined_model = done.likelihood.scales, done.terms.refined_model
        return cls(forward, fit, own, steps, scales, refined_model, is_converged, done.has_signal)


def infer(experiment: Experiment, progress: Progress) -> tuple[Iteration, bool, OtherSide | None]:
    """The last iteration, and whether its fit is close enough to its linearisation point."""
    steps = MAX_ITERATIONS + 1
    progress("Searching", 0, steps)
    current = rough_iteration(ForwardModel(experiment), fits_optics=experiment.optics.is_in_vivo)
    other_side = other_side_of(current)
    state, done, found, earlier = _State.after(current), 0, [], Emitters()
    while current.best.emitters and not state.is_converged and done < MAX_ITERATIONS:
        progress("Searching", done := done + 1, steps)
        del current
        current = _full_iteration(state)
        earlier, state = state.listed, _State.after(current, state)
        found.append(current.best.kinds)
        # If it alternates between two answers, it ends on the one with fewer sources.
        is_cycle = bool(found[2:]) and found[-1] == found[-3] != found[-2]
        if is_cycle and found[-1].total() <= found[-2].total():
            break
    progress("Searching", steps, steps)
    if state.is_converged or not current.best.emitters:
        return current, True, other_side
    return current.left_unsettled(earlier), False, other_side


def _full_iteration(state: _State) -> Iteration:
    terms = full_terms(state.forward, state.fit.emitters, state.refined_model)
    likelihood = terms.likelihood(state.fit.light, state.scales)
    fit = Fitter(terms.responses, likelihood).refine(terms.emitters)
    fitter = Fitter(terms.responses, likelihood.refitted(fit.light, fit.residual, fit.absorbed))
    fits = Search(fitter, state.has_signal).maximise_evidence(fit.emitters)
    return Iteration(state.forward, terms, fitter, fits, state.has_signal)
