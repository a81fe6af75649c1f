"""The surface of a mesh, and the nearest position on it to any point."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from reconstruction.cache import cached
from reconstruction.geometry.vectors import corners_of, cross, dot
from reconstruction.parallel import parallel_map
from reconstruction.types import Flags, Floats, Indices

_CANDIDATE_TRIANGLES = 12
_POINTS_PER_BLOCK = 4000
_ON_IT_MM = 1e-9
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
        return np.asarray(self._corners_mm.mean(axis=0).T)

    @cached_property
    def areas_mm2(self) -> Floats:
        """(F,)"""
        return np.sqrt(dot(self._area_vectors_mm2, self._area_vectors_mm2))

    @cached_property
    def normals(self) -> Floats:
        """(F, 3), of unit length."""
        return (self._area_vectors_mm2 / self.areas_mm2).T

    @cached_property
    def edge_mm(self) -> float:
        """The length of a typical edge."""
        edges_mm = (self._corners_mm - self._corners_mm[[2, 0, 1]]).swapaxes(0, 1)
        return float(np.sqrt(np.median(dot(edges_mm, edges_mm))))

    @cached_property
    def edges(self) -> Indices:
        """(E, 2): the nodes at the ends of each edge of a closed surface, once."""
        ends = self.triangles[:, [[0, 1], [1, 2], [2, 0]]].reshape(-1, 2)
        return np.asarray(ends[ends[:, 0] < ends[:, 1]])

    @cached_property
    def node_normals(self) -> Floats:
        """(N, 3): the mean of the triangles' normals around each node, or 0 if it has none."""
        sums = np.array([self._incidence @ each for each in self._area_vectors_mm2])
        return np.asarray((sums / (np.sqrt(dot(sums, sums)) + 1e-300)).T)

    def border_of(self, is_within: Flags) -> Indices:
        """(E, 2): the edges around those triangles (F,), each with them on its left."""
        ends, sides = self._sides
        net = np.bincount(abs(sides[is_within]).ravel() - 1, np.sign(sides[is_within]).ravel())
        edge = np.repeat(np.arange(len(net)), abs(net).astype(int))
        return np.where(net[edge, None] > 0, ends[edge], ends[edge, ::-1])

    def moved(self, nodes_mm: Floats) -> "Surface":
        moved = Surface(nodes_mm, self.triangles)
        vars(moved).update(edges=self.edges, _incidence=self._incidence)  # these stay as they are
        return moved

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
        """Light that was mapped from frames mostly lies on the triangle with the nearest centre."""
        triangle = self._tree.query(points_mm)[1]
        weights, gap_mm = self._closest_on(triangle, points_mm)
        if (off := gap_mm > _ON_IT_MM).any():
            triangle[off], weights[off], gap_mm[off] = self._nearer(points_mm[off], gap_mm[off])
        return triangle, weights, gap_mm

    def _nearer(self, points_mm: Floats, within_mm: Floats) -> tuple[Indices, Floats, Floats]:
        count = min(_CANDIDATE_TRIANGLES, len(self.triangles))
        centres_mm, candidates = self._tree.query(points_mm, k=count)
        # A triangle is no nearer than its plane, or than its centre's distance minus its radius.
        offsets_mm = points_mm[:, None] - self.centres_mm[candidates]
        at_least_mm = np.maximum(
            abs(np.vecdot(offsets_mm, self.normals[candidates])),
            centres_mm - self._reaches_mm[candidates],
        )
        point, rank = np.nonzero(at_least_mm <= within_mm[:, None] + _ON_IT_MM)
        triangle = candidates[point, rank]
        weights, gap_mm = self._closest_on(triangle, points_mm[point])
        order = np.lexsort([gap_mm, point])
        best = order[np.diff(point[order], prepend=-1) > 0]
        return triangle[best], weights[best], gap_mm[best]

    def _closest_on(self, triangle: Indices, points_mm: Floats) -> tuple[Floats, Floats]:
        """The barycentric weights (P, 3) and distance (P,) of each point's closest place on one."""
        offsets = self._corners_mm.take(triangle, axis=2).swapaxes(0, 1) - points_mm.T[:, None]
        edges = offsets[:, [1, 2, 0]] - offsets
        normal = cross(edges[:, 0], edges[:, 1])

        # The foot of the perpendicular, if it falls inside the triangle.
        inner_weights = dot(cross(offsets, edges), normal[:, None])[[1, 2, 0]] / dot(normal, normal)

        # Otherwise the closest place is on an edge.
        along = np.clip(-dot(offsets, edges) / dot(edges, edges), 0, 1)
        misses = offsets + along * edges
        is_best = np.arange(3)[:, None] == dot(misses, misses).argmin(axis=0)
        edge_weights = is_best * (1 - along) + (is_best * along)[[2, 0, 1]]

        weights = np.where((inner_weights >= 0).all(axis=0), inner_weights, edge_weights)
        gaps = (weights * offsets).sum(axis=1)
        return weights.T, np.sqrt(dot(gaps, gaps))

    @cached_property
    def _corners_mm(self) -> Floats:
        """(3 corners, 3, F)"""
        return corners_of(self.nodes_mm, self.triangles)

    @cached_property
    def _sides(self) -> tuple[Indices, Indices]:
        """The distinct edges (E, 2), and each triangle's (F, 3): from 1, negative if reversed."""
        first, second = self.triangles.astype(np.int64), self.triangles[:, [1, 2, 0]]
        pairs = np.minimum(first, second) * len(self.nodes_mm) + np.maximum(first, second)
        keys, edge = np.unique(pairs, return_inverse=True)
        ends = np.column_stack(np.divmod(keys, len(self.nodes_mm)))
        return ends, (edge.reshape(-1, 3) + 1) * np.where(first < second, 1, -1)

    @cached_property
    def _incidence(self) -> sparse.csc_array:
        """(N, F): 1 where a node is a corner of a triangle."""
        corners, shape = self.triangles.ravel(), (len(self.nodes_mm), len(self.triangles))
        starts = np.arange(0, len(corners) + 1, 3)
        return sparse.csc_array((np.ones(len(corners)), corners, starts), shape)

    @cached_property
    def _reaches_mm(self) -> Floats:
        spokes_mm = (self._corners_mm - self.centres_mm.T).swapaxes(0, 1)
        return np.asarray(np.sqrt(dot(spokes_mm, spokes_mm).max(axis=0)))

    @cached_property
    def _area_vectors_mm2(self) -> Floats:
        """(3, F)"""
        first, second, third = self._corners_mm
        return cross(second - first, third - first) / 2

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.centres_mm)
