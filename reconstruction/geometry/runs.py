"""Run-length encoding of a volume. A segmentation has few runs, so sums over them are fast."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from reconstruction.types import Indices

_VOXELS_AT_ONCE = 2**21


@dataclass(frozen=True, eq=False)
class Runs:
    """Each run's value (K,), and the indices (K, 3) of its `first` and `last` voxels."""

    values: np.ndarray
    first: Indices
    last: Indices

    @property
    def lengths(self) -> Indices:
        return np.asarray((self.last - self.first).sum(axis=1) + 1)


def slabs(voxels: np.ndarray) -> Iterator[tuple[slice, ...]]:
    """Small parts of a volume, each of which is contiguous in memory."""
    axis = 2 if _is_fortran(voxels) else 0
    step = max(_VOXELS_AT_ONCE * voxels.shape[axis] // max(voxels.size, 1), 1)
    for start in range(0, voxels.shape[axis], step):
        yield (slice(None),) * axis + (slice(start, start + step),)


def runs_of(voxels: np.ndarray) -> Iterator[Runs]:
    """The runs of each slab, along the axis that is contiguous in memory."""
    is_turned = _is_fortran(voxels)
    for window in slabs(voxels):
        slab = np.ascontiguousarray(voxels[window].T if is_turned else voxels[window])
        flat, is_start = slab.ravel(), np.ones(slab.size, bool)
        np.not_equal(flat[1:], flat[:-1], out=is_start[1:])
        is_start[:: slab.shape[2]] = True
        starts = np.flatnonzero(is_start)
        first = np.column_stack(np.unravel_index(starts, slab.shape))
        first[:, 0] += window[-1].start
        last = first.copy()
        last[:, 2] += np.diff(starts, append=flat.size) - 1
        order = slice(None, None, -1 if is_turned else 1)
        yield Runs(flat[starts], first[:, order], last[:, order])


def _is_fortran(voxels: np.ndarray) -> bool:
    return abs(voxels.strides[0]) < abs(voxels.strides[2])
