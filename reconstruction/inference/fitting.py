"""The maximum a posteriori fit of a given set of sources, and the evidence for that set."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from reconstruction.inference.emitters import CENTRE, Emitters, Focal, focal_of, moved, spans_of
from reconstruction.inference.likelihood import Likelihood
from reconstruction.inference.responses import Responses
from reconstruction.inference.search_space import SearchSpace
from reconstruction.types import Floats

_MAX_STEPS = 30
# A bound on the cost's further fall, in units of one Gauss-Newton step's.
_MAX_DECREASE_FACTOR = 2.0
_COST_TOLERANCE = 0.1  # in −2 ln probability
_MAX_STEP = {10: np.r_[1.5, [2.0] * 3, 0.5, [0.25] * 5], 1: np.array([1.5])}
_POWER_RANGE = math.log(1000)  # the prior is flat in ln power, over about this range
# −2 ln of the prior odds of a source. The first source, and any that is faint beside the brightest,
# needs very strong evidence, since noise or model error could have produced it.
_FAINT_COST, _BRIGHT_COST, _FAINT_SHARE = 15.0, 5.0, 0.2


@dataclass(frozen=True, eq=False)
class Fit:
    """The posterior at one set of `emitters`, which have V values and predict `light` (M,).

    `residual` (M,) and `jacobian` (V, M) are whitened. `objective` is −2 ln of likelihood times
    prior. `negative_gradient` (V,) and the Gauss-Newton `precision` (V, V) are those of half the
    objective. `count_cost` is −2 ln of the prior on the number of sources. `protrusion` is the
    penalty, included in `objective`, that keeps them inside the body.
    """

    emitters: Emitters
    light: Floats
    residual: Floats
    jacobian: Floats
    objective: float
    negative_gradient: Floats
    precision: Floats
    count_cost: float = 0.0
    protrusion: float = 0.0

    @cached_property
    def cost(self) -> float:
        """−2 ln of the posterior probability of this set, by Laplace's approximation."""
        occam = float(np.linalg.slogdet(self.precision / (2 * math.pi))[1])
        return self.objective + occam + self.count_cost

    @property
    def kinds(self) -> tuple[int, ...]:
        """Equal for the same organs and the same number of focal sources."""
        return tuple(sorted(-1 if isinstance(it, Focal) else it.tissue for it in self.emitters))


@dataclass(frozen=True, eq=False)
class Fitter:
    responses: Responses
    likelihood: Likelihood
    space: SearchSpace

    def at(self, emitters: Emitters) -> Fit:
        lights = [self.responses.light(each) for each in emitters]
        light = sum((each.readings for each in lights), np.zeros(len(self.likelihood.knee)))
        derivatives = np.vstack([np.zeros((0, len(light))), *(it.derivatives for it in lights)])
        residual, factors = self.likelihood.compare(light)
        residual, light = residual.astype(float), light * factors
        slope = factors * self.likelihood.slope(light)
        jacobian = self.likelihood.whitened(derivatives * slope).astype(float)
        objective, negative_gradient, precision = (
            residual @ residual,
            jacobian @ residual,
            jacobian @ jacobian.T,
        )
        for emitter, own, span in zip(emitters, lights, spans_of(emitters), strict=True):
            cost, gradient, curvature = emitter.prior()
            # A flat prior still has a finite width, which bounds the variance that the data leave.
            ranges = np.r_[_POWER_RANGE, self.space.prior_ranges(emitter)]
            curvature[: len(ranges)] += 2 * math.pi / ranges[: len(curvature)] ** 2
            outwards = own.protrusion_derivatives
            objective += cost + 2 * np.log(ranges).sum()
            negative_gradient[span] -= gradient + outwards @ own.protrusion
            precision[span, span] += np.diag(curvature) + outwards @ outwards.T
        count_cost = _count_cost([it.readings @ self.likelihood.readings.areas for it in lights])
        further = min(len(focal_of(emitters)), max(len(emitters) - 1, 0))
        count_cost += further * self.likelihood.error.further_source_cost
        protrusion = sum(float(it.protrusion @ it.protrusion) for it in lights)
        posterior = float(objective + protrusion), negative_gradient, precision
        return Fit(emitters, light, residual, jacobian, *posterior, count_cost, protrusion)

    def refine(
        self,
        start: Emitters | Fit,
        steps: int = _MAX_STEPS,
        fixed: Sequence[int] = (),
        cost_limit: float = math.inf,
    ) -> Fit:
        """Minimise the objective by Levenberg-Marquardt, without changing the `fixed` values.

        It stops early once the cost seems certain to stay above `cost_limit`.
        """
        fit, damping = start if isinstance(start, Fit) else self.at(start), 0.0
        if not fit.emitters:
            return fit
        free = np.setdiff1d(np.arange(len(fit.negative_gradient)), fixed)
        max_step = np.concatenate([_MAX_STEP[len(it.values)] for it in fit.emitters])[free]
        for _ in range(steps):
            precision, negative_gradient = (
                fit.precision[np.ix_(free, free)],
                fit.negative_gradient[free],
            )
            while True:
                part = np.linalg.solve(
                    precision + np.diag(damping / max_step**2), negative_gradient
                )
                if (abs(part) <= max_step).all():
                    break
                damping = 3 * damping + 0.3
            max_decrease = (
                _MAX_DECREASE_FACTOR
                * negative_gradient
                @ np.linalg.solve(precision, negative_gradient)
            )
            if (
                not part @ negative_gradient > _COST_TOLERANCE
                or fit.cost - max_decrease > cost_limit
            ):
                break
            step = np.zeros(len(fit.negative_gradient))
            step[free] = part
            trial = self.at(self._within_region(moved(fit.emitters, step)))
            if trial.objective < fit.objective:
                gain, fit, damping = fit.objective - trial.objective, trial, damping / 4
                if gain < _COST_TOLERANCE:
                    break
            else:
                damping = max(
                    4 * damping, 2 * part @ negative_gradient / np.sum((part / max_step) ** 2)
                )
        return fit

    def _within_region(self, emitters: Emitters) -> Emitters:
        for each in focal_of(emitters):
            each.values[CENTRE] = self.space.nearest_mm(each.centre_mm)
        return emitters


def _count_cost(totals: Sequence[Floats]) -> float:
    """−2 ln of the prior on the number of sources, given each one's total light."""
    if not totals:
        return 0.0
    shares = np.sort(totals)[:-1] / (np.max(totals) + 1e-300)
    faintness = 1 / (1 + (shares / _FAINT_SHARE) ** 4)
    return _FAINT_COST + float(np.sum(_BRIGHT_COST + faintness * (_FAINT_COST - _BRIGHT_COST)))
