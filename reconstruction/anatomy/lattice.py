"""Fill any solid with tetrahedra: a body-centred lattice, snapped to its surface and cut there.

This is isosurface stuffing (Labelle and Shewchuk 2007). It asks only whether points are inside, and
no cut passes close to a node, so it cannot make slivers.
"""

from collections.abc import Callable
from itertools import product

import numpy as np
import scipy

from reconstruction.geometry.mesh import EDGES, dihedral_angles_deg, signed_volumes_mm3
from reconstruction.geometry.vectors import transformed
from reconstruction.types import Flags, Floats, Indices

IsInside = Callable[[Floats], Flags]
"""(P,) for points (P, 3) in mm."""

EDGE_PER_CELL = (8 * 3**0.5 / 2 + 6) / 14  # a node has eight short edges and six long ones
_SNAP_LONG, _SNAP_SHORT = 0.28511, 0.39882  # shares of an edge; the paper's, for the best angles
_BISECTIONS = 14
_LEAST_SLENDERNESS = 1.5
_MOST_TURNED_NODES = 1e6  # in the box; so fine a mesh is not factorised anyway
_FLATTEST_ON_SKIN_DEG = 20.0
_OUTSIDE, _ON_SKIN, _INSIDE = -1, 0, 1

# By the numbers of corners inside and outside. Corners run from the deepest outwards, and a pair
# is the cut on that edge. Neighbours agree, as each splits their face from its deepest corner.
_STENCILS: dict[tuple[int, int], list[list[int | tuple[int, int]]]] = {
    (1, 1): [[0, 1, 2, (0, 3)]],
    (1, 2): [[0, 1, (0, 2), (0, 3)]],
    (1, 3): [[0, (0, 1), (0, 2), (0, 3)]],
    (2, 1): [[0, 1, 2, (1, 3)], [0, 2, (0, 3), (1, 3)]],
    (2, 2): [[0, 1, (1, 2), (1, 3)], [0, (0, 2), (1, 2), (1, 3)], [0, (0, 2), (0, 3), (1, 3)]],
    (3, 1): [[0, 1, 2, (2, 3)], [0, 1, (1, 3), (2, 3)], [0, (0, 3), (1, 3), (2, 3)]],
}


def fill(is_inside: IsInside, bounds_mm: Floats, size_mm: float) -> tuple[Floats, Indices]:
    """Nodes (N, 3), not all used, and tetrahedra (T, 4) of a solid within `bounds_mm` (2, 3)."""
    nodes_mm, inside, tetrahedra = _lattice(is_inside, bounds_mm, size_mm / EDGE_PER_CELL)
    straddling = tetrahedra[~inside[tetrahedra].all(axis=1)]
    ends = straddling[:, EDGES].reshape(-1, 2)
    ends = np.vstack([ends, ends[:, ::-1]])
    ends = ends[inside[ends[:, 0]] & ~inside[ends[:, 1]]]
    keys = np.unique(ends[:, 0] * len(nodes_mm) + ends[:, 1])
    inner, outer = np.divmod(keys, len(nodes_mm))

    along = _crossing_shares(is_inside, nodes_mm[inner], nodes_mm[outer])
    edges_mm = nodes_mm[outer] - nodes_mm[inner]
    cuts_mm = nodes_mm[inner] + along[:, None] * edges_mm
    lengths_mm = np.linalg.norm(edges_mm, axis=1)
    depth_mm = np.full(len(nodes_mm), np.inf)
    np.minimum.at(depth_mm, inner, along * lengths_mm)

    side = np.where(inside, _INSIDE, _OUTSIDE)
    snapped, cut = _snaps(inner, outer, along, lengths_mm, size_mm)
    nodes_mm[snapped], side[snapped] = cuts_mm[cut], _ON_SKIN

    rank = np.lexsort([-depth_mm, -side]).argsort()
    ordered = np.take_along_axis(tetrahedra, rank[tetrahedra].argsort(axis=1), axis=1)
    within = (side[ordered] == _INSIDE).sum(axis=1)
    without = (side[ordered] == _OUTSIDE).sum(axis=1)
    on_skin = (within == 0) & (without == 0)
    pieces = [
        ordered[(within > 0) & (without == 0)],
        _well_shaped_interior(is_inside, nodes_mm, tetrahedra[on_skin]),
    ]
    for counts, stencil in _STENCILS.items():
        corners = ordered[(within == counts[0]) & (without == counts[1])].T
        pieces += [
            np.column_stack([_node(corners, each, keys, len(nodes_mm)) for each in piece])
            for piece in stencil
        ]
    return np.vstack([nodes_mm, cuts_mm]), np.vstack(pieces)


def fill_along(is_inside: IsInside, bounds_mm: Floats, size_mm: float) -> tuple[Floats, Indices]:
    """As `fill`, but a long body gets a lattice whose face diagonal runs along it.

    One plane of nodes then cuts the mesh in two, where an upright lattice needs 1.4 times as many
    nodes. That halves the work of factorising a light model. The lattice turns about the
    body's width, along which most light leaves the lungs, and so keeps an edge that way.
    """
    sides_mm, middle_mm = np.ptp(bounds_mm, axis=0), bounds_mm.mean(axis=0)
    height, width, length = np.argsort(sides_mm, kind="stable")
    turn = np.eye(3)
    turn[np.ix_([height, length], [height, length])] = np.array([[1, -1], [1, 1]]) / 2**0.5
    turned_mm = abs(turn.T) @ sides_mm
    is_long = sides_mm[length] > _LEAST_SLENDERNESS * sides_mm[width]
    if not is_long or lattice_nodes(turned_mm.prod(), size_mm) > _MOST_TURNED_NODES:
        return fill(is_inside, bounds_mm, size_mm)
    nodes_mm, tetrahedra = fill(
        lambda points_mm: is_inside(transformed(points_mm, turn, middle_mm)),
        np.outer([-0.5, 0.5], turned_mm),
        size_mm,
    )
    return np.ascontiguousarray(transformed(nodes_mm, turn, middle_mm)), tetrahedra


def lattice_nodes(volume_mm3: float, size_mm: float) -> float:
    """About how many nodes fill that volume."""
    return 2 * volume_mm3 * (EDGE_PER_CELL / size_mm) ** 3


def _lattice(
    is_inside: IsInside, bounds_mm: Floats, cell_mm: float
) -> tuple[Floats, Flags, Indices]:
    """Nodes, which of them are inside, and the right-handed tetrahedra that touch those."""
    counts = np.ceil(np.ptp(bounds_mm, axis=0) / cell_mm).astype(int) + 4
    steps = np.indices(counts).reshape(3, -1).T - (counts - 0.5) / 2
    nodes_mm = bounds_mm.mean(axis=0) + cell_mm * np.vstack([steps, steps + 0.5])
    inside = is_inside(nodes_mm)

    # Two neighbouring centres make a tetrahedron with each edge of the square between them.
    cells = np.arange(len(steps)).reshape(counts)[:-1, :-1, :-1].ravel()
    is_near = scipy.ndimage.maximum_filter(inside.reshape(2, *counts).any(axis=0), 3)
    cells = cells[is_near.ravel()[cells]]
    strides = np.array([counts[1] * counts[2], counts[2], 1])
    blocks = []
    for axis, corner in product(range(3), range(4)):
        ahead, right, up = np.roll(strides, -axis)
        square = ahead + np.array([0, right, right + up, up, 0])
        block = cells[:, None] + [len(steps), len(steps) + ahead, *square[corner : corner + 2]]
        blocks.append(block[inside[block.T].any(axis=0)])
    return nodes_mm, inside, np.vstack(blocks)


def _crossing_shares(is_inside: IsInside, inner_mm: Floats, outer_mm: Floats) -> Floats:
    """(E,): how far along each edge the surface lies."""
    along = np.full(len(inner_mm), 0.5)
    for step in 0.5 ** np.arange(2, _BISECTIONS + 2):
        along += np.where(is_inside(inner_mm + along[:, None] * (outer_mm - inner_mm)), step, -step)
    return along


def _snaps(
    inner: Indices, outer: Indices, along: Floats, lengths_mm: Floats, size_mm: float
) -> tuple[Indices, Indices]:
    """The nodes that lie too close to a cut, and the nearest such cut of each."""
    limits = np.tile(np.where(lengths_mm > size_mm, _SNAP_LONG, _SNAP_SHORT), 2)
    nodes, shares = np.concatenate([inner, outer]), np.concatenate([along, 1 - along])
    close = np.flatnonzero(shares < limits)
    close = close[np.argsort((shares * np.tile(lengths_mm, 2))[close], kind="stable")]
    snapped, first = np.unique(nodes[close], return_index=True)
    return snapped, close[first] % len(inner)


def _well_shaped_interior(is_inside: IsInside, nodes_mm: Floats, tetrahedra: Indices) -> Indices:
    """Drop the tetrahedra, with all corners on the surface, that are flat or bridge a hollow."""
    upright = tetrahedra[signed_volumes_mm3(nodes_mm, tetrahedra) > 0]
    is_well_shaped = dihedral_angles_deg(nodes_mm, upright).min(axis=1) > _FLATTEST_ON_SKIN_DEG
    return np.asarray(upright[is_well_shaped & is_inside(nodes_mm[upright].mean(axis=1))])


def _node(corners: Indices, place: int | tuple[int, int], cut_keys: Indices, nodes: int) -> Indices:
    if isinstance(place, int):
        return np.asarray(corners[place])
    inner, outer = corners[list(place)]
    return np.asarray(nodes + np.searchsorted(cut_keys, inner * nodes + outer))
