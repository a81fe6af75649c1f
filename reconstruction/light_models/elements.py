"""The matrices of linear finite elements, in closed form."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from threading import Lock

import numpy as np
from scipy import sparse

from reconstruction.cache import cached
from reconstruction.geometry.mesh import Mesh
from reconstruction.types import Floats, Indices

# Consistent mass matrices make light decay too fast on a coarse mesh, and lumped ones too slowly,
# by the same leading term. Their mean cancels it.
LUMPED_SHARE = 0.5
_ONE_AT_A_TIME = Lock()


@dataclass(frozen=True, eq=False)
class Elements:
    """A mesh's matrices (N, N), each as its entries (E,) in the pattern that they all share.

    Entries add far more quickly than sparse matrices do. `boundary_mass` is ∫ u v over the
    surface, and `diagonal` (N,) indexes the entries on the diagonal.
    """

    boundary_mass: Floats
    diagonal: Indices
    _numbered: sparse.csr_array
    _stiffness: sparse.csc_array
    _mass: sparse.csc_array

    @classmethod
    def of(cls, mesh: Mesh) -> "Elements":
        with _ONE_AT_A_TIME:  # the first wavelength assembles them for all
            return cached(mesh, "elements", None, lambda: _assembled(mesh))

    def stiffness(self, coefficient: Floats) -> Floats:
        """∫ c ∇u·∇v over the body, for a `coefficient` (T,)."""
        return np.asarray(self._stiffness @ coefficient)

    def mass(self, coefficient: Floats) -> Floats:
        """∫ c u v over the body, for a `coefficient` (T,)."""
        return np.asarray(self._mass @ coefficient)

    @property
    def own_stiffness(self) -> Floats:
        """(T, 4, 4): ∫ ∇u·∇v over each tetrahedron."""
        return np.asarray(self._stiffness.data.reshape(-1, 4, 4))

    def by_means(self, at_corners: Floats) -> sparse.csr_array:
        """(N, N): adds up `at_corners` (T, 4), each times a field's mean in its tetrahedron."""
        quarters = np.repeat(at_corners.ravel() / 4, 4)
        local = sparse.csc_array(
            (quarters, self._mass.indices, self._mass.indptr), self._mass.shape
        )
        return self.matrix((local @ np.ones(len(at_corners))).astype(np.float32))

    def matrix(self, entries: Floats) -> sparse.csr_array:
        return with_entries(self._numbered, entries)

    def coupled(self, blocks: Sequence[Floats]) -> sparse.csr_array:
        """(2 N, 2 N): the matrix of two fields, from the entries of its four blocks, row by row."""
        return with_entries(
            self._of_two_fields, np.concatenate(blocks).take(self._of_two_fields.data)
        )

    @cached_property
    def _of_two_fields(self) -> sparse.csr_array:
        blocks = [self.matrix(self._numbered.data + k * self._numbered.nnz) for k in range(4)]
        return sparse.block_array([blocks[:2], blocks[2:]], format="csr")


def with_entries(pattern: sparse.csr_array, entries: Floats) -> sparse.csr_array:
    """A matrix that shares the `pattern`. SciPy's own ways would copy and sort that."""
    return sparse.csr_array((entries, pattern.indices, pattern.indptr), pattern.shape)


def _assembled(mesh: Mesh) -> Elements:
    nodes, (rows, columns) = np.arange(len(mesh.nodes_mm)), _pairs(mesh.tetrahedra)
    corners = sparse.csr_array(
        (
            np.ones(mesh.tetrahedra.size, bool),
            mesh.tetrahedra.ravel().astype(np.int32),
            np.arange(0, mesh.tetrahedra.size + 1, 4, dtype=np.int32),
        ),
        (len(mesh.tetrahedra), len(nodes)),
    )
    numbered = sparse.csr_array(corners.T @ corners + sparse.eye_array(len(nodes), dtype=bool))
    numbered.sort_indices()
    numbered.data = np.arange(numbered.nnz, dtype=np.int32)
    slots, starts = numbered[rows, columns], np.arange(0, len(rows) + 1, 16, dtype=np.int32)

    def to_entries(local: Floats) -> sparse.csc_array:
        weighted = (local * mesh.volumes_mm3[:, None, None]).ravel()
        return sparse.csc_array((weighted, slots, starts), (numbered.nnz, len(mesh.tetrahedra)))

    on_faces = _simplex_mass(3) * mesh.surface.areas_mm2[:, None, None]
    gradients = mesh.gradients_per_mm
    return Elements(
        np.asarray(
            np.bincount(numbered[_pairs(mesh.surface.triangles)], on_faces.ravel(), numbered.nnz),
            float,
        ),
        numbered[nodes, nodes],
        numbered,
        to_entries(gradients @ np.ascontiguousarray(gradients.transpose(0, 2, 1))),
        to_entries(_simplex_mass(4)),
    )


def _simplex_mass(corners: int) -> Floats:
    exact = (1 + np.eye(corners)) / (corners * (corners + 1))
    return (1 - LUMPED_SHARE) * exact + LUMPED_SHARE * np.eye(corners) / corners


def _pairs(cells: Indices) -> tuple[Indices, Indices]:
    """The row and column of every entry of every cell's own matrix."""
    corners, cells = cells.shape[1], cells.astype(np.int32)
    return np.repeat(cells, corners, axis=1).ravel(), np.tile(cells, corners).ravel()
