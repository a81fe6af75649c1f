"""A linear mixed model of one group's growth, fitted by restricted maximum likelihood (REML).

    level = mean(day) + own level + own rate × day + own random walk(day) + error

The mean has a free value on each visit, so it may curve in any way. The likelihood uses every
animal for as long as it was followed, which allows for drop-out that the earlier levels explain. A
level below the detection limit is left-censored, and enters by expectation propagation.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from reconstruction.types import Flags, Floats, Indices

_LEAST_ERROR_SD = 1e-3  # keeps the covariance invertible for data that lie on a line
_MOST_ROUNDS, _SWEEPS, _DAMPING, _SETTLED = 25, 3, 0.7, 0.01
_LEAST_SHRINKAGE = 1e-6


@dataclass(frozen=True)
class Estimate:
    """A `value` with its `variance`, which has that many degrees of `freedom`."""

    value: float
    variance: float
    freedom: float

    def __sub__(self, other: "Estimate") -> "Estimate":
        """The difference of independent estimates, with Satterthwaite's degrees of freedom."""
        variance = self.variance + other.variance
        doubt = sum(each.variance**2 / each.freedom for each in (self, other))
        return Estimate(self.value - other.value, variance, variance**2 / doubt)

    @property
    def sd(self) -> float:
        return float(np.sqrt(self.variance))

    @property
    def half_width(self) -> float:
        """That of the 95% confidence interval."""
        return float(scipy.special.stdtrit(self.freedom, 0.975)) * self.sd


@dataclass(frozen=True, eq=False)
class MeanCurve:
    """A group's mean `levels` (K,) on its visits' `days` (K,), with their `covariance` (K, K).

    `adjustment` (K, K) is what Kenward and Roger (1997) add because the C variance components are
    estimated. Those have the `component_covariance` (C, C), and the covariance has the
    `derivatives` (C, K, K) by them.
    """

    days: Floats
    levels: Floats
    covariance: Floats
    adjustment: Floats
    derivatives: Floats
    component_covariance: Floats
    animals: int

    def weights(self, days: Floats, factors: Floats) -> Floats:
        """(K,): the weights of the levels in a sum of `factors` times the curve on any `days`."""
        return np.asarray(factors @ _interpolation(days, self.days))

    def contrast(self, weights: Floats) -> Estimate:
        """A weighted sum of the levels. The animal is the unit, which limits its freedom."""
        variance, slopes = weights @ self.covariance @ weights, weights @ self.derivatives @ weights
        freedom = 2 * variance**2 / (slopes @ self.component_covariance @ slopes)
        return Estimate(
            float(weights @ self.levels),
            float(variance) + max(float(weights @ self.adjustment @ weights), 0),
            float(np.clip(freedom, 1, self.animals - 1)),
        )


def fit_curve(
    animals: Indices, days: Floats, levels: Floats, is_censored: Flags, visit_days: Floats
) -> MeanCurve | None:
    """Fit N `levels` (N,) of `animals` (N,) on `days` (N,). A censored level is its upper limit.

    Each of the rising `visit_days` (K,) needs a level that is not censored. There is no curve
    unless two visits each have two animals, since nothing else shows how animals differ.
    """
    design, count = _interpolation(days, visit_days), len(np.unique(animals))
    visits = np.unique(np.c_[design.argmax(axis=1), animals], axis=0)[:, 0]
    if np.sum(np.bincount(visits) > 1) < 2:
        return None
    components = _components(animals, (days - days.min()) / (np.ptp(days) or 1))
    # Each censored level is stood in for by a Gaussian one, which has a variance of its own.
    values, variances = levels.copy(), 0.25 * is_censored
    roots = np.array([0.5, 0.0, 0.5, 0.3, 0.3])
    for _ in range(_MOST_ROUNDS):
        roots = _most_likely(roots, design, components, values, variances)
        covariance, before = np.tensordot(_variances(roots), components, 1), values.copy()
        for _ in range(_SWEEPS if is_censored.any() else 0):
            projection = _Fit.of(design, covariance + np.diag(variances)).projection
            _propagate(projection, values, variances, levels, is_censored)
        if np.all(abs(values - before) <= _SETTLED * np.sqrt(1 + variances)):
            break
    fit = _Fit.of(design, covariance + np.diag(variances))
    projected, spread = fit.projection @ components, components @ fit.gain.T
    information = np.einsum("aij,bji->ab", projected, projected) / 2
    scales = np.outer(*[np.sqrt(information.diagonal().clip(1e-6))] * 2)
    doubt = np.linalg.pinv(information / scales, 1e-10, hermitian=True) / scales
    weighted = np.tensordot(doubt, fit.projection @ spread, 1)
    adjustment = 2 * np.einsum("aik,ail->kl", spread, weighted)
    return MeanCurve(
        visit_days, fit.gain @ values, fit.covariance, adjustment, fit.gain @ spread, doubt, count
    )


@dataclass(frozen=True, eq=False)
class _Fit:
    """Generalised least squares: the `gain` (K, N) gives the means, with that `covariance`.

    The `projection` (N, N) turns levels into weighted residuals.
    """

    gain: Floats
    covariance: Floats
    projection: Floats
    log_determinant: float

    @classmethod
    def of(cls, design: Floats, covariance: Floats) -> "_Fit":
        weighted = design.T @ (precision := np.linalg.inv(covariance))
        gain = (of_means := np.linalg.inv(weighted @ design)) @ weighted
        log_determinant = np.linalg.slogdet(covariance)[1] - np.linalg.slogdet(of_means)[1]
        return cls(gain, of_means, precision - weighted.T @ gain, log_determinant)


def _interpolation(days: Floats, visit_days: Floats) -> Floats:
    """(N, K): straight lines between the visits."""
    return np.array([np.interp(days, visit_days, each) for each in np.eye(len(visit_days))]).T


def _components(animals: Indices, times: Floats) -> Floats:
    """(5, N, N): the covariance from level, level with rate, rate, random walk and error."""
    is_same, ones = animals[:, None] == animals, np.ones_like(times)
    shapes = [np.outer(ones, ones), np.add.outer(times, times), np.outer(times, times)]
    return np.asarray(
        is_same * np.array([*shapes, np.minimum.outer(times, times), np.eye(len(times))])
    )


def _variances(roots: Floats) -> Floats:
    """(5,): the variance components from their Cholesky factors, so that none is negative."""
    level, shared, rate, walk, error = roots
    return np.array(
        [level**2, level * shared, shared**2 + rate**2, walk**2, error**2 + _LEAST_ERROR_SD**2]
    )


def _most_likely(
    roots: Floats, design: Floats, components: Floats, values: Floats, variances: Floats
) -> Floats:
    flat, known = components.reshape(len(components), -1), np.diag(variances)

    def deviance(roots: Floats) -> tuple[float, Floats]:
        fit = _Fit.of(design, (_variances(roots) @ flat).reshape(known.shape) + known)
        residuals = fit.projection @ values
        slopes = flat @ (fit.projection - np.outer(residuals, residuals)).ravel()
        gradient = 2 * roots * slopes[[0, 2, 2, 3, 4]]
        gradient[:2] += slopes[1] * roots[[1, 0]]
        return fit.log_determinant + float(values @ residuals), gradient

    start = np.where(abs(roots) < 0.02, 0.02, roots)  # a root of zero has no gradient
    found = scipy.optimize.minimize(
        deviance, start, jac=True, method="L-BFGS-B", options={"ftol": 1e-7}
    )
    return np.asarray(found.x)


def _propagate(
    projection: Floats, values: Floats, variances: Floats, limits: Floats, is_censored: Flags
) -> None:
    """Update each stand-in, so that it acts as the limit does on what the other levels predict."""
    own, value, variance = (
        projection.diagonal()[is_censored],
        values[is_censored],
        variances[is_censored],
    )
    mean = value - (projection @ values)[is_censored] / own
    sd = np.sqrt((1 / own - variance).clip(_LEAST_ERROR_SD**2))
    score = ((limits[is_censored] - mean) / sd).clip(-30, 30)
    hazard = np.sqrt(2 / np.pi) / scipy.special.erfcx(-score / np.sqrt(2))
    shrinkage = (hazard * (score + hazard)).clip(_LEAST_SHRINKAGE, 1 - _LEAST_SHRINKAGE)
    kept, new = (1 - _DAMPING) / variance, _DAMPING * shrinkage / (sd**2 * (1 - shrinkage))
    values[is_censored] = (kept * value + new * (mean - sd / (score + hazard))) / (kept + new)
    variances[is_censored] = 1 / (kept + new)
