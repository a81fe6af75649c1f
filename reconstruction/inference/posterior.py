"""Sample the posterior of each source.

The light often says little about a small source's size, so its posterior is far from Gaussian. The
radius is therefore profiled on a grid, and all the other parameters are integrated out by Laplace's
approximation at each grid point.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from reconstruction.inference.emitters import (
    RADIUS,
    RADIUS_SCALE_MM,
    SHAPE,
    SHAPE_SD,
    Focal,
    moved,
    spans_of,
)
from reconstruction.inference.fitting import Fit, Fitter
from reconstruction.types import Floats

DRAWS = 2000
_STEP_MM = 0.08, 0.55  # the least and the most
_NEGLIGIBLE = 7.0  # in cost
_SHAPE_MIXTURE = (0.25, 0.02), (0.25, 0.07), (0.5, SHAPE_SD)  # each share, and its sd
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
        fixed = spans_of(fit.emitters)[index].start + RADIUS
        radius_mm = math.exp(fit.emitters[index].values[RADIUS])
        sd_mm = radius_mm * math.sqrt(np.linalg.inv(fit.precision)[fixed, fixed])
        step_mm = float(np.clip(sd_mm, *_STEP_MM))
        fits = [
            *_scan_radius(fitter, fit, index, -step_mm)[::-1],
            fit,
            *_scan_radius(fitter, fit, index, step_mm),
        ]
        radii_mm = np.exp([each.emitters[index].values[RADIUS] for each in fits])
        spans_mm = radii_mm[:, None] + [-step_mm / 2, step_mm / 2]
        if radii_mm[0] < 1.25 * step_mm:
            spans_mm[0, 0] = 0
        costs = np.array([_cost_at_radius(fitter, each, index) for each in fits])
        weights = np.exp((costs.min() - costs) / 2) * np.diff(spans_mm)[:, 0]
        return cls(fits, spans_mm, weights / weights.sum())


def profiles_of(fitter: Fitter, fit: Fit) -> dict[int, Profile]:
    """The profile of each focal source, by its index in `fit`."""
    places = [i for i, each in enumerate(fit.emitters) if isinstance(each, Focal)]
    return {index: Profile.of(fitter, fit, index) for index in places}


def typical(fitter: Fitter, fit: Fit, profiles: Mapping[int, Profile]) -> Fit:
    """Refit the sources with each volume fixed at its posterior mean.

    The volume at the joint mode is larger, because a large source's shape can absorb more error.
    """
    fixed = [spans_of(fit.emitters)[index].start + RADIUS for index in profiles]
    step = np.zeros(len(fit.negative_gradient))
    for (index, profile), place in zip(profiles.items(), fixed, strict=True):
        mean_mm = np.cbrt(profile.weights @ profile.spans_mm.mean(axis=1) ** 3)
        step[place] = math.log(mean_mm) - fit.emitters[index].values[RADIUS]
    return fitter.refine(moved(fit.emitters, step), fixed=fixed)


def draw(fit: Fit, index: int, profile: Profile | None, random: np.random.Generator) -> Floats:
    """(D, values): posterior samples of the source `index` of `fit`."""
    source, span = fit.emitters[index], spans_of(fit.emitters)[index]
    covariance = np.linalg.inv(fit.precision)[span, span]
    if profile is None:
        return np.asarray(source.values + np.sqrt(covariance) * _normal(random, DRAWS, 1))
    fixed = span.start + RADIUS
    counts = np.diff(np.round(DRAWS * np.cumsum(np.r_[0, profile.weights]))).astype(int)
    draws = []
    for each, count, (low_mm, high_mm) in zip(profile.fits, counts, profile.spans_mm, strict=True):
        radius_mm = math.exp(each.emitters[index].values[RADIUS])
        precision = each.precision.copy()
        precision[fixed, fixed] += 1e9
        spread = np.linalg.cholesky(np.linalg.inv(precision)[span, span])
        values = each.emitters[index].values + _normal(random, count, len(spread)) @ spread.T
        # Within a step the radius follows the prior, which rises in proportion to it.
        own_mm = np.sqrt(random.uniform(max(low_mm, 0.01) ** 2, high_mm**2, count))
        values += np.outer(own_mm / radius_mm - 1, _regression_on(each, fixed)[span])
        values[:, RADIUS] = np.log(own_mm)
        draws.append(values)
    return random.permutation(np.vstack(draws))


def _normal(random: np.random.Generator, count: int, size: int) -> Floats:
    """(count, size): standard normal samples in antithetic pairs, which steadies their mean."""
    half = random.normal(size=(count // 2 + 1, size))
    return np.stack([half, -half], axis=1).reshape(-1, size)[:count]


def _scan_radius(fitter: Fitter, fit: Fit, index: int, step_mm: float) -> list[Fit]:
    fixed, fits = spans_of(fit.emitters)[index].start + RADIUS, list[Fit]()
    least = _cost_at_radius(fitter, fit, index)
    for _ in range(_MAX_RADII):
        radius_mm = math.exp(fit.emitters[index].values[RADIUS])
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
    column = np.linalg.inv(fit.precision)[fixed]
    return np.asarray(column / column[fixed])


def _cost_at_radius(fitter: Fitter, fit: Fit, index: int) -> float:
    """−2 ln of the posterior density of that source's radius in mm, up to a constant."""
    fixed = spans_of(fit.emitters)[index].start + RADIUS
    others = np.delete(np.delete(fit.precision, fixed, axis=0), fixed, axis=1)
    values, shape = fit.emitters[index].values, slice(fixed, fixed + 5)
    mixture_cost = _shape_mixture_cost(values[SHAPE], np.linalg.inv(others)[shape, shape])
    size_prior = (math.exp(values[RADIUS]) / RADIUS_SCALE_MM) ** 2 - 2 * values[RADIUS]
    untempered = size_prior + fit.protrusion
    cost = replace(fit, precision=others).cost + 2 * values[RADIUS] + mixture_cost
    return float(untempered + (cost - untempered) / fitter.likelihood.error.size_tempering)


def _shape_mixture_cost(mean: Floats, covariance: Floats) -> float:
    """The change in cost when the Gaussian prior on the shape is replaced by a mixture.

    `mean` and `covariance` are the shape's posterior under `SHAPE_SD`. Under that prior alone,
    light that shows no elongation would rule out a large, round tumour.
    """
    odds = 0.0
    for share, sd in _SHAPE_MIXTURE:
        extra = sd**-2 - SHAPE_SD**-2
        spread = np.eye(5) + extra * covariance
        exponent = extra * mean @ np.linalg.solve(spread, mean) + np.linalg.slogdet(spread)[1]
        odds += share * (SHAPE_SD / sd) ** 5 * math.exp(min(-exponent / 2, 200))
    return -2 * math.log(odds)
