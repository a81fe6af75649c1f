"""The connected components of a mesh or a surface."""

from collections.abc import Iterator

import numpy as np
import scipy
from scipy import sparse

from reconstruction.cache import cached
from reconstruction.geometry.mesh import EDGES, Mesh
from reconstruction.types import Caution, Indices


def edges_of(triangles: Indices) -> tuple[Indices, Indices]:
    """The distinct edges (E, 2), and those of each triangle (F, 3)."""
    low, middle, high = np.sort(triangles, axis=1).T
    nodes = triangles.max(initial=0) + 1
    keys = np.column_stack([low * nodes + middle, middle * nodes + high, low * nodes + high])
    distinct, index = np.unique(keys, return_inverse=True)
    return np.column_stack(np.divmod(distinct, nodes)), index.reshape(-1, 3)


def edges_of_tetrahedra(mesh: Mesh) -> tuple[Indices, Indices]:
    """The distinct edges (E, 2) in ascending order, and those of each tetrahedron (6, T)."""

    def find() -> tuple[Indices, Indices]:
        nodes, (first, second) = len(mesh.nodes_mm), mesh.tetrahedra.T.astype(np.int64)[EDGES.T]
        pairs = np.minimum(first, second) * nodes + np.maximum(first, second)
        keys, index = np.unique(pairs, return_inverse=True)
        return np.column_stack(np.divmod(keys, nodes)), index.astype(np.int32).reshape(pairs.shape)

    return cached(mesh, "edge numbers", None, find)


def shells_of(triangles: Indices) -> Indices:
    """(F,): a number that is the same for triangles joined by edges."""
    edges, index = edges_of(triangles)
    return _components(index[:, :2].ravel(), index[:, 1:].ravel(), len(edges))[index[:, 0]]


def pieces_of(mesh: Mesh) -> Indices:
    """(T,): a number that is the same for tetrahedra joined by faces."""
    element, face = np.nonzero(mesh.neighbours >= 0)
    return _components(element, mesh.neighbours[element, face], len(mesh.tetrahedra))


def connectivity_warnings(mesh: Mesh) -> Iterator[Caution]:
    if (pieces := pieces_of(mesh).max() + 1) > 1:
        yield Caution(
            "mesh",
            f"The mesh is in {pieces} pieces that share no face, so no light passes between them. "
            "If organs were meshed apart from the body, mesh them together.",
        )
    skin = mesh.surface
    cones_mm3 = np.vecdot(skin.centres_mm, skin.normals) * skin.areas_mm2 / 3
    if hollow_mm3 := -np.bincount(shells_of(skin.triangles), cones_mm3).clip(max=0).sum():
        yield Caution(
            "mesh",
            f"The mesh encloses {hollow_mm3:.3g} mm³ of air, where the model loses all light. If "
            "that is an organ, mesh it too.",
        )


def _components(first: Indices, second: Indices, count: int) -> Indices:
    links = sparse.coo_array((np.ones(len(first), bool), (first, second)), (count, count))
    return np.asarray(scipy.sparse.csgraph.connected_components(links, directed=False)[1])
