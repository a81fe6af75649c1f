"""A coarse basis for the light model of a fine mesh: the field on a regular lattice."""

from itertools import product

import numpy as np
from scipy import sparse

from reconstruction.geometry.mesh import Mesh

MAX_NODES_TO_FACTOR = 15_000
_CELLS = 4000


def lattice_interpolation(mesh: Mesh, about_cells: int = _CELLS) -> sparse.csr_array:
    """(N, L): trilinear interpolation to the nodes, from the L lattice points around the body."""
    spacing_mm = np.cbrt(mesh.volumes_mm3.sum() / about_cells)
    extent_mm = np.ptp(mesh.nodes_mm, axis=0)
    cells = np.ceil(extent_mm / spacing_mm).astype(int)
    place = (mesh.nodes_mm - mesh.nodes_mm.min(axis=0)) / extent_mm * cells
    cell = np.minimum(place.astype(int), cells - 1)
    corners = np.array(list(product((0, 1), repeat=3)))
    weights = np.where(corners, (place - cell)[:, None], 1 - (place - cell)[:, None]).prod(axis=2)
    points = np.ravel_multi_index(tuple((cell[:, None] + corners).T), tuple(cells + 1)).T
    matrix = sparse.csr_array((weights.ravel(), points.ravel(), 8 * np.arange(len(place) + 1)))
    return sparse.csr_array(matrix[:, np.flatnonzero(matrix.sum(axis=0) > 1e-9)])
