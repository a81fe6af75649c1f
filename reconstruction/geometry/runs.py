"""The connected pieces of a mask, from its runs of true cells.

A smooth mask has few runs, so this is several times quicker than labelling each cell.
"""

from dataclasses import dataclass

import numpy as np
import scipy
from scipy import sparse

from reconstruction.types import Flags, Indices


@dataclass(frozen=True, eq=False)
class Pieces:
    """R runs, each with its `piece` (R,). They are numbered as they first appear in the array.

    `starts` and `stops` (R,) are flat indices in the mask's `shape`, made longer by one on each
    axis so that nothing wraps round.
    """

    shape: tuple[int, ...]
    starts: Indices
    stops: Indices
    piece: Indices

    @classmethod
    def of(cls, mask: Flags, across: int | None = None) -> "Pieces":
        """Cells are joined by their faces, but not along an axis `across` other than the last."""
        padded = np.zeros(np.add(mask.shape, 1), bool)
        padded[(np.s_[:-1],) * mask.ndim] = mask
        starts, stops = np.flatnonzero(np.diff(padded.ravel(), prepend=False)).reshape(-1, 2).T
        runs, pairs = np.arange(len(starts)), [np.zeros((2, 0), int)]
        for axis in {*range(mask.ndim - 1)} - {across}:
            first = np.searchsorted(stops, starts + padded.strides[axis], "right")
            counts = np.searchsorted(starts, stops + padded.strides[axis]) - first
            others = np.repeat(first - counts.cumsum() + counts, counts) + np.arange(counts.sum())
            pairs.append(np.array([np.repeat(runs, counts), others]))
        ends = np.hstack(pairs)
        links = sparse.coo_array((np.ones(ends.shape[1]), (*ends,)), (len(runs),) * 2)
        piece = scipy.sparse.csgraph.connected_components(links, directed=False)[1]
        return cls(mask.shape, starts, stops, piece)

    @property
    def sizes(self) -> Indices:
        """The number of cells in each piece."""
        return np.bincount(self.piece, self.stops - self.starts, 1).astype(int)

    def reach_an_end(self, axes: set[int]) -> Flags:
        """Whether each piece has a cell in the first or last place along one of those axes."""
        low, high = (
            np.unravel_index(it, np.add(self.shape, 1)) for it in (self.starts, self.stops - 1)
        )
        is_outer = np.any([(low[i] == 0) | (high[i] == self.shape[i] - 1) for i in axes], axis=0)
        return np.asarray(np.bincount(self.piece, is_outer, 1) > 0)

    def mask_of(self, is_kept: Flags) -> Flags:
        """The cells of the pieces that are kept."""
        own, padded = is_kept[self.piece], np.add(self.shape, 1)
        ends = np.r_[0, np.column_stack([self.starts[own], self.stops[own]]).ravel(), padded.prod()]
        cells = np.repeat(np.arange(len(ends) - 1) % 2 == 1, np.diff(ends))
        return cells.reshape(padded)[(np.s_[:-1],) * len(padded)]
