"""The rise and fall of an animal's light during a scan, as its frames show it.

The logarithm of the light is a smooth random curve. Its posterior given the skin that two frames
share, and any repeats, is the prior with which the default method then fits it beside the sources.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg, special

from processing.decay import Decay
from processing.mapping import Overlap
from processing.types import Frame
from reconstruction.measurement import is_same_view
from reconstruction.types import Floats

# Without the injection's time: a slow and a quick drift, each as its standard deviation and its
# length in minutes. Together they allow slopes of about 4% a minute.
_DRIFTS = (0.7, 18.0), (0.12, 6.0)
# With it: a gamma variate, whose peak and sharpness are log-normal, and a small drift about that.
_PEAK_MIN, _PEAK_SD, _SHARPNESS, _SHARPNESS_SD = 9.0, 0.45, 0.8, 0.7
_DEPARTURES = ((0.05, 8.0),)
_EARLIEST_MIN, _LATEST_PEAK_MIN = 0.5, 40.0
# Two views of steady light differ by this much, and by this share of their patterns' mismatch,
# alike in all bands. These are the most likely values for 107 pairs of views of simulated mice.
_VIEW_SD, _MISMATCH_SHARE, _SHARED_BY_BANDS = 0.02, 0.28, 0.98
_CURVES, _TIMES = 2000, 120
_NEGLIGIBLE_SD = 0.002


@dataclass(frozen=True, eq=False)
class Kinetics:
    """Posterior samples `log_shares` (D, G) of the light at `times_s` (G,) from the scan's start.

    They are relative to the peak if the injection was at `injected_s`, and otherwise to the start.
    """

    times_s: Floats
    log_shares: Floats
    injected_s: float | None

    def at(self, times_s: Sequence[float]) -> Floats:
        """(D, times): the samples at those times."""
        return np.asarray(self.log_shares @ _interpolation(times_s, self.times_s).T)

    def share(self, time_s: float) -> float:
        return float(np.exp(self.at([time_s]).mean()))

    def modes(self, times_s: Sequence[float]) -> Floats:
        """(K, times): what each of K standard normal variates adds to the mean logarithm."""
        samples = self.at(times_s)
        _, sizes, directions = np.linalg.svd(samples - samples.mean(axis=0), full_matrices=False)
        modes = sizes[:, None] * directions / np.sqrt(len(samples))
        return np.asarray(modes[abs(modes).max(axis=1) > _NEGLIGIBLE_SD])

    def figures(self, frames: Sequence[Frame]) -> dict[str, float | None]:
        """The peak's time after the injection if known, and the light in the last frame."""
        last = self.at([max(frame.middle_s for frame in frames)])
        peaks_s = self.times_s[self.log_shares.argmax(axis=1)]
        peaks_min = None if self.injected_s is None else (peaks_s - self.injected_s) / 60
        return {
            "peak_min": None if peaks_min is None else float(peaks_min.mean()),
            "peak_sd_min": None if peaks_min is None else float(peaks_min.std()),
            "last_share": float(np.exp(last.mean())),
            "last_sd_share": float(np.exp(last.mean()) * last.std()),
        }


def fit_kinetics(
    frames: Sequence[Frame],
    overlaps: Sequence[Overlap],
    decay: Decay | None,
    injected_s: float | None,
    monitored: Sequence[Decay] = (),
) -> Kinetics:
    """Sample the posterior of the curve. `decay` is what any repeats showed."""
    decays = [*filter(None, [decay]), *monitored]
    known_s = [0.0, *(it.middle_s for it in frames), *(t for it in decays for t in it.times_s)]
    first_s, last_s = min(known_s), max(known_s)
    if injected_s is not None:
        first_s, last_s = min(first_s, injected_s), max(last_s, injected_s + 60 * _LATEST_PEAK_MIN)
    times_s = np.union1d(np.linspace(first_s, last_s, _TIMES), known_s)
    if injected_s is not None:
        means, log_priors = _gamma_variates((times_s - injected_s) / 60)
    else:
        means = np.log([[decay.share_of_start(it) if decay else 1 for it in times_s]])
        log_priors = np.zeros(1)
    gaps_min = (times_s[:, None] - times_s) / 60
    drifts = _DRIFTS if injected_s is None else _DEPARTURES
    covariance = np.sum([sd**2 * np.exp(-((gaps_min / it) ** 2) / 2) for sd, it in drifts], axis=0)

    design, ratios, noise = _observations(times_s, overlaps, decays)
    precision = np.linalg.inv(design @ covariance @ design.T + noise)
    residuals = ratios - means @ design.T
    weights = special.softmax(log_priors - np.vecdot(residuals @ precision, residuals) / 2)
    gain = covariance @ design.T @ precision
    chosen = np.searchsorted(np.cumsum(weights), (np.arange(_CURVES) + 0.5) / _CURVES)
    curves = (means + residuals @ gain.T)[chosen] + _normal(covariance - gain @ design @ covariance)
    if injected_s is None:
        return Kinetics(times_s, curves - curves[:, times_s == 0], None)
    return Kinetics(times_s, curves - curves.max(axis=1, keepdims=True), injected_s)


def _gamma_variates(times_min: Floats) -> tuple[Floats, Floats]:
    """The logarithms (K, G) of the curves on a grid of shapes, and of their prior weights (K,)."""
    peaks, sharpnesses = np.reshape(np.meshgrid(*[np.linspace(-3, 3, 41)] * 2), (2, -1, 1))
    relative = times_min.clip(_EARLIEST_MIN) / (_PEAK_MIN * np.exp(_PEAK_SD * peaks))
    curves = _SHARPNESS * np.exp(_SHARPNESS_SD * sharpnesses) * (np.log(relative) - relative + 1)
    return curves, -(peaks**2 + sharpnesses**2)[:, 0] / 2


def _observations(
    times_s: Floats, overlaps: Sequence[Overlap], decays: Sequence[Decay]
) -> tuple[Floats, Floats, Floats]:
    """The matrix (R, G) from a curve to R log ratios, their values (R,) and covariance (R, R)."""
    pairs_s = [(each.first.middle_s, each.second.middle_s) for each in overlaps]
    ratios = [each.log_ratio for each in overlaps]
    views = [(each.first.angle_deg, each.second.angle_deg) for each in overlaps]
    is_shared = np.reshape(
        [a == b and not is_same_view(*a) for a in views for b in views], [len(views)] * 2
    )
    correlation = np.maximum(_SHARED_BY_BANDS * is_shared, np.eye(len(views)))
    sds = np.hypot(_VIEW_SD, [_MISMATCH_SHARE * each.mismatch for each in overlaps])
    noise = correlation * np.outer(sds, sds) + np.diag([each.noise_sd**2 for each in overlaps])
    for decay in decays:
        pairs_s += [(decay.times_s[0], time_s) for time_s in decay.times_s[1:]]
        ratios += np.log(decay.shares[1:]).tolist()
        variance = decay.sd_share**2 + _NEGLIGIBLE_SD**2
        noise = linalg.block_diag(noise, variance * np.eye(len(decay.shares) - 1))
    before, after = (_interpolation([pair[i] for pair in pairs_s], times_s) for i in (0, 1))
    return after - before, np.array(ratios), noise


def _interpolation(at_s: Sequence[float], times_s: Floats) -> Floats:
    """(len(at_s), G): the weights of linear interpolation."""
    return np.transpose([np.interp(at_s, times_s, row) for row in np.eye(len(times_s))])


def _normal(covariance: Floats) -> Floats:
    """(D, G): seeded samples in antithetic pairs, so that their mean is exactly 0."""
    variances, directions = np.linalg.eigh(covariance)
    root = directions * np.sqrt(variances.clip(0)) @ directions.T
    half = np.random.default_rng(0).normal(size=(_CURVES // 2, len(root))) @ root
    return np.stack([half, -half], axis=1).reshape(_CURVES, -1)
