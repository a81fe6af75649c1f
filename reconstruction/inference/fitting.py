"""The most probable values of a given set of sources, and the evidence for that set."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from reconstruction.inference.emitters import CENTRE, Emitters, Focal, focal_of, moved, spans_of
from reconstruction.inference.likelihood import Likelihood
from reconstruction.inference.responses import Responses
from reconstruction.inference.room import Room
from reconstruction.types import Floats

_MOST_STEPS = 30
_HOPE = 2.0  # how far the cost may yet fall, over what one full step promises
_SETTLED = 0.1  # in −2 ln probability
_LONGEST_STEP = {10: np.r_[1.5, [2.0] * 3, 0.5, [0.25] * 5], 1: np.array([1.5])}
_POWER_RANGE = math.log(1000)  # the prior is flat in ln power, over about this range
# −2 ln of the prior odds of a source. The first, and any that is faint beside the brightest, needs
# very strong evidence, since noise or the model's error could have made it.
_DOUBTFUL_COST, _BRIGHT_COST, _FAINT_SHARE = 15.0, 5.0, 0.2


@dataclass(frozen=True, eq=False)
class Fit:
    """`emitters` have V values in all, and give the readings `light` (M,).

    `residual` (M,) and `jacobian` (V, M) are whitened. `misfit` is −2 ln of likelihood times prior.
    `descent` (V,) is minus half its gradient, and `precision` (V, V) is half its Hessian.
    `count_cost` is −2 ln of the prior of so many sources. `protrusion` is the part of `misfit`
    that keeps them within the body.
    """

    emitters: Emitters
    light: Floats
    residual: Floats
    jacobian: Floats
    misfit: float
    descent: Floats
    precision: Floats
    count_cost: float = 0.0
    protrusion: float = 0.0

    @cached_property
    def cost(self) -> float:
        """−2 ln of the posterior probability of such sources, by Laplace's approximation."""
        occam = float(np.linalg.slogdet(self.precision / (2 * math.pi))[1])
        return self.misfit + occam + self.count_cost

    @property
    def kinds(self) -> tuple[int, ...]:
        """Equal for the same organs and the same number of focal sources."""
        return tuple(sorted(-1 if isinstance(it, Focal) else it.tissue for it in self.emitters))


@dataclass(frozen=True, eq=False)
class Fitter:
    responses: Responses
    likelihood: Likelihood
    room: Room

    def at(self, emitters: Emitters) -> Fit:
        lights = [self.responses.light(each) for each in emitters]
        light = sum((each.readings for each in lights), np.zeros(len(self.likelihood.knee)))
        derivatives = np.vstack([np.zeros((0, len(light))), *(it.derivatives for it in lights)])
        residual, factors = self.likelihood.compare(light)
        residual, light = residual.astype(float), light * factors
        slope = factors * self.likelihood.slope(light)
        jacobian = self.likelihood.whitened(derivatives * slope).astype(float)
        misfit, descent, precision = residual @ residual, jacobian @ residual, jacobian @ jacobian.T
        for emitter, own, span in zip(emitters, lights, spans_of(emitters), strict=True):
            cost, gradient, curvature = emitter.prior()
            # A flat prior still has a width, which bounds what the light leaves unknown.
            ranges = np.r_[_POWER_RANGE, self.room.choices(emitter)]
            curvature[: len(ranges)] += 2 * math.pi / ranges[: len(curvature)] ** 2
            outwards = own.protrusion_derivatives
            misfit += cost + 2 * np.log(ranges).sum()
            descent[span] -= gradient + outwards @ own.protrusion
            precision[span, span] += np.diag(curvature) + outwards @ outwards.T
        count_cost = _count_cost([it.readings @ self.likelihood.readings.areas for it in lights])
        further = min(len(focal_of(emitters)), max(len(emitters) - 1, 0))
        count_cost += further * self.likelihood.error.further_source_cost
        protrusion = sum(float(it.protrusion @ it.protrusion) for it in lights)
        posterior = float(misfit + protrusion), descent, precision
        return Fit(emitters, light, residual, jacobian, *posterior, count_cost, protrusion)

    def refine(
        self,
        start: Emitters | Fit,
        steps: int = _MOST_STEPS,
        held: Sequence[int] = (),
        bar: float = math.inf,
    ) -> Fit:
        """By Levenberg-Marquardt. The values at the places `held` do not move.

        It gives up once the cost seems sure to stay above `bar`.
        """
        fit, damping = start if isinstance(start, Fit) else self.at(start), 0.0
        if not fit.emitters:
            return fit
        free = np.setdiff1d(np.arange(len(fit.descent)), held)
        longest = np.concatenate([_LONGEST_STEP[len(it.values)] for it in fit.emitters])[free]
        for _ in range(steps):
            precision, descent = fit.precision[np.ix_(free, free)], fit.descent[free]
            while True:
                part = np.linalg.solve(precision + np.diag(damping / longest**2), descent)
                if (abs(part) <= longest).all():
                    break
                damping = 3 * damping + 0.3
            hope = _HOPE * descent @ np.linalg.solve(precision, descent)
            if not part @ descent > _SETTLED or fit.cost - hope > bar:
                break
            step = np.zeros(len(fit.descent))
            step[free] = part
            trial = self.at(self._within_room(moved(fit.emitters, step)))
            if trial.misfit < fit.misfit:
                gain, fit, damping = fit.misfit - trial.misfit, trial, damping / 4
                if gain < _SETTLED:
                    break
            else:
                damping = max(4 * damping, 2 * part @ descent / np.sum((part / longest) ** 2))
        return fit

    def _within_room(self, emitters: Emitters) -> Emitters:
        for each in focal_of(emitters):
            each.values[CENTRE] = self.room.nearest_mm(each.centre_mm)
        return emitters


def _count_cost(totals: Sequence[Floats]) -> float:
    """For sources that give these `totals` of light."""
    if not totals:
        return 0.0
    shares = np.sort(totals)[:-1] / (np.max(totals) + 1e-300)
    faintness = 1 / (1 + (shares / _FAINT_SHARE) ** 4)
    return _DOUBTFUL_COST + float(
        np.sum(_BRIGHT_COST + faintness * (_DOUBTFUL_COST - _BRIGHT_COST))
    )
