"""The matrices of linear finite elements, in closed form."""

import numpy as np
from scipy import sparse

from reconstruction.mesh import Mesh
from reconstruction.types import Floats, Indices

# Exact mass matrices make light decay too fast on a coarse mesh, and lumped ones too slowly, by
# the same leading term. Their mean cancels it.
LUMPED_SHARE = 0.5


def stiffness(mesh: Mesh, coefficient: Floats) -> sparse.csr_array:
    """(N, N): ∫ c ∇u·∇v over the body, for a `coefficient` (T,)."""
    gradients = mesh.gradients_per_mm
    local = gradients @ gradients.transpose(0, 2, 1)
    return _assemble(mesh, mesh.tetrahedra, local * (coefficient * mesh.volumes_mm3)[:, None, None])


def mass(mesh: Mesh, coefficient: Floats) -> sparse.csr_array:
    """(N, N): ∫ c u v over the body, for a `coefficient` (T,)."""
    local = _simplex_mass(4) * (coefficient * mesh.volumes_mm3)[:, None, None]
    return _assemble(mesh, mesh.tetrahedra, local)


def boundary_mass(mesh: Mesh) -> sparse.csr_array:
    """(N, N): ∫ u v over the surface."""
    local = _simplex_mass(3) * mesh.surface.areas_mm2[:, None, None]
    return _assemble(mesh, mesh.surface.triangles, local)


def _simplex_mass(corners: int) -> Floats:
    exact = (1 + np.eye(corners)) / (corners * (corners + 1))
    return (1 - LUMPED_SHARE) * exact + LUMPED_SHARE * np.eye(corners) / corners


def _assemble(mesh: Mesh, cells: Indices, local: Floats) -> sparse.csr_array:
    corners, size = cells.shape[1], len(mesh.nodes_mm)
    rows, columns = np.repeat(cells, corners, axis=1), np.tile(cells, corners)
    return sparse.coo_array((local.ravel(), (rows.ravel(), columns.ravel())), (size, size)).tocsr()
