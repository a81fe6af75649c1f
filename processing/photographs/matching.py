"""Match the occluding contour of a model's skin to the edge in a photograph."""

from dataclasses import dataclass, fields
from functools import partial

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from processing.photographs.outlines import Edge, Outline
from reconstruction.cache import cached
from reconstruction.geometry.surface import Surface
from reconstruction.geometry.vectors import dot
from reconstruction.types import Floats, Indices

_NORMAL_MM = 5.0  # edges that face opposite ways are twice this far apart


@dataclass(frozen=True, eq=False)
class Correspondences:
    """M points on the model, each `shares` (M,) of the way between two `nodes` (M, 2).

    The photograph's edge lies `gaps_mm` (M,) beyond each along `outwards` (M, 3), in stage
    coordinates. `distances_mm` (M,) also counts any distance along the edge, and any difference in
    its direction.
    """

    nodes: Indices
    shares: Floats
    outwards: Floats
    gaps_mm: Floats
    distances_mm: Floats

    @classmethod
    def joined(cls, parts: list["Correspondences"]) -> "Correspondences":
        return cls(
            *(np.concatenate([getattr(it, each.name) for it in parts]) for each in fields(cls))
        )

    def of(self, values: Floats) -> Floats:
        """(M, 3): `values` (N, 3) at the nodes, interpolated to the places."""
        first, second = values[self.nodes.T]
        return np.asarray(first + self.shares[:, None] * (second - first))


def match(skin: Surface, outline: Outline, edge: Edge, spacing_mm: float) -> Correspondences:
    """Find closest points about every `spacing_mm`, from the model to the photograph and back.

    `skin` is on the stage at angle 0. Matching in only one direction would let the model shrink or
    swell.
    """
    pixel_mm, sights = outline.silhouette.pixel_mm, skin.nodes_mm - outline.pinhole_mm
    facing = dot(skin.node_normals.T, sights.T)
    ends = skin.edges[np.not_equal(*(facing > 0)[skin.edges.T])]
    shares = facing[ends[:, 0]] / -np.diff(facing[ends])[:, 0]
    rim = Correspondences(ends, shares, *np.zeros((3, len(ends))))
    points_mm, outwards = rim.of(skin.nodes_mm), rim.of(skin.node_normals)
    outwards /= np.linalg.norm(outwards, axis=1, keepdims=True) + 1e-9
    points_px = outline.pixels(points_mm)
    per_mm_px = outline.pixels(points_mm + outwards) - points_px
    scales = np.linalg.norm(per_mm_px, axis=1) + 1e-9
    normals = per_mm_px / scales[:, None]

    # A fold within the silhouette has more skin just beyond it. What is out of frame is unknown.
    beyond_px, edge_px = points_px + 1.1 * skin.edge_mm * per_mm_px, skin.edge_mm / pixel_mm
    nodes = KDTree(outline.pixels(skin.nodes_mm), 64, compact_nodes=False, balanced_tree=False)
    is_free = nodes.query(beyond_px, distance_upper_bound=edge_px)[0] > 0.65 * edge_px
    last_px = np.array(outline.photograph.shape[::-1]) - 1
    is_free &= ((points_px > 0) & (points_px < last_px)).all(axis=1)
    if not len(free := np.flatnonzero(is_free)):
        return Correspondences(ends[:0], shares[:0], outwards[:0], shares[:0], shares[:0])

    model = np.hstack([points_px * pixel_mm, _NORMAL_MM * normals])[free]
    seen_tree, from_seen = cached(
        edge, "seen", spacing_mm, partial(_seen, edge, pixel_mm, spacing_mm)
    )
    seen = seen_tree.data
    from_model = _thinned(model[:, :2], 2 * spacing_mm)
    ours = np.r_[from_model, cdist(seen[from_seen], model, "sqeuclidean").argmin(axis=1)]
    theirs = np.r_[seen_tree.query(model[from_model])[1], from_seen]
    offsets_px, own = edge.points_px[theirs] - points_px[free[ours]], free[ours]
    gaps_px = np.vecdot(offsets_px, normals[own])
    gaps_mm = gaps_px / scales[own]
    tangential_mm = np.linalg.norm(offsets_px - gaps_px[:, None] * normals[own], axis=1) * pixel_mm
    normal_gap_mm = np.linalg.norm(model[ours, 2:] - seen[theirs, 2:], axis=1)
    excess_mm = (np.hypot(tangential_mm, normal_gap_mm / 2) - 1.5 * skin.edge_mm).clip(0)
    return Correspondences(
        ends[own], shares[own], outwards[own], gaps_mm, np.hypot(gaps_mm, excess_mm)
    )


def _seen(edge: Edge, pixel_mm: float, spacing_mm: float) -> tuple[KDTree, Indices]:
    """The edge's points with their normals, and those among them from which to match."""
    seen = np.hstack([edge.points_px * pixel_mm, _NORMAL_MM * edge.normals])
    return KDTree(seen), _thinned(seen[:, :2], 2 * spacing_mm)


def _thinned(points_mm: Floats, spacing_mm: float) -> Indices:
    """One of `points_mm` (P, 2) in each square of that size."""
    return np.unique(np.floor(points_mm / spacing_mm) @ [1, 1e4], return_index=True)[1]
