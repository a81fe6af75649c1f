"""The marginal likelihood of the readings, with every nuisance parameter integrated out.

Readings are compared as asinh(reading / knee). This transform is logarithmic in bright light, where
errors are relative and the optics act linearly, and linear in dim light, where noise dominates. All
errors are taken as Gaussian on that scale, so they add up to one covariance matrix.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import linalg

from reconstruction.cache import cached
from reconstruction.inference.experiment.readings import Readings
from reconstruction.inference.priors.constants import Priors
from reconstruction.inference.priors.model_error import ModelError
from reconstruction.inference.priors.names import Name
from reconstruction.types import Floats

_MIN_SCALES = 0.5, 1, 1  # one good fit does not prove that the model's error is smaller
_PANELS = 4
_DIMMEST = 1e-4  # of a band's peak
_PASSES, _MAX_LOG_FACTOR = 4, 2.0


@dataclass(frozen=True, eq=False)
class Nuisance:
    """A nuisance parameter: an unknown, other than the sources, with a standard normal prior.

    Each standard deviation adds `effect` (M,) to the logarithm of the readings or, if
    `is_additive`, to the readings themselves. It does so as far as they come from the frames in
    the scope of its `name`. The forward model already includes the value `applied`.
    """

    name: Name
    effect: Floats | float
    applied: float = 0.0
    is_additive: bool = False

    def effect_on(self, readings: Readings) -> Floats:
        return self.effect * readings.within(self.name.scope)


@dataclass(frozen=True, eq=False)
class Likelihood:
    """The Gaussian likelihood, with its covariance evaluated at the `expected` (M,) readings.

    Those must be smooth. A covariance made from the measured readings could take on the pattern of
    the residual itself, and so excuse any fit.

    `scales` (3,) multiply the variances of the noise, the white model error and the smooth model
    error. `outlier_variance` (M,) is added for readings that fit neither the model nor their
    neighbours.
    """

    readings: Readings
    priors: Priors
    error: ModelError
    expected: Floats
    nuisances: Sequence[Nuisance]
    scales: Floats
    outlier_variance: Floats | float = 0.0

    @property
    def knee(self) -> Floats:
        return self.readings.knee

    def slope(self, light: Floats) -> Floats:
        """(M,): the derivative of the asinh transform at `light`."""
        return 1 / np.hypot(light, self.knee)

    def compare(self, light: Floats) -> tuple[Floats, Floats]:
        """The whitened residual of `light` (M,), and the nuisances' best factors (M,) on it.

        The residual's squared norm is chi-squared. The nuisances multiply the light, so they are
        only approximately linear on the asinh scale, and a few fixed-point passes correct for that.
        """
        applied, logarithms = self._factors
        steps = np.zeros_like(applied)
        for _ in range(_PASSES):
            logs = (steps @ logarithms).astype(float).clip(-_MAX_LOG_FACTOR, _MAX_LOG_FACTOR)
            factors = np.exp(logs)
            # Where the sources predict far too little light, a factor has less effect than the
            # covariance assumes.
            linear = logs * np.minimum(self._relative, 2 * light * factors * self._slope)
            residual = self._observed - np.arcsinh(light * factors / self.knee) + linear
            steps = self._gain @ residual.astype(np.float32) - applied
        return self.whitened(residual), factors

    def whitened(self, values: Floats) -> Floats:
        """Whiten `values` (..., M) by the covariance, in single precision."""
        values = values.astype(np.float32, copy=False)
        return np.concatenate([values[..., : len(it)] @ it for it in self._panels], axis=-1)

    @cached_property
    def nuisance_gain(self) -> Floats:
        """(nuisances, M): turns a whitened residual into their posterior means."""
        return self.whitened(self._effects)

    def nuisance_means(self, residual: Floats) -> dict[Name, float]:
        """Their posterior means for a whitened `residual`, in their priors' standard deviations."""
        means = (self.nuisance_gain @ residual).tolist()
        return {each.name: mean for each, mean in zip(self.nuisances, means, strict=True)}

    @cached_property
    def effects(self) -> dict[Name, Floats]:
        """Each nuisance's effect (M,) on these readings."""
        return {each.name: each.effect_on(self.readings) for each in self.nuisances}

    def refitted(self, expected: Floats, residual: Floats, absorbed: Floats) -> "Likelihood":
        """Rescale the errors to a fit's whitened `residual`, by MacKay's evidence update.

        The fit predicts the readings `expected`, and has the directions `Fit.absorbed` (V, M).
        """
        fitted = self._whitening @ absorbed.T.astype(np.float32)
        precision = self._whitening @ self._whitening.T - fitted @ fitted.T
        weighted_residual, own = self._whitening @ residual.astype(np.float32), precision.diagonal()
        noise, white, smooth = self._components
        observed_sizes = np.array(
            [
                weighted_residual**2 @ noise,
                weighted_residual**2 @ white,
                weighted_residual @ smooth @ weighted_residual,
            ]
        )
        expected_sizes = np.array([own @ noise, own @ white, np.vdot(precision, smooth)])
        weight, outlier_sd = self.priors.error_weight, self.priors.outlier_sd
        scales = (weight + self.scales**2 * observed_sizes) / (
            weight + self.scales * expected_sizes
        )
        scales = np.maximum(scales, _MIN_SCALES)
        own = own.clip(1e-12)
        z_squared = weighted_residual**2 / own / max((scales / self.scales).max(), 1)
        outlier_variance = self.outlier_variance + (z_squared - outlier_sd**2).clip(0) / own
        return replace(self, expected=expected, scales=scales, outlier_variance=outlier_variance)

    @cached_property
    def _observed(self) -> Floats:
        applied = self._factors[0] @ self._effects
        return np.asarray(np.arcsinh(self.readings.exitance_nw_per_mm2 / self.knee) + applied)

    @cached_property
    def _slope(self) -> Floats:
        return self.slope(self.expected)

    @cached_property
    def _relative(self) -> Floats:
        """(M,): the derivative of the asinh transform by the logarithm of the light."""
        return self.expected * self._slope

    @cached_property
    def _factors(self) -> tuple[Floats, Floats]:
        """Each nuisance's applied value, and its effect (nuisances, M) on the logarithm."""
        effects = [self.effects[it.name] * (not it.is_additive) for it in self.nuisances]
        return np.array([it.applied for it in self.nuisances], "f4"), np.array(effects, "f4")

    @cached_property
    def _gain(self) -> Floats:
        return self.nuisance_gain @ self._whitening.T

    @cached_property
    def _effects(self) -> Floats:
        """(nuisances, M): the effect of each on the asinh scale."""
        effects = [
            self.effects[it.name] * (1 if it.is_additive else self.expected)
            for it in self.nuisances
        ]
        return np.reshape(effects, (-1, len(self.expected))) * self._slope

    @cached_property
    def _components(self) -> tuple[Floats, Floats, Floats]:
        relative = self._relative
        white, smooth = error_covariances(
            self.error, self.readings, self.expected + self.knee / 100
        )
        noise = self.readings.variance * self._slope**2
        return noise, white * relative**2, smooth * np.outer(relative, relative)

    @cached_property
    def _whitening(self) -> Floats:
        """(M, M): the inverse of the covariance's upper Cholesky factor."""
        noise, white, smooth = self._components
        covariance = self.scales[2] * smooth + self._effects.T @ self._effects
        diagonal = self.scales[0] * noise + self.scales[1] * white + self.outlier_variance
        covariance[np.diag_indices_from(covariance)] += diagonal
        lower = linalg.cholesky(covariance.T, lower=True, overwrite_a=True, check_finite=False)
        return np.asarray(linalg.lapack.strtri(lower.astype(np.float32), lower=True)[0].T)

    @cached_property
    def _panels(self) -> list[Floats]:
        """The triangular `_whitening` by columns, without most of its zeros."""
        ends = np.linspace(0, len(self._whitening), _PANELS + 1).astype(int)
        return [self._whitening[:end, start:end].copy() for start, end in pairwise(ends)]

    def log_determinant(self) -> float:
        """The log determinant of the covariance of the untransformed readings."""
        slopes = self._slope
        return float(-2 * np.log(self._whitening.diagonal() * slopes).sum())


def error_covariances(
    error: ModelError, readings: Readings, light: Floats
) -> tuple[Floats, Floats]:
    """The model's white variance (M,) and smooth covariance (M, M), for this `light` (M,).

    The smooth errors redistribute light but conserve each band's total, which has its own error.
    """
    dimming = -np.log((light / readings.peaks(light)).clip(_DIMMEST, 1)).astype(np.float32)
    sizes, in_band = 1 + error.growth * dimming, readings.in_band.astype(np.float32)
    smooth = _stationary_covariance(error, readings) * np.outer(sizes, sizes)
    smooth += error.attenuation_sd**2 * np.outer(dimming, dimming)

    shares = readings.shares(light)
    with_totals = smooth @ shares
    with_totals -= readings.in_band @ (shares.T @ with_totals) / 2
    kept = np.hstack([with_totals, in_band]) @ np.hstack([in_band, with_totals]).T
    return (error.white_sd * sizes) ** 2, smooth - kept


def _stationary_covariance(error: ModelError, readings: Readings) -> Floats:
    """(M, M): the part of the smooth error that does not depend on the light."""

    def covariance() -> Floats:
        in_band = readings.in_band.astype(np.float32)
        smooth = error.near_sd**2 * _matern(readings, error.near_mm)
        smooth += error.far_sd**2 * _matern(readings, error.far_mm)
        smooth *= error.shared + (1 - error.shared) * (in_band @ in_band.T)
        return smooth

    return cached(readings, "stationary covariance", error, covariance)


def _matern(readings: Readings, length_mm: float) -> Floats:
    def correlations() -> Floats:
        gaps = readings.gaps_mm / length_mm
        return np.asarray((1 + gaps) * np.exp(-np.minimum(gaps, 30)))

    return cached(readings, "correlations", length_mm, correlations)
