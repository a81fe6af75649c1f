"""Sample the posterior of each source.

The light often says little about a small source's size, so its posterior is far from Gaussian. The
radius is therefore profiled on a grid, and all the other parameters are integrated out by Laplace's
approximation at each grid point.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from reconstruction.inference.adjustments import tempered
from reconstruction.inference.search.fitting import Fit, Fitter
from reconstruction.inference.sources.emitter import Emitters, moved, spans_of
from reconstruction.parallel import parallel_map
from reconstruction.types import Floats

DRAWS = 2000
_STEP_MM = 0.08, 0.55  # the least and the most
_NEGLIGIBLE = 7.0  # in cost
_MAX_RADII = 12  # on each side
_REFITTING_STEPS = 2


@dataclass(frozen=True, eq=False)
class Profile:
    """The posterior of one source's radius, on a grid of K radii.

    Each has its best fit, the interval of radii that it stands for in `spans_mm` (K, 2), and its
    probability in `weights` (K,).
    """

    fits: list[Fit]
    spans_mm: Floats
    weights: Floats

    @classmethod
    def of(cls, fitter: Fitter, fit: Fit, index: int) -> "Profile":
        fixed = _size_of(fit, index)
        sd_mm = fit.emitters[index].radius_mm * math.sqrt(fit.covariance[fixed, fixed])
        step_mm = float(np.clip(sd_mm, *_STEP_MM))
        below, above = parallel_map(partial(_scan_radius, fitter, fit, index), [-step_mm, step_mm])
        fits = [*below[::-1], fit, *above]
        radii_mm = np.exp([_ln_radius(each, index) for each in fits])
        spans_mm = radii_mm[:, None] + [-step_mm / 2, step_mm / 2]
        if radii_mm[0] < 1.25 * step_mm:
            spans_mm[0, 0] = 0
        costs = np.array([_cost_at_radius(fitter, each, index) for each in fits])
        weights = np.exp((costs.min() - costs) / 2) * np.diff(spans_mm)[:, 0]
        return cls(fits, spans_mm, weights / weights.sum())


def profiles_of(fitter: Fitter, fit: Fit) -> dict[int, Profile]:
    """The profile of each source that has a size, by its index in `fit`."""
    sized = [index for index, each in enumerate(fit.emitters) if each.size is not None]
    return {index: Profile.of(fitter, fit, index) for index in sized}


def typical(fitter: Fitter, fit: Fit, profiles: Mapping[int, Profile]) -> Fit:
    """Refit the sources with each volume fixed at its posterior mean.

    The volume at the joint mode is larger, because a large source's shape can absorb more error.
    """
    step = np.zeros(len(fit.negative_gradient))
    for index, profile in profiles.items():
        mean_mm = np.cbrt(profile.weights @ profile.spans_mm.mean(axis=1) ** 3)
        step[_size_of(fit, index)] = math.log(mean_mm) - _ln_radius(fit, index)
    return fitter.refine(moved(fit.emitters, step), fixed=[_size_of(fit, it) for it in profiles])


def draw(fit: Fit, index: int, profile: Profile | None, random: np.random.Generator) -> Floats:
    """(D, values): posterior samples of the source `index` of `fit`."""
    span = spans_of(fit.emitters)[index]
    if profile is None:
        return _normal(fit.emitters[index].values, fit.covariance[span, span], DRAWS, random)
    fixed, draws = _size_of(fit, index), []
    counts = np.diff(np.round(DRAWS * np.cumsum(np.r_[0, profile.weights]))).astype(int)
    for each, count, (low_mm, high_mm) in zip(profile.fits, counts, profile.spans_mm, strict=True):
        source, precision = each.emitters[index], each.precision.copy()
        precision[fixed, fixed] += 1e9
        values = _normal(source.values, np.linalg.inv(precision)[span, span], count, random)
        # Within a step the radius follows the prior, which rises in proportion to it.
        own_mm = np.sqrt(random.uniform(max(low_mm, 0.01) ** 2, high_mm**2, count))
        values += np.outer(own_mm / source.radius_mm - 1, _regression_on(each, fixed)[span])
        values[:, source.size] = np.log(own_mm)
        draws.append(values)
    return random.permutation(np.vstack(draws))


def draw_lobes(
    fit: Fit, lobes: Emitters, profiles: Mapping[int, Profile], random: np.random.Generator
) -> list[Floats]:
    """(D, values) each: joint samples of one tumour's lobes, with the radii of their profiles."""
    values = np.concatenate([each.values for each in fit.emitters])
    joint, spans, lobed = _normal(values, fit.covariance, DRAWS, random), spans_of(fit.emitters), []
    for index in map(fit.emitters.index, lobes):
        own, size = joint[:, spans[index]], fit.emitters[index].size
        radii = np.sort(draw(fit, index, profiles[index], random)[:, size])
        own[np.argsort(own[:, size]), size] = radii
        lobed.append(own)
    return lobed


def _normal(mean: Floats, covariance: Floats, count: int, random: np.random.Generator) -> Floats:
    """(count, values): normal samples in antithetic pairs, which steadies their mean."""
    half = random.normal(size=(count // 2 + 1, len(mean)))
    standard = np.stack([half, -half], axis=1).reshape(-1, len(mean))[:count]
    return np.asarray(mean + standard @ np.linalg.cholesky(covariance).T)


def _size_of(fit: Fit, index: int) -> int:
    """The place of that source's size among all the parameters."""
    return int(spans_of(fit.emitters)[index].start + fit.emitters[index].size)


def _ln_radius(fit: Fit, index: int) -> float:
    return float(fit.emitters[index].values[fit.emitters[index].size])


def _scan_radius(fitter: Fitter, fit: Fit, index: int, step_mm: float) -> list[Fit]:
    fixed, fits = _size_of(fit, index), list[Fit]()
    least = _cost_at_radius(fitter, fit, index)
    for _ in range(_MAX_RADII):
        radius_mm = fit.emitters[index].radius_mm
        if radius_mm + step_mm < abs(step_mm) / 4:
            break
        step = _regression_on(fit, fixed) * ((1 + step_mm / radius_mm) ** 2 - 1) / 2
        step = step.clip(-0.5, 0.5)
        step[fixed] = math.log1p(step_mm / radius_mm)
        fit = fitter.refine(moved(fit.emitters, step), _REFITTING_STEPS, [fixed])
        fits.append(fit)
        least = min(least, cost := _cost_at_radius(fitter, fit, index))
        if cost > least + _NEGLIGIBLE:
            break
    return fits


def _regression_on(fit: Fit, fixed: int) -> Floats:
    """(V,): how the optimal values change with the one that is `fixed`."""
    return np.asarray(fit.covariance[fixed] / fit.covariance[fixed, fixed])


def _cost_at_radius(fitter: Fitter, fit: Fit, index: int) -> float:
    """−2 ln of the posterior density of that source's radius in mm, up to a constant."""
    source, span, fixed = fit.emitters[index], spans_of(fit.emitters)[index], _size_of(fit, index)
    others = np.delete(np.delete(fit.precision, fixed, axis=0), fixed, axis=1)
    own = slice(span.start, span.stop - 1)
    prior, correction = source.size_costs(fitter.experiment.priors, np.linalg.inv(others)[own, own])
    cost = replace(fit, precision=others).cost + 2 * _ln_radius(fit, index) + correction
    return tempered(cost, prior + fit.protrusion, fitter.likelihood.error)
