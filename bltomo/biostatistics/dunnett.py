"""Dunnett's correction for comparing several groups with one control.

The groups' variances may differ, so each comparison keeps its own degrees of freedom, as in Hasler
and Hothorn (2008). Comparisons i and j are correlated by `loadings[i] * loadings[j]`.
"""

import numpy as np
import scipy

from reconstruction.types import Floats

_NORMAL, _NORMAL_WEIGHTS = np.polynomial.hermite_e.hermegauss(48)
_LOGITS = np.linspace(-20, 12, 65)
_SHARES = 1 / (1 + np.exp(-_LOGITS))


def p_value(score: float, freedom: float, loadings: Floats) -> float:
    """The chance that any comparison's t exceeds this `score` in size, if no group differs."""
    single = float(2 * scipy.special.stdtr(freedom, -abs(score)))
    if len(loadings) == 1:
        return single
    scales = np.sqrt(scipy.special.gammaincinv(freedom / 2, _SHARES) * 2 / freedom)
    limits, shared = abs(score) * scales[:, None, None], _NORMAL[:, None] * loadings
    own = np.sqrt((1 - loadings**2).clip(1e-6))
    beyond = sum(scipy.special.ndtr((side * shared - limits) / own) for side in (1, -1))
    weights = np.outer(_SHARES * (1 - _SHARES), _NORMAL_WEIGHTS)
    found = np.average(1 - np.prod(1 - beyond, axis=2), weights=weights)
    # Far in the tail the quadrature is coarse, and these exact bounds take over.
    return float(np.clip(found, single, min(len(loadings) * single, 1)))


def critical_score(freedom: float, loadings: Floats) -> float:
    """The half-width in standard errors of intervals that all hold, with 95% confidence."""
    low, high = scipy.special.stdtrit(freedom, 1 - 0.025 / np.array([1, len(loadings)]))
    if len(loadings) == 1:
        return float(low)
    return float(
        scipy.optimize.brentq(
            lambda score: p_value(score, freedom, loadings) - 0.05, low / 2, 2 * high, xtol=1e-3
        )
    )
