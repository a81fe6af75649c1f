"""A direct sparse solver for many right-hand sides at once.

Unknowns are sorted into layers by their distance, in edges, from one end of the mesh. Each layer
touches only the two beside it, so the matrix is block tridiagonal, and the work becomes dense
matrix products. With hundreds of right-hand sides that is several times faster than SuperLU.
"""

from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise
from threading import Lock

import numpy as np
from scipy import linalg, sparse
from scipy.sparse import csgraph

from reconstruction.light_models.elements import with_entries
from reconstruction.types import Floats, Indices, ReconstructionError

_MAX_BYTES = 8e9
_SMALLEST_HALF = 40
_ATTEMPTS = 4
_FLOOR = 1e-16
_ONE_AT_A_TIME = Lock()


class LayeredSolver:
    """Block elimination without pivoting, for a `matrix` (U, U) that is positive definite."""

    def __init__(self, matrix: sparse.csr_array, *, is_symmetric: bool = False) -> None:
        with _ONE_AT_A_TIME:  # the bands share one pattern, so the first finds it for all
            self._blocks = blocks = _blocks_of(
                *(np.asarray(m, np.int32).tobytes() for m in (matrix.indices, matrix.indptr))
            )
        needed_bytes = matrix.dtype.itemsize * sum(len(each) ** 2 for each in blocks.unknowns)
        if needed_bytes > _MAX_BYTES:
            raise ReconstructionError(
                f"The light model would need {needed_bytes / 1e9:.0f} GB on this mesh, and the "
                f"limit is {_MAX_BYTES / 1e9:.0f}. Use a coarser mesh: edges of 1 to 1.5 mm are "
                "fine enough for a mouse."
            )
        self._below, self._above = (
            [_filled(each, matrix.data) for each in side] for side in (blocks.below, blocks.above)
        )
        inverse = _symmetric_inverse if is_symmetric else _inverse
        self._inverses: list[Floats] = []
        for k, own in enumerate(blocks.diagonal):
            block = np.zeros(own.shape, matrix.dtype)
            if k:
                # A sparse matrix times a C-contiguous dense one is the fastest form of this
                # product.
                below, above = self._below[k - 1], self._above[k - 1]
                half = np.ascontiguousarray((below @ self._inverses[-1]).T)
                block -= below @ half if is_symmetric else (above.T.tocsr() @ half).T
            block[own.coords] += matrix.data[own.data - 1]
            block -= _FLOOR * block.diagonal().min(initial=1)
            self._inverses.append(inverse(block))

    def solve(self, right_side: Floats | sparse.coo_array, *, transposed: bool = False) -> Floats:
        """(U,) or (U, K), like `right_side`."""
        inverses, below, above = self._inverses, self._below, self._above
        if transposed:
            inverses = [inverse.T for inverse in inverses]
            below, above = ([m.T.tocsr() for m in each] for each in (above, below))
        solution, unknowns = with_floor(right_side, inverses[0].dtype), self._blocks.unknowns
        by_layer = [inverses[0] @ solution[unknowns[0]]]
        for inverse, coupling, own in zip(inverses[1:], below, unknowns[1:], strict=True):
            by_layer.append(inverse @ (solution[own] - coupling @ by_layer[-1]))
        solution[unknowns[-1]] = beyond = by_layer.pop()
        for k in reversed(range(len(by_layer))):
            solution[unknowns[k]] = beyond = by_layer.pop() - inverses[k] @ (above[k] @ beyond)
        return solution


def with_floor(right_side: Floats | sparse.coo_array, precision: np.dtype) -> Floats:
    """A dense copy, with a uniform source added that is far too faint to measure.

    Without it, light that fades across a body falls below the normal range of single precision,
    where Intel's processors are many times slower. The matrix has a like floor for the same reason.
    """
    if isinstance(right_side, np.ndarray):
        return np.asarray(right_side + _FLOOR * right_side.max(axis=0), precision)
    dense = np.full(right_side.shape, _FLOOR * right_side.max(axis=0).toarray(), precision)
    dense[right_side.coords] += right_side.data
    return dense


def _inverse(matrix: Floats) -> Floats:
    """Invert by recursive 2 × 2 blocks, mostly in matrix products. LAPACK takes twice as long."""
    half = len(matrix) // 2
    if half < _SMALLEST_HALF:
        return np.linalg.inv(matrix)
    first = _inverse(matrix[:half, :half])
    right, left = first @ matrix[:half, half:], matrix[half:, :half] @ first
    last = _inverse(matrix[half:, half:] - matrix[half:, :half] @ right)
    inverse = np.empty_like(matrix)
    inverse[:half, half:] = corner = -right @ last
    inverse[:half, :half], inverse[half:, half:] = first - corner @ left, last
    inverse[half:, :half] = -last @ left
    return inverse


def _symmetric_inverse(matrix: Floats) -> Floats:
    """The same, with two thirds of the products."""
    half = len(matrix) // 2
    if half < _SMALLEST_HALF:
        factor, invert = linalg.get_lapack_funcs(("potrf", "trtri"), [matrix])
        lower, is_indefinite = factor(matrix.T, lower=True)
        if is_indefinite:  # by rounding, if it is nearly singular
            return np.linalg.inv(matrix)
        root, _ = invert(lower, lower=True, overwrite_c=True)
        return np.asarray(root.T @ root)
    first = _symmetric_inverse(matrix[:half, :half])
    right = first @ matrix[:half, half:]
    last = _symmetric_inverse(matrix[half:, half:] - matrix[half:, :half] @ right)
    inverse = np.empty_like(matrix)
    inverse[:half, half:] = corner = -right @ last
    inverse[:half, :half], inverse[half:, half:] = first - corner @ right.T, last
    inverse[half:, :half] = corner.T
    return inverse


@dataclass(frozen=True, eq=False)
class _Blocks:
    """The `unknowns` of each layer, and the blocks of any matrix that has one pattern.

    The blocks hold the number of each entry in that matrix, counted from 1.
    """

    unknowns: list[Indices]
    diagonal: list[sparse.coo_array]
    below: list[sparse.csr_array]
    above: list[sparse.csr_array]


def _filled(block: sparse.csr_array, entries: Floats) -> sparse.csr_array:
    return with_entries(block, entries[block.data - 1])


@lru_cache(2)
def _blocks_of(columns: bytes, row_starts: bytes) -> _Blocks:
    indices, indptr = (np.frombuffer(each, np.int32) for each in (columns, row_starts))
    numbers = np.arange(1, len(indices) + 1)
    numbered = sparse.csr_array((numbers, indices, indptr), (len(indptr) - 1,) * 2)
    layer = _layers(numbered + numbered.T)
    order = np.argsort(layer, kind="stable")
    spans = [slice(*ends) for ends in pairwise([0, *np.cumsum(np.bincount(layer))])]
    ordered = numbered[order][:, order].sorted_indices()
    return _Blocks(
        [order[span] for span in spans],
        [ordered[span, span].tocoo() for span in spans],
        [ordered[later, earlier] for earlier, later in pairwise(spans)],
        [ordered[earlier, later] for earlier, later in pairwise(spans)],
    )


def _layers(graph: sparse.csr_array) -> Indices:
    """(U,): each unknown's layer. Starting from a whole far end gives many small, flat layers."""
    _, piece = csgraph.connected_components(graph, directed=False)
    layer, tried = np.arange(len(piece)), list[Indices]()
    for attempt in range(_ATTEMPTS):
        by_piece_then_layer = np.lexsort([layer, piece])
        ends = by_piece_then_layer[np.cumsum(np.bincount(piece)) - 1]
        if attempt >= 2:
            ends = np.union1d(ends, np.argsort(-layer)[: np.bincount(layer).max() * 2 // 3])
        layer = csgraph.dijkstra(graph, indices=ends, unweighted=True, min_only=True).astype(int)
        tried.append(layer)
    return min(tried, key=lambda layer: np.sum(np.bincount(layer) ** 3.0))
