"""The matrices of linear finite elements, in closed form."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from reconstruction.cache import cached
from reconstruction.geometry.mesh import Mesh
from reconstruction.types import Floats, Indices

# Consistent mass matrices make light decay too fast on a coarse mesh, and lumped ones too slowly,
# by the same leading term. Their mean cancels it.
LUMPED_SHARE = 0.5


def stiffness(mesh: Mesh, coefficient: Floats) -> sparse.csr_array:
    """(N, N): ∫ c ∇u·∇v over the body, for a `coefficient` (T,)."""
    pattern = _pattern_of(mesh)
    return pattern.matrix(pattern.stiffness @ coefficient)


def mass(mesh: Mesh, coefficient: Floats) -> sparse.csr_array:
    """(N, N): ∫ c u v over the body, for a `coefficient` (T,)."""
    pattern = _pattern_of(mesh)
    return pattern.matrix(pattern.mass @ coefficient)


def boundary_mass(mesh: Mesh) -> sparse.csr_array:
    """(N, N): ∫ u v over the surface."""

    def assemble() -> sparse.csr_array:
        local = _simplex_mass(3) * mesh.surface.areas_mm2[:, None, None]
        places = _pairs(mesh.surface.triangles.astype(np.int32))
        return sparse.coo_array((local.ravel(), places), (len(mesh.nodes_mm),) * 2).tocsr()

    return cached(mesh, "boundary", None, assemble)


def element_stiffness(mesh: Mesh) -> Floats:
    """(T, 4, 4): ∫ ∇u·∇v over each tetrahedron."""
    return np.asarray(_pattern_of(mesh).stiffness.data.reshape(-1, 4, 4))


def _simplex_mass(corners: int) -> Floats:
    exact = (1 + np.eye(corners)) / (corners * (corners + 1))
    return (1 - LUMPED_SHARE) * exact + LUMPED_SHARE * np.eye(corners) / corners


def _pairs(cells: Indices) -> tuple[Indices, Indices]:
    """The row and column of every entry of every cell's own matrix."""
    corners = cells.shape[1]
    return np.repeat(cells, corners, axis=1).ravel(), np.tile(cells, corners).ravel()


@dataclass(frozen=True, eq=False)
class _Pattern:
    """The sparsity pattern, and the maps from the elements' coefficients to its entries."""

    columns: Indices
    row_starts: Indices
    stiffness: sparse.csc_array
    mass: sparse.csc_array

    def matrix(self, entries: Floats) -> sparse.csr_array:
        return sparse.csr_array((entries, self.columns.copy(), self.row_starts.copy()))


def _pattern_of(mesh: Mesh) -> _Pattern:
    return cached(mesh, "pattern", None, lambda: _find_pattern(mesh))


def _find_pattern(mesh: Mesh) -> _Pattern:
    nodes, (rows, columns) = len(mesh.nodes_mm), _pairs(mesh.tetrahedra.astype(np.int32))
    matrix = sparse.coo_array((np.ones(len(rows)), (rows, columns)), (nodes, nodes)).tocsr()
    matrix.data = np.arange(matrix.nnz, dtype=np.int32)
    slots, starts = matrix[rows, columns], np.arange(0, len(rows) + 1, 16, dtype=np.int32)

    def to_entries(local: Floats) -> sparse.csc_array:
        return sparse.csc_array(((local * mesh.volumes_mm3[:, None, None]).ravel(), slots, starts))

    gradients = mesh.gradients_per_mm
    return _Pattern(
        matrix.indices,
        matrix.indptr,
        to_entries(gradients @ gradients.transpose(0, 2, 1)),
        to_entries(_simplex_mass(4)),
    )
