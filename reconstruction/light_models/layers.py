"""Sort a sparse matrix's unknowns into layers, each of which touches only the two beside it."""

from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise
from threading import Lock

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from reconstruction.types import Indices

_ATTEMPTS = 4
_ONE_AT_A_TIME = Lock()


@dataclass(frozen=True, eq=False)
class Layer:
    """A layer's `unknowns` (b,), and its blocks in any matrix that has the pattern.

    Its own block (b, b) has the matrix's `entries` at the flat indices `places`. `inner` is the
    number of its neighbour towards the middle layer. The blocks that couple the two hold the number
    of each entry: `inwards` has that neighbour's rows, and `outwards` its columns.
    """

    unknowns: Indices
    places: Indices
    entries: Indices
    inner: int
    inwards: sparse.csr_array
    outwards: sparse.csr_array


@dataclass(frozen=True, eq=False)
class Layers:
    """The layers from one end inwards, then from the other end, and then the middle one.

    Each unknown has the `rank` (U,) within the layer of that `number` (U,).
    """

    each: list[Layer]
    number: Indices
    rank: Indices

    @classmethod
    def of(cls, matrix: sparse.csr_array) -> "Layers":
        with _ONE_AT_A_TIME:  # the bands share one pattern, so the first finds it for all
            return _of_pattern(
                *(np.asarray(it, np.int32).tobytes() for it in (matrix.indices, matrix.indptr))
            )


@lru_cache(2)
def _of_pattern(columns: bytes, row_starts: bytes) -> Layers:
    indices, indptr = (np.frombuffer(each, np.int32) for each in (columns, row_starts))
    shape, counted = (len(indptr) - 1,) * 2, np.arange(len(indices))
    pattern = sparse.csr_array((np.ones(len(indices), bool), indices, indptr), shape)
    depth = _depths(pattern + pattern.T)
    middle, last = int(np.median(depth)), int(depth.max())
    depths = np.r_[:middle, last : middle - 1 : -1]
    number = np.argsort(depths)[depth]
    inners = np.argsort(depths)[depths + np.sign(middle - depths)]

    order, starts = np.argsort(number, kind="stable"), np.r_[0, np.bincount(number).cumsum()]
    sizes, rank = np.diff(starts), np.argsort(order) - starts[number]
    rows = np.repeat(np.arange(shape[0]), np.diff(indptr))
    # An entry lies in a layer's own block, or in one that couples it to its inner neighbour.
    kinds = np.sign(number[rows] - number[indices]) % 3
    keys = 3 * np.minimum(number[rows], number[indices]) + kinds
    ends = np.bincount(keys, minlength=3 * len(sizes)).cumsum()[:-1]
    groups = np.split(
        counted[np.argsort(keys.astype(np.min_scalar_type(keys.max())), stable=True)], ends
    )

    def block(entries: Indices, height: int, width: int) -> sparse.csr_array:
        firsts = np.searchsorted(rank[rows[entries]], np.arange(height + 1))
        return sparse.csr_array((entries, rank[indices[entries]], firsts), (height, width))

    layers = []
    for k, (span, inner) in enumerate(zip(pairwise(starts), inners.tolist(), strict=True)):
        own, inwards, outwards = groups[3 * k : 3 * k + 3]
        places = rank[rows[own]] * sizes[k] + rank[indices[own]]
        couplings = block(inwards, sizes[inner], sizes[k]), block(outwards, sizes[k], sizes[inner])
        layers.append(Layer(order[slice(*span)], places, own, inner, *couplings))
    return Layers(layers, number, rank)


def _depths(graph: sparse.csr_array) -> Indices:
    """(U,): the distances in edges from one end. A whole far end gives many small, flat layers."""
    _, piece = csgraph.connected_components(graph, directed=False)
    depth, tried = np.arange(len(piece)), list[Indices]()
    for attempt in range(_ATTEMPTS):
        by_piece_then_depth = np.lexsort([depth, piece])
        ends = by_piece_then_depth[np.cumsum(np.bincount(piece)) - 1]
        if attempt >= 2:
            ends = np.union1d(ends, np.argsort(-depth)[: np.bincount(depth).max() * 2 // 3])
        depth = csgraph.dijkstra(graph, indices=ends, unweighted=True, min_only=True).astype(int)
        tried.append(depth)
    return min(tried, key=lambda depth: np.sum(np.bincount(depth) ** 3.0))
