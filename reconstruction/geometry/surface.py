"""The surface of a mesh, and the nearest position on it to any point."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from reconstruction.cache import cached
from reconstruction.parallel import parallel_map
from reconstruction.types import Floats, Indices

_CANDIDATE_TRIANGLES = 12
_POINTS_PER_BLOCK = 2000
_MIN_POINTS_KEPT = 100


@dataclass(frozen=True, eq=False)
class SurfacePoints:
    """Places on a surface: `triangle` (P,), barycentric `weights` (P, 3), `gap_mm` (P,)."""

    triangle: Indices
    weights: Floats
    gap_mm: Floats


@dataclass(frozen=True, eq=False)
class Surface:
    """Outward-facing `triangles` (F, 3) that index the whole mesh's `nodes_mm` (N, 3)."""

    nodes_mm: Floats
    triangles: Indices

    @cached_property
    def corners_mm(self) -> Floats:
        """(F, 3 corners, 3)"""
        return self.nodes_mm[self.triangles]

    @cached_property
    def centres_mm(self) -> Floats:
        """(F, 3)"""
        return np.asarray(self.corners_mm.mean(axis=1))

    @cached_property
    def areas_mm2(self) -> Floats:
        """(F,)"""
        return np.asarray(np.linalg.norm(self._area_vectors_mm2, axis=1))

    @cached_property
    def normals(self) -> Floats:
        """(F, 3), of unit length."""
        return self._area_vectors_mm2 / self.areas_mm2[:, None]

    @cached_property
    def edge_mm(self) -> float:
        """The length of a typical edge."""
        edges_mm = self.corners_mm - np.roll(self.corners_mm, 1, axis=1)
        return float(np.median(np.linalg.norm(edges_mm, axis=2)))

    @cached_property
    def edges(self) -> Indices:
        """(E, 2): the nodes at the ends of each edge of a closed surface, once."""
        ends = self.triangles[:, [[0, 1], [1, 2], [2, 0]]].reshape(-1, 2)
        return np.asarray(ends[ends[:, 0] < ends[:, 1]])

    @cached_property
    def node_normals(self) -> Floats:
        """(N, 3): the mean of the triangles' normals around each node, or 0 if it has none."""
        corners, areas_mm2 = self.triangles.ravel(), np.repeat(self._area_vectors_mm2, 3, axis=0)
        sums = np.column_stack([np.bincount(corners, it, len(self.nodes_mm)) for it in areas_mm2.T])
        return np.asarray(sums / (np.linalg.norm(sums, axis=1, keepdims=True) + 1e-300))

    def moved(self, nodes_mm: Floats) -> "Surface":
        return Surface(nodes_mm, self.triangles)

    def nearest(self, points_mm: Floats) -> SurfacePoints:
        """The closest place on the surface to each of `points_mm` (P, 3)."""
        if len(points_mm) < _MIN_POINTS_KEPT:
            return self._nearest(points_mm)
        # A measurement's points are asked about several times, and are often those of every band.
        key = np.asarray(points_mm, dtype=float).tobytes()
        return cached(self, "nearest", key, lambda: self._nearest(points_mm))

    def _nearest(self, points_mm: Floats) -> SurfacePoints:
        blocks = np.array_split(points_mm, len(points_mm) // _POINTS_PER_BLOCK + 1)
        triangle, weights, gap_mm = zip(*parallel_map(self._nearest_in_block, blocks), strict=True)
        return SurfacePoints(*map(np.concatenate, (triangle, weights, gap_mm)))

    def _nearest_in_block(self, points_mm: Floats) -> tuple[Indices, Floats, Floats]:
        count = min(_CANDIDATE_TRIANGLES, len(self.triangles))
        centres_mm, candidates = self._tree.query(points_mm, k=count)
        # A triangle is no nearer than its plane, or than its centre's distance minus its radius.
        offsets_mm = points_mm[:, None] - self.centres_mm[candidates]
        at_least_mm = np.maximum(
            abs(np.vecdot(offsets_mm, self.normals[candidates])),
            centres_mm - self._reaches_mm[candidates],
        )
        _, first_mm = _closest_on_triangles(self.corners_mm[candidates[:, 0]], points_mm)
        point, rank = np.nonzero(at_least_mm <= first_mm[:, None] + 1e-9)
        triangle = candidates[point, rank]
        weights, gap_mm = _closest_on_triangles(self.corners_mm[triangle], points_mm[point])
        order = np.lexsort([gap_mm, point])
        best = order[np.diff(point[order], prepend=-1) > 0]
        return triangle[best], weights[best], gap_mm[best]

    @cached_property
    def _reaches_mm(self) -> Floats:
        spokes_mm = self.corners_mm - self.centres_mm[:, None]
        return np.asarray(np.linalg.norm(spokes_mm, axis=2).max(axis=1))

    @cached_property
    def _area_vectors_mm2(self) -> Floats:
        first, second, third = self.corners_mm.transpose(1, 0, 2)
        return np.cross(second - first, third - first) / 2

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.centres_mm)


def _closest_on_triangles(corners: Floats, points: Floats) -> tuple[Floats, Floats]:
    """Barycentric weights (..., 3) and distances (...) for `corners` (..., 3, 3)."""
    offsets = corners - points[..., None, :]
    edges = np.roll(corners, -1, axis=-2) - corners
    normal = np.cross(edges[..., 0, :], edges[..., 1, :])

    # The foot of the perpendicular, if it falls inside the triangle.
    sub_areas = np.vecdot(np.cross(offsets, edges), normal[..., None, :])
    inner_weights = np.roll(sub_areas, -1, axis=-1) / np.vecdot(normal, normal)[..., None]

    # Otherwise the closest place is on an edge.
    along = np.clip(-np.vecdot(offsets, edges) / np.vecdot(edges, edges), 0, 1)
    misses = offsets + along[..., None] * edges
    is_best = np.eye(3)[np.vecdot(misses, misses).argmin(axis=-1)]
    edge_weights = is_best * (1 - along) + np.roll(is_best * along, 1, axis=-1)

    inside = (inner_weights >= 0).all(axis=-1, keepdims=True)
    weights = np.where(inside, inner_weights, edge_weights)
    return weights, np.linalg.norm(np.einsum("...c,...cx->...x", weights, offsets), axis=-1)
