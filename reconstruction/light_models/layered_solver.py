"""A direct sparse solver for many right-hand sides at once.

In its `Layers` the matrix is block tridiagonal, so the work becomes dense matrix products. With
hundreds of right-hand sides that is several times faster than the libraries' sparse solvers.
"""

import numpy as np
from scipy import linalg, sparse

from reconstruction.light_models.elements import with_entries
from reconstruction.light_models.layers import Layers
from reconstruction.types import Floats, ReconstructionError

_MAX_BYTES = 8e9
_SMALLEST_HALF = 40
# Light that fades across a body would fall below the normal range of single precision, where
# Intel's processors are many times slower. A uniform term, far too faint to measure, prevents that.
FLOOR = 1e-16


class LayeredSolver:
    """Block elimination without pivoting, for a `matrix` (U, U) that is positive definite."""

    def __init__(self, matrix: sparse.csr_array, *, is_symmetric: bool = False) -> None:
        self._layers, entries = Layers.of(matrix), matrix.data
        layers = self._layers.each
        needed_bytes = entries.itemsize * sum(len(each.unknowns) ** 2 for each in layers)
        if needed_bytes > _MAX_BYTES:
            raise ReconstructionError(
                f"The light model would need {needed_bytes / 1e9:.0f} GB on this mesh, and the "
                f"limit is {_MAX_BYTES / 1e9:.0f}. Use a coarser mesh: edges of 1 to 1.5 mm are "
                "fine enough for a mouse."
            )
        self._inwards = [with_entries(it.inwards, entries[it.inwards.data]) for it in layers]
        self._outwards = [with_entries(it.outwards, entries[it.outwards.data]) for it in layers]
        self._inverses: list[Floats] = []
        floor, passed = -FLOOR * matrix.diagonal().min(), dict[int, Floats]()
        for k, layer in enumerate(layers):
            block = np.full((len(layer.unknowns),) * 2, floor)
            block.ravel()[layer.places] = entries[layer.entries]
            block -= passed.pop(k, 0)
            self._inverses.append(inverse := np.empty_like(block))
            _invert(block, inverse, is_symmetric)
            # A sparse matrix times a C-contiguous dense one is the fastest form of this product.
            half = np.ascontiguousarray((self._inwards[k] @ inverse).T)
            whole = self._inwards[k] @ half if is_symmetric else (self._outwards[k].T @ half).T
            passed[layer.inner] = passed[layer.inner] + whole if layer.inner in passed else whole

    def solve(self, right_side: Floats | sparse.coo_array, *, transposed: bool = False) -> Floats:
        """(U,) or (U, K), like `right_side`.

        A column needs no elimination in the layers beyond its own entries. So it is quickest if
        neighbouring columns have theirs in neighbouring layers.
        """
        layers, inverses = self._layers.each, self._inverses
        inwards, outwards = self._inwards, self._outwards
        if transposed:
            inverses = [inverse.T for inverse in inverses]
            inwards, outwards = ([it.T for it in each] for each in (outwards, inwards))
        sources = sparse.coo_array(right_side.reshape(len(self._layers.rank), -1))
        floor = (FLOOR * abs(sources).max(axis=0).toarray().ravel()).astype(inverses[0].dtype)
        spans, loads = self._by_layer(sources, floor)
        for k, layer in enumerate(layers[:-1]):
            first = spans[layer.inner].start
            shared = slice(spans[k].start - first, spans[k].stop - first)
            if loads[k].size:
                loads[layer.inner][:, shared] -= inwards[k] @ (inverses[k] @ loads[k])

        solution, fields = np.empty(sources.shape, floor.dtype), dict[int, Floats]()
        for k, layer in reversed([*enumerate(layers)]):
            if layer.inner in fields:
                load = outwards[k] @ fields[layer.inner]
                np.subtract(floor, load, out=load)
            else:
                load = np.tile(floor, (len(layer.unknowns), 1))
            load[:, spans[k]] += loads.pop()
            solution[layer.unknowns] = field = inverses[k] @ load
            fields = {k: field, **{it: fields[it] for it in fields if it == len(layers) - 1}}
        return solution.reshape(right_side.shape)

    def _by_layer(
        self, sources: sparse.coo_array, floor: Floats
    ) -> tuple[list[slice], list[Floats]]:
        """For each layer: the columns with entries in it or beyond it, and its rows of those."""
        layers, numbers = self._layers.each, self._layers.number[sources.row]
        order = np.argsort(numbers, kind="stable")
        groups = np.split(order, np.bincount(numbers, minlength=len(layers)).cumsum()[:-1])
        starts, stops = [len(floor)] * len(layers), [0] * len(layers)
        spans, loads = [], []
        for k, (layer, own) in enumerate(zip(layers, groups, strict=True)):
            columns = sources.col[own]
            start, stop = columns.min(initial=starts[k]), columns.max(initial=stops[k] - 1) + 1
            starts[layer.inner] = min(starts[layer.inner], start)
            stops[layer.inner] = max(stops[layer.inner], stop)
            spans.append(slice(start, stop))
            loads.append(load := np.tile(floor[start:stop], (len(layer.unknowns), 1)))
            load[self._layers.rank[sources.row[own]], columns - start] += sources.data[own]
        return spans, loads


def _invert(matrix: Floats, inverse: Floats, is_symmetric: bool) -> None:
    """Fill in the `inverse` by recursive 2 × 2 blocks. LAPACK takes twice as long."""
    if (half := len(matrix) // 2) < _SMALLEST_HALF:
        inverse[:] = _small_inverse(matrix, is_symmetric)
        return
    a, b = np.s_[:half], np.s_[half:]
    _invert(matrix[a, a], inverse[a, a], is_symmetric)
    right = inverse[a, a] @ matrix[a, b]
    left = right.T if is_symmetric else matrix[b, a] @ inverse[a, a]
    _invert(matrix[b, b] - matrix[b, a] @ right, inverse[b, b], is_symmetric)
    inverse[a, b] = corner = -right @ inverse[b, b]
    inverse[b, a] = corner.T if is_symmetric else -inverse[b, b] @ left
    inverse[a, a] -= corner @ left


def _small_inverse(matrix: Floats, is_symmetric: bool) -> Floats:
    if is_symmetric:
        factor, invert = linalg.get_lapack_funcs(("potrf", "trtri"), [matrix])
        lower, is_indefinite = factor(matrix.T, lower=True)
        if not is_indefinite:  # as it can be by rounding, if it is nearly singular
            root, _ = invert(lower, lower=True, overwrite_c=True)
            return np.asarray(root.T @ root)
    return np.linalg.inv(matrix)
