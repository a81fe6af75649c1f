"""Partitions of a source map into domains, as starting points for the multi-phase method."""

from collections.abc import Iterator

import numpy as np
from scipy.spatial.distance import cdist

from reconstruction.types import Floats, Indices

_ROUNDS = 20
_SKEWS = (0.35, 0.55, 1.6, 2.3)  # the first of two parts then holds 78%, 68%, 33% or 20%


def partitions(points_mm: Floats, powers_nw: Floats, count: int) -> Iterator[Floats]:
    """Each splits `powers_nw` (U,), which must not be all zero, into n ≤ `count` parts (n, U)."""
    lit = np.flatnonzero(powers_nw)
    for part in _parts(points_mm[lit], powers_nw[lit], count):
        members = part == np.unique(part)[:, None]
        parts_nw = np.zeros((len(members), len(powers_nw)))
        parts_nw[:, lit] = members * powers_nw[lit]
        yield parts_nw


def _parts(points_mm: Floats, weights: Floats, count: int) -> Iterator[Indices]:
    """Compact parts by k-means, and then unequal slices across the map's length."""
    spreads_mm2, axes = np.linalg.eigh(np.cov(points_mm.T, aweights=weights, ddof=0))
    offsets_mm = np.outer(np.linspace(-1, 1, count), np.sqrt(spreads_mm2[-1]) * axes[:, -1])
    centres_mm = np.average(points_mm, axis=0, weights=weights) + offsets_mm
    for _ in range(_ROUNDS):
        part = cdist(points_mm, centres_mm).argmin(axis=1)
        members = (part == np.unique(part)[:, None]) * weights
        centres_mm = members @ points_mm / members.sum(axis=1, keepdims=True)
    yield part

    order = np.argsort(points_mm @ axes[:, -1])
    share_before = np.empty(len(order))
    share_before[order] = (np.cumsum(weights[order]) - weights[order] / 2) / weights.sum()
    for skew in _SKEWS if count > 1 else ():
        yield np.digitize(share_before, (np.arange(1, count) / count) ** skew)
