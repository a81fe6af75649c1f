"""A body that is given only by its closed surface."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from reconstruction.geometry.mesh import extent_of
from reconstruction.geometry.topology import edges_of, shells_of
from reconstruction.geometry.voxels import MOST_VOXELS, Grid, LabelVolume, boxes
from reconstruction.types import Flags, Floats, Indices, ReconstructionError

_SAME_PLACE_SHARE = 1e-7
_VOXELS_ACROSS = 200
# Rays are moved off the voxels' centres, where they would run along the edges of a tidy model.
_JITTER = np.array([2**0.5, 3**0.5]) * 1e-4


@dataclass(frozen=True, eq=False)
class ClosedSurface:
    """`triangles` (F, 3) of `nodes_mm` (N, 3), in either winding: the union of their shells."""

    nodes_mm: Floats
    triangles: Indices

    @classmethod
    def from_corners(cls, corners_mm: Floats) -> "ClosedSurface":
        """Join triangles (F, 3, 3) where their corners meet, and refuse a surface with holes."""
        points_mm = corners_mm.reshape(-1, 3)
        if not len(points_mm) or not np.isfinite(points_mm).all():
            raise ReconstructionError("The surface needs triangles with finite corners.")
        step_mm = _SAME_PLACE_SHARE * np.ptp(points_mm, axis=0).max() or 1.0
        _, first, same = np.unique(
            np.rint(points_mm / step_mm), axis=0, return_index=True, return_inverse=True
        )
        nodes_mm, triangles = points_mm[first], np.sort(same.reshape(-1, 3), axis=1)
        triangles, copies = np.unique(
            triangles[np.diff(triangles).all(axis=1)], axis=0, return_counts=True
        )
        if (copies % 2).any() and len(_rim(triangles)):  # two solids that touch both list the face
            unshared = triangles[copies % 2 == 1]
            triangles = triangles if len(_rim(unshared)) else unshared
        if len(_rim(triangles)) or not len(triangles):
            raise ReconstructionError(_why_not_closed(nodes_mm, triangles))
        return cls(nodes_mm, triangles)

    @property
    def bounds_mm(self) -> Floats:
        """(2, 3)"""
        return np.array([self.nodes_mm.min(axis=0), self.nodes_mm.max(axis=0)])

    @cached_property
    def shells(self) -> Indices:
        """(F,): the separate closed piece that each triangle belongs to."""
        return shells_of(self.triangles)

    @property
    def volume_mm3(self) -> float:
        return sum(self._fine_voxels.volumes_mm3.values())

    def contains(self, points_mm: Floats) -> Flags:
        """(P,) for `points_mm` (P, 3)."""
        return self._fine_voxels.contains(points_mm)

    def voxels(self, voxel_mm: float) -> LabelVolume:
        """Label 1 inside. A ray along z enters and leaves each shell in turn."""
        extent_mm = np.ptp(self.bounds_mm, axis=0)
        counts = np.ceil(extent_mm / voxel_mm)
        if not 0 < counts.prod() <= MOST_VOXELS:
            raise ReconstructionError(
                f"The surface spans {extent_of(self.nodes_mm)}, which is flat, or too large for "
                "the size asked."
            )
        shape, step_mm = tuple(counts.astype(int).tolist()), extent_mm / counts
        grid = Grid.upright(shape, step_mm, self.bounds_mm[0] + step_mm / 2)
        triangle, ray, height = _crossings(grid.to_indices(self.nodes_mm)[self.triangles], shape)
        order = np.lexsort([height, ray[:, 1], ray[:, 0], self.shells[triangle]])
        entered = np.zeros((*shape[:2], shape[2] + 1), np.int8)
        place = *ray[order].T, np.ceil(height[order]).astype(int).clip(0, shape[2])
        np.add.at(entered, place, np.resize(np.array([1, -1], np.int8), len(order)))
        inside = entered.cumsum(axis=2, dtype=np.int8)[..., :-1] > 0
        return LabelVolume.from_array(inside, grid)

    @cached_property
    def _fine_voxels(self) -> LabelVolume:
        return self.voxels(np.ptp(self.bounds_mm, axis=0).prod() ** (1 / 3) / _VOXELS_ACROSS or 1.0)


def _rim(triangles: Indices) -> Indices:
    """(K, 2): the edges that an odd number of triangles share."""
    edges, sharing = _shared_edges(triangles)
    return np.asarray(edges[sharing % 2 == 1])


def _shared_edges(triangles: Indices) -> tuple[Indices, Indices]:
    """The edges (E, 2), and how many triangles (E,) meet in each."""
    edges, index = edges_of(triangles)
    return edges, np.bincount(index.ravel(), minlength=len(edges))


def _why_not_closed(nodes_mm: Floats, triangles: Indices) -> str:
    edges, sharing = _shared_edges(triangles)
    faults = []
    if len(open_edges := edges[sharing == 1]):
        faults.append(
            f"It is an open surface: {len(open_edges)} edges lack a triangle on one side, within "
            f"{extent_of(nodes_mm[open_edges[:, 0]])}. Fill its holes and cap its cut ends, so "
            "that it is closed."
        )
    if len(branching := edges[(sharing > 1) & (sharing % 2 == 1)]):
        faults.append(
            f"It has {len(branching)} non-manifold edges, where three or more triangles meet, "
            f"within {extent_of(nodes_mm[branching[:, 0]])}. Remove its inner walls and flaps."
        )
    return " ".join(faults) or "It is an open surface: none of its triangles has an area."


def _crossings(corners: Floats, shape: tuple[int, ...]) -> tuple[Indices, Indices, Floats]:
    """Each hit's triangle (K,), ray (K, 2) and height (K,), for `corners` (F, 3, 3) in voxels."""
    flat, hits = corners[..., :2] - _JITTER, []
    for triangle, ray in boxes(flat.min(axis=1), flat.max(axis=1), shape[:2]):
        spokes = flat[triangle] - ray[:, None]
        after, before = spokes[:, [1, 2, 0]], spokes[:, [2, 0, 1]]
        areas = after[..., 0] * before[..., 1] - after[..., 1] * before[..., 0]
        hit = (areas > 0).all(axis=1) | (areas < 0).all(axis=1)
        height = np.vecdot(areas[hit], corners[triangle[hit], :, 2]) / areas[hit].sum(axis=1)
        hits.append((triangle[hit], ray[hit], height))
    triangles, rays, heights = map(np.concatenate, zip(*hits, strict=True))
    return triangles, rays, heights
