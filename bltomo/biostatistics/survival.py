"""Kaplan and Meier's survival curve, and the log-rank test."""

import numpy as np
import scipy

from reconstruction.types import Flags, Floats

Lives = tuple[Floats, Flags]
"""The last day (A,) of each animal, and whether it died then (A,) or was still alive."""


def kaplan_meier(lives: Lives) -> tuple[Floats, Floats]:
    """The days (D,) on which an animal left the study, and the share that survived each (D,)."""
    curve = scipy.stats.ecdf(_censored(lives)).sf
    return curve.quantiles, curve.probabilities


def log_rank_p_value(lives: Lives, others: Lives) -> float | None:
    """It is `None` if no animal died while both groups were followed."""
    with np.errstate(invalid="ignore", divide="ignore"):
        found = scipy.stats.logrank(_censored(lives), _censored(others)).pvalue
    return None if np.isnan(found) else float(found)


def holm(p_values: Floats) -> Floats:
    """Correct p-values (P,) for their number, by Holm's step-down method."""
    order, corrected = np.argsort(p_values), np.empty(len(p_values))
    corrected[order] = np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1))
    return corrected.clip(max=1)


def _censored(lives: Lives) -> object:
    days, has_died = lives
    return scipy.stats.CensoredData.right_censored(days, ~has_died)
