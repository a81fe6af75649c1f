"""The maximum a posteriori fit of a given set of sources, and the evidence for that set."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from reconstruction.inference.experiment.responses import Responses
from reconstruction.inference.experiment.setting import Experiment
from reconstruction.inference.likelihood.marginal import Likelihood
from reconstruction.inference.sources.emitter import (
    POWER,
    Emitter,
    Emitters,
    light_of,
    moved,
    spans_of,
)
from reconstruction.inference.sources.lobed import lesions_of
from reconstruction.types import Floats

_MAX_STEPS = 30
# A bound on the cost's further fall, in units of one Gauss-Newton step's.
_MAX_DECREASE_FACTOR = 2.0
_COST_TOLERANCE = 0.1  # in −2 ln probability


@dataclass(frozen=True, eq=False)
class Fit:
    """The posterior at one set of `emitters`, which have V values and predict `light` (M,).

    `residual` (M,) and `jacobian` (V, M) are whitened. `objective` is −2 ln of likelihood times
    prior. `negative_gradient` (V,) and the Gauss-Newton `precision` (V, V) are those of half the
    objective. `count_cost` is −2 ln of the prior on the number of sources. `protrusion` is the
    penalty, included in `objective`, that keeps them inside the body. `lesions` are the sources as
    they are listed, with the lobes of each tumour joined.
    """

    emitters: Emitters
    lesions: Emitters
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

    @cached_property
    def covariance(self) -> Floats:
        return np.linalg.inv(self.precision)

    def power_slopes(self, lesion: Emitter) -> Floats:
        """(V,): the derivatives of the logarithm of a listed source's power."""
        slopes = np.zeros(len(self.precision))
        for each, span in zip(self.emitters, spans_of(self.emitters), strict=True):
            slopes[span.start + POWER] = each.power_nw * (each in lesion.parts)
        return np.asarray(slopes / slopes.sum())

    @cached_property
    def absorbed(self) -> Floats:
        """(V, M): a square root of the hat matrix, which gives the part of a residual it fits."""
        lower = np.linalg.cholesky(self.precision)
        return np.asarray(linalg.solve_triangular(lower, self.jacobian, lower=True))

    @property
    def kinds(self) -> Counter[tuple[str, int | None]]:
        """Equal for sets of sources that differ only in their values."""
        return Counter(each.identity for each in self.emitters)


@dataclass(frozen=True, eq=False)
class Fitter:
    responses: Responses
    likelihood: Likelihood

    @property
    def experiment(self) -> Experiment:
        return self.responses.experiment

    def at(self, emitters: Emitters) -> Fit:
        lights = [light_of(each, self.responses) for each in emitters]
        light = sum((each.readings for each in lights), np.zeros(len(self.likelihood.knee)))
        derivatives = np.vstack([np.zeros((0, len(light))), *(it.derivatives for it in lights)])
        residual, factors = self.likelihood.compare(light)
        residual, light = residual.astype(float), light * factors
        slope = factors * self.likelihood.slope(light)
        jacobian = self.likelihood.whitened(derivatives * slope).astype(float)
        objective, negative_gradient = residual @ residual, jacobian @ residual
        precision, ln_range = jacobian @ jacobian.T, math.log(self.experiment.priors.power_range)
        for emitter, own, span in zip(emitters, lights, spans_of(emitters), strict=True):
            cost, gradient, curvature = emitter.prior(self.experiment)
            # A flat prior still has a finite width, which bounds the variance that the data leave.
            curvature[POWER] += 2 * math.pi / ln_range**2
            objective += cost + 2 * math.log(ln_range)
            negative_gradient[span] -= gradient + own.outwards @ own.protrusion
            precision[span, span] += np.diag(curvature) + own.outwards @ own.outwards.T
        lesions = lesions_of(emitters) if self.experiment.optics.is_in_vivo else emitters
        by_emitter = {each: own.readings for each, own in zip(emitters, lights, strict=True)}
        count_cost = self._count_cost(lesions, by_emitter)
        protrusion = sum(float(it.protrusion @ it.protrusion) for it in lights)
        posterior = float(objective + protrusion), negative_gradient, precision
        return Fit(emitters, lesions, light, residual, jacobian, *posterior, count_cost, protrusion)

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
        max_step = np.array([step for it in fit.emitters for step in it.max_steps.values()])[free]
        for _ in range(steps):
            precision, downhill = fit.precision[np.ix_(free, free)], fit.negative_gradient[free]
            while True:
                part = np.linalg.solve(precision + np.diag(damping / max_step**2), downhill)
                if not (abs(part) > max_step).any():
                    break
                damping = 3 * damping + 0.3
            max_decrease = _MAX_DECREASE_FACTOR * downhill @ np.linalg.solve(precision, downhill)
            if not part @ downhill > _COST_TOLERANCE or fit.cost - max_decrease > cost_limit:
                break
            step = np.zeros(len(fit.negative_gradient))
            step[free] = part
            space = self.experiment.space
            trial = self.at(tuple(each.confined(space) for each in moved(fit.emitters, step)))
            if trial.objective < fit.objective:
                gain, fit, damping = fit.objective - trial.objective, trial, damping / 4
                if gain < _COST_TOLERANCE:
                    break
            else:
                damping = max(4 * damping, 2 * part @ downhill / np.sum((part / max_step) ** 2))
        return fit

    def _count_cost(self, lesions: Emitters, lights: Mapping[Emitter, Floats]) -> float:
        """−2 ln of the prior on the number of sources, given each fitted one's readings (M,)."""
        priors, areas = self.experiment.priors, self.experiment.readings.areas
        if len(lights) < 2:
            return len(lights) * priors.faint_source_cost
        own = np.array([sum(lights[part] for part in each.parts) for each in lesions]).clip(1e-300)
        totals = own @ areas
        lesser = np.argsort(totals)[:-1]
        faint, bright = priors.faint_source_cost, priors.bright_source_cost
        costs = bright + (faint - bright) * _below(totals / totals.max(), priors.faint_share)
        if self.experiment.anatomy.atlas_fitted_to:
            # An organ that the atlas lacks, such as a full bladder, can only redistribute light.
            dominances = (own * (own / own.sum(axis=0))) @ areas / totals
            costs += priors.outshone_source_cost * _below(dominances, priors.outshone_share)
        # A further lobe lies against the first, and not anywhere, as its own prior has it.
        lobe = priors.lobe_cost - 6 * math.log(self.experiment.space.side_mm / priors.lobe_room_mm)
        lobes = (len(lights) - len(lesions)) * lobe
        return faint + float(costs[lesser].sum()) + lobes


def _below(values: Floats, level: float) -> Floats:
    """A smooth step, from 1 well below that level to 0 well above it."""
    return np.asarray(1 / (1 + (values / level) ** 4))
