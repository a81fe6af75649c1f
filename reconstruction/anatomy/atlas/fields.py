"""Smooth fields on coarse grids, and label volumes that are deformed through them."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from reconstruction.geometry.interpolation import trilinear
from reconstruction.geometry.voxels import Grid, LabelVolume
from reconstruction.parallel import cached_per_instance, in_blocks
from reconstruction.types import Flags, Floats, Indices

_INVERTING_STEPS = 12


@dataclass(frozen=True, eq=False)
class GridField:
    """`values` (*grid.shape, C), linear between the voxels and constant beyond them."""

    values: Floats
    grid: Grid

    def at(self, points_mm: Floats) -> Floats:
        """(P, C) at `points_mm` (P, 3)."""
        return trilinear(self._volumes, self.grid.to_indices(points_mm).T).T

    def inverse_at(self, points_mm: Floats) -> Floats:
        """(P, 3): the points that this field, as a displacement in mm, moves to `points_mm`."""
        points_mm = np.asfortranarray(points_mm)
        origins_mm = points_mm - self.at(points_mm)
        for _ in range(_INVERTING_STEPS):  # damped, to converge where the skin is stretched
            origins_mm += 0.6 * (points_mm - self.at(origins_mm) - origins_mm)
        return origins_mm

    @cached_per_instance
    def _volumes(self) -> Floats:
        return np.ascontiguousarray(np.moveaxis(self.values, -1, 0), np.float32)


def grid_around(points_mm: Floats, voxel_mm: float, margin_mm: float) -> Grid:
    """An upright grid that holds `points_mm` (P, 3)."""
    low_mm, high_mm = points_mm.min(axis=0) - margin_mm, points_mm.max(axis=0) + margin_mm
    shape = tuple((np.ceil((high_mm - low_mm) / voxel_mm).astype(int) + 1).tolist())
    return Grid.upright(shape, np.full(3, voxel_mm), low_mm)


def centres_mm(grid: Grid) -> Floats:
    """(voxels, 3), in the order of a flattened array."""
    return grid.to_mm(np.indices(grid.shape).reshape(3, -1).T)


def warp_labels(
    volume: LabelVolume,
    origin_mm: Callable[[Floats], Floats],
    grid: Grid,
    within: Flags,
) -> Indices:
    """Resample `volume` on `grid`. `origin_mm` maps each voxel's centre into the volume.

    Only the voxels `within` are filled in.
    """

    def labels_of(voxels: Indices) -> Indices:
        points_mm = grid.to_mm(np.array(np.unravel_index(voxels, grid.shape), float).T)
        return volume.labels_at(origin_mm(points_mm))

    labels = np.zeros(grid.shape, volume.labels.dtype)
    labels[within] = in_blocks(labels_of, np.flatnonzero(within))
    return labels
