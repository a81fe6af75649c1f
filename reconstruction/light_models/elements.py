"""The matrices of linear finite elements, in closed form."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from threading import Lock
from typing import TypeVar

import numpy as np
from scipy import sparse

from reconstruction.cache import cached
from reconstruction.geometry.mesh import EDGES, Mesh, basis_gradients_per_mm
from reconstruction.geometry.topology import edges_of_tetrahedra
from reconstruction.geometry.vectors import dot
from reconstruction.types import Floats, Indices

# Consistent mass matrices make light decay too fast on a coarse mesh, and lumped ones too slowly,
# by the same leading term. Their mean cancels it.
LUMPED_SHARE = 0.5
_Sparse = TypeVar("_Sparse", sparse.csr_array, sparse.csc_array)
_ONE_AT_A_TIME = Lock()
_ENDS = np.eye(4)[:, EDGES[:, 0]], np.eye(4)[:, EDGES[:, 1]]  # (4, 6): of a tetrahedron's edges


@dataclass(frozen=True, eq=False)
class Elements:
    """A mesh's symmetric matrices (N, N), each as its entries (N + E,).

    Those are its diagonal, and then its value on each edge. Entries add far more quickly than
    sparse matrices do. `boundary_mass` is ∫ u v over the surface.
    """

    boundary_mass: Floats
    _edges: Indices
    _stiffness: sparse.csc_array
    _volumes: sparse.csc_array
    _incidence: sparse.csc_array

    @classmethod
    def of(cls, mesh: Mesh) -> "Elements":
        with _ONE_AT_A_TIME:  # the first wavelength assembles them for all
            return cached(mesh, "elements", None, lambda: _assembled(mesh))

    def stiffness(self, coefficient: Floats) -> Floats:
        """∫ c ∇u·∇v over the body, for a `coefficient` (T,)."""
        by_edge = self._stiffness @ coefficient
        return np.concatenate([-(self._incidence @ by_edge), by_edge])  # each row sums to 0

    def mass(self, coefficient: Floats) -> Floats:
        """∫ c u v over the body, for a `coefficient` (T,)."""
        return _mass(self._volumes @ coefficient, self._incidence, 4)

    def lumped(self, entries: Floats) -> Floats:
        """Those of the diagonal matrix whose rows have the same sums."""
        diagonal, by_edge = np.split(entries, self._incidence.shape[:1])
        return np.concatenate([diagonal + self._incidence @ by_edge, np.zeros(len(by_edge))])

    def outflows(self, at_corners: Floats, elements: Indices | slice) -> Floats:
        """(T, 4): ∫ ∇u·∇v over those tetrahedra, for each corner's v and u `at_corners` (T, 4)."""
        differences = _ENDS[0] - _ENDS[1]
        flows = self._stiffness.data.reshape(-1, 6)[elements] * (at_corners @ differences)
        return np.asarray(flows @ -differences.T)

    def by_means(self, at_corners: Floats, tetrahedra: Indices) -> sparse.csr_array:
        """(N, N): adds up `at_corners` (T, 4), each times a field's mean in its tetrahedron."""
        nodes, edges = self._incidence.shape
        slots = cached(self, "slots", None, lambda: self._directed_slots(tetrahedra))
        quarters = at_corners @ (np.hstack([np.eye(4), *_ENDS]) / 4)
        sums = np.bincount(slots, quarters.ravel(), nodes + 2 * edges).astype(np.float32)
        return with_entries(self._directed, sums.take(self._directed.data))

    def matrix(self, entries: Floats) -> sparse.csr_array:
        return with_entries(self._of_one_field, entries.take(self._of_one_field.data))

    def coupled(self, blocks: Sequence[Floats]) -> sparse.csr_array:
        """(2 N, 2 N): the matrix of two fields, from the entries of its four blocks, row by row."""
        return with_entries(
            self._of_two_fields, np.concatenate(blocks).take(self._of_two_fields.data)
        )

    def _directed_slots(self, tetrahedra: Indices) -> Indices:
        """(16 T,): where each corner, each edge and each reversed edge lies in `_directed`."""
        nodes, edges = self._incidence.shape
        own = nodes + self._stiffness.indices.reshape(-1, 6)
        is_reversed = tetrahedra[:, EDGES[:, 0]] > tetrahedra[:, EDGES[:, 1]]
        return np.hstack(
            [tetrahedra, own + edges * is_reversed, own + edges * ~is_reversed]
        ).ravel()

    @cached_property
    def _directed(self) -> sparse.csr_array:
        """The pattern, numbered by the diagonal, the edges, and then the reversed edges."""
        nodes, (low, high) = np.arange(self._incidence.shape[0]), self._edges.T
        places = np.r_[nodes, low, high].astype(np.int32), np.r_[nodes, high, low].astype(np.int32)
        return sparse.coo_array((np.arange(len(places[0])), places)).tocsr()

    @cached_property
    def _of_one_field(self) -> sparse.csr_array:
        """The pattern, with the number of each place's entry."""
        numbers, edges = self._directed.data, len(self._edges)
        return with_entries(self._directed, numbers - edges * (numbers >= len(self.boundary_mass)))

    @cached_property
    def _of_two_fields(self) -> sparse.csr_array:
        one, size = self._of_one_field, len(self.boundary_mass)
        nodes, lengths = one.shape[0], np.diff(one.indptr)
        # A row has the first field's entries, and then the second's.
        first = np.arange(one.nnz, dtype=np.int32) + np.repeat(one.indptr[:-1], lengths)
        numbers, columns = np.empty((2, 2 * one.nnz), int), np.empty(2 * one.nnz, np.int32)
        for field, places in enumerate((first, first + np.repeat(lengths, lengths))):
            numbers[0, places], columns[places] = (
                one.data + field * size,
                one.indices + field * nodes,
            )
        numbers[1] = numbers[0] + 2 * size
        starts = 2 * np.r_[one.indptr, one.nnz + one.indptr[1:]].astype(np.int32)
        return sparse.csr_array((numbers.ravel(), np.tile(columns, 2), starts), (2 * nodes,) * 2)


def with_entries(pattern: _Sparse, entries: Floats) -> _Sparse:
    """A matrix that shares the `pattern`. SciPy's own ways would copy or check that."""
    matrix = copy.copy(pattern)
    matrix.data = entries
    return matrix


def _assembled(mesh: Mesh) -> Elements:
    (edges, of_elements), nodes = edges_of_tetrahedra(mesh), len(mesh.nodes_mm)
    gradients = basis_gradients_per_mm(mesh)
    products = np.array([dot(gradients[a], gradients[b]) for a, b in EDGES])
    incidence = _summing(np.ones(edges.shape), edges, nodes)

    sides = np.sort(mesh.surface.triangles[:, [[0, 1], [1, 2], [2, 0]]]) @ [nodes, 1]
    of_faces = np.searchsorted(edges @ [nodes, 1], sides)
    areas_mm2 = np.bincount(of_faces.ravel(), np.repeat(mesh.surface.areas_mm2, 3), len(edges))
    stiffness = _summing((products * mesh.volumes_mm3).T, of_elements.T, len(edges))
    return Elements(
        _mass(np.asarray(areas_mm2, float), incidence, 3),
        edges,
        stiffness,
        with_entries(stiffness, np.repeat(mesh.volumes_mm3, 6)),
        incidence,
    )


def _summing(values: Floats, rows: Indices, height: int) -> sparse.csc_array:
    """(height, C): each column has its `values` in its `rows` (C, K)."""
    starts = np.arange(0, rows.size + 1, rows.shape[1], dtype=np.int32)
    places = rows.astype(np.int32).ravel()
    return sparse.csc_array((values.ravel(), places, starts), (height, len(rows)))


def _mass(around_edges: Floats, incidence: sparse.csc_array, corners: int) -> Floats:
    """The entries, from the integral over the simplices of that many `corners` around each edge."""
    between = (1 - LUMPED_SHARE) / (corners * (corners + 1))
    own = 2 * between + LUMPED_SHARE / corners
    return np.concatenate(
        [own / (corners - 1) * (incidence @ around_edges), between * around_edges]
    )
