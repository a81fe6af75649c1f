"""Alternative sets of sources that also fit the light, for Bayesian model averaging."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from reconstruction.inference.body import Body
from reconstruction.inference.emitters import CENTRE, POWER, Emitter, Focal, Organ
from reconstruction.inference.fitting import Fit
from reconstruction.types import Floats

_MIN_PROBABILITY = 0.01
_ELSEWHERE_MM = 1.0
_VANISHED = math.log(1e-3)


@dataclass(frozen=True, eq=False)
class Alternative:
    fit: Fit
    probability: float


def alternatives_of(fits: Sequence[Fit], body: Body) -> list[Alternative]:
    """The `fits` that differ materially from the first and from each other, most probable first."""
    distinct = [fits[0]]
    for fit in fits[1:]:
        if not any(_are_alike(fit, each, body) for each in distinct):
            distinct.append(fit)
    odds = np.exp(np.minimum(fits[0].cost - np.array([fit.cost for fit in distinct]), 0) / 2)
    pairs = zip(distinct[1:], (odds / odds.sum())[1:].tolist(), strict=True)
    return [Alternative(fit, share) for fit, share in pairs if share >= _MIN_PROBABILITY]


def with_alternatives(
    draws: Floats, index: int, best: Fit, alternatives: Sequence[Alternative], body: Body
) -> Floats:
    """Mix the alternatives into the `draws` of one source of `best`.

    For each alternative, a fraction of the draws equal to its probability is shifted to the power
    and position that it gives this source.
    """
    draws, source, start = draws.copy(), best.emitters[index], 0
    for alternative in alternatives:
        rows = slice(start, start := start + round(alternative.probability * len(draws)))
        pieces = [it for it in alternative.fit.emitters if _counterpart(it, best, body) is source]
        if not pieces:
            draws[rows, POWER] += _VANISHED
            continue
        piece = max(pieces, key=lambda each: each.power_nw)
        draws[rows, POWER] += piece.values[POWER] - source.values[POWER]
        if isinstance(source, Focal):
            draws[rows, CENTRE] += body.centre_mm(piece) - source.centre_mm
    return draws


def _counterpart(emitter: Emitter, fit: Fit, body: Body) -> Emitter:
    for each in fit.emitters:
        if isinstance(each, Organ) and isinstance(emitter, Organ) and each.tissue == emitter.tissue:
            return each
    return min(fit.emitters, key=lambda each: _gap_mm(each, emitter, body))


def _are_alike(first: Fit, second: Fit, body: Body) -> bool:
    return first.kinds == second.kinds and all(
        _gap_mm(each, _counterpart(each, second, body), body) < _ELSEWHERE_MM
        for each in first.emitters
    )


def _gap_mm(first: Emitter, second: Emitter, body: Body) -> float:
    return float(np.linalg.norm(body.centre_mm(first) - body.centre_mm(second)))
