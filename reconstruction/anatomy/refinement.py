"""Refine part of a mesh by halving edges, with no hanging nodes."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from reconstruction.geometry.mesh import EDGES, Mesh
from reconstruction.geometry.topology import edges_of_tetrahedra
from reconstruction.geometry.vectors import corners_of, dot
from reconstruction.types import Flags, Indices


@dataclass(frozen=True, eq=False)
class Refinement:
    """`prolongation` (N new, N old) interpolates values at the nodes. `parents` is (T new,)."""

    mesh: Mesh
    prolongation: sparse.csr_array
    parents: Indices


def refine(mesh: Mesh, marked: Flags) -> Refinement:
    """Cut each `marked` (T,) tetrahedron in eight, and its neighbours as far as they must be."""
    old = len(mesh.nodes_mm)
    halved = _edges_to_halve(mesh, marked)
    midpoints = sparse.csr_array(
        (np.full(halved.size, 0.5), halved.ravel(), 2 * np.arange(len(halved) + 1)),
        shape=(len(halved), old),
    )
    prolongation = sparse.csr_array(sparse.vstack([sparse.eye_array(old), midpoints]))
    total = prolongation.shape[0]
    # An edge's midpoint, by its ends. Longer edges have later midpoints.
    middle_of = sparse.csr_array((old + np.arange(len(halved)), halved.T), shape=(total, total))
    middle_of += middle_of.T

    tetrahedra, parents = mesh.tetrahedra.copy(), np.arange(len(mesh.tetrahedra))
    is_end = np.bincount(halved.ravel(), minlength=old) > 0
    cut = np.flatnonzero(is_end[tetrahedra.T].sum(axis=0) > 1)
    while cut.size:
        # Every tetrahedron halves its longest edge first, so neighbours cut a shared face alike.
        first, second = tetrahedra[cut].T[EDGES.T].reshape(2, -1)
        middles = middle_of[first, second].reshape(len(EDGES), -1)
        cut, middles = cut[is_cut := middles.any(axis=0)], middles[:, is_cut]
        ends, middle = EDGES[middles.argmax(axis=0)], middles.max(axis=0)
        other_halves, added = tetrahedra[cut], np.arange(len(cut))
        tetrahedra[cut, ends[:, 0]] = other_halves[added, ends[:, 1]] = middle
        parents, cut = np.r_[parents, parents[cut]], np.r_[cut, len(tetrahedra) + added]
        tetrahedra = np.vstack([tetrahedra, other_halves])
    refined = Mesh(prolongation @ mesh.nodes_mm, tetrahedra, mesh.labels[parents], mesh.voxels)
    return Refinement(refined, prolongation, parents)


def _edges_to_halve(mesh: Mesh, marked: Flags) -> Indices:
    """The edges (K, 2), shortest first.

    A tetrahedron with any halved edge also has its longest halved, or it would become a sliver.
    """
    edges, index = edges_of_tetrahedra(mesh)
    first_mm, second_mm = corners_of(mesh.nodes_mm, edges)
    order = np.argsort(np.sqrt(dot(second_mm - first_mm, second_mm - first_mm)), kind="stable")
    ranks = np.argsort(order)[index]
    longest, halve = ranks.max(axis=0), np.zeros(len(edges), dtype=bool)
    halve[ranks[:, marked]] = True
    while (unready := halve[ranks].any(axis=0) & ~halve[longest]).any():
        halve[longest[unready]] = True
    return edges[order[halve]]
