"""Results as voxels: a density at a mesh's nodes, and a mask of ellipsoids."""

from collections.abc import Sequence

import numpy as np

from reconstruction.geometry.ellipsoids import TiltedEllipsoid
from reconstruction.geometry.mesh import Mesh
from reconstruction.geometry.vectors import corners_of
from reconstruction.geometry.voxels import Grid, boxes
from reconstruction.types import Flags, Floats, Indices

_SAMPLES_PER_EDGE = 4
_MASK_VOXEL_MM = 0.2
_MAX_MASK_VOXELS = 2e7
_JITTER = np.array([2**0.5, 3**0.5, 5**0.5]) * 1e-4  # so that no sample lies on a face


def on_grid(mesh: Mesh, density: Floats, grid: Grid) -> Floats:
    """The mean of `density` (N,) in each voxel, in single precision. Its integral is kept."""
    voxels = np.zeros(grid.shape, np.float32, order="F")  # as NIfTI stores them
    lit = mesh.part(np.asarray(density[mesh.tetrahedra].any(axis=1)))
    if not len(lit.tetrahedra):
        return voxels
    edge_mm = np.median(6 * 2**0.5 * lit.volumes_mm3) ** (1 / 3)
    split = np.ceil(_SAMPLES_PER_EDGE * grid.voxel_mm / edge_mm).astype(int)
    fine = grid.part(tuple(split * grid.shape), (0.5 + _JITTER) / split - 0.5, 1 / split)
    corners = corners_of(fine.to_indices(lit.nodes_mm), lit.tetrahedra)
    low, high = corners.min(axis=0).T, corners.max(axis=0).T
    # Each barycentric weight is linear in a sample's indices, with three slopes and an offset.
    gradients = np.moveaxis(lit.gradients_per_mm @ fine.affine_mm[:3, :3], 0, -1)
    offsets = 0.25 - (gradients * fine.to_indices(lit.centres_mm).T).sum(axis=1, keepdims=True)
    planes, at_corners, total = np.hstack([gradients, offsets]), density[lit.tetrahedra.T], 0.0
    for element, row in boxes(low[:, 1:], high[:, 1:], fine.shape[1:]):
        slopes, by_j, by_k, weights = planes.take(element, axis=2).swapaxes(0, 1)
        weights += by_j * row[:, 0] + by_k * row[:, 1]
        own, along = _samples_inside(weights, slopes, fine.shape[0])
        start, rise = ((it * at_corners[:, element]).sum(axis=0)[own] for it in (weights, slopes))
        values, (j, k) = (start + rise * along).clip(0), (row // split[1:]).T
        flat = along // split[0] + (grid.shape[0] * (j + grid.shape[1] * k))[own]
        np.add.at(voxels.T.ravel(), flat, values.astype(np.float32))
        total += values.sum()
    if total:
        # The rest of a large grid is left untouched, and so takes no memory.
        low, high = np.array([low.min(axis=0), high.max(axis=0)]).clip(0) // split
        lit_part = tuple(map(slice, low.astype(int), high.astype(int) + 2))
        voxels[lit_part] *= density @ mesh.node_volumes_mm3 / (total * grid.voxel_mm3)
    return voxels


def _samples_inside(weights: Floats, slopes: Floats, length: int) -> tuple[Indices, Indices]:
    """The row and the place (S,) of each sample at which no weight is negative.

    Along each of R rows of that `length`, the `weights` (4, R) change by `slopes` (4, R).
    """
    zeros = -weights / np.where(slopes == 0, 1e-30, slopes)
    first = np.ceil(np.where(slopes >= 0, zeros, 0).max(axis=0).clip(0, length)).astype(int)
    last = np.floor(np.where(slopes < 0, zeros, length).min(axis=0).clip(-1, length - 1)).astype(
        int
    )
    counts = (last - first + 1).clip(0)
    rows = np.repeat(np.arange(len(counts)), counts)
    return rows, np.arange(len(rows)) + (first - counts.cumsum() + counts)[rows]


def target_mask(
    mesh: Mesh, targets: Sequence[TiltedEllipsoid], margin_mm: float = 0
) -> tuple[Grid, Flags]:
    """The voxels of the body that lie in any of `targets`, on an upright grid around the body.

    If the skin is uncertain, the body counts as reaching `margin_mm` beyond it.
    """
    low_mm = mesh.nodes_mm.min(axis=0) - margin_mm
    extent_mm = np.ptp(mesh.nodes_mm, axis=0) + 2 * margin_mm
    voxel_mm = max(_MASK_VOXEL_MM, np.cbrt(extent_mm.prod() / _MAX_MASK_VOXELS))
    shape = tuple((extent_mm // voxel_mm + 3).astype(int).tolist())
    grid = Grid.upright(shape, np.full(3, voxel_mm), low_mm - voxel_mm / 2)
    mask = np.zeros(shape, bool, order="F")
    for target in targets:
        low, high = (grid.to_indices(target.centre_mm + side * target.reach_mm) for side in (-1, 1))
        is_deep = _is_wholly_within(mesh, target)
        for _, indices in boxes(low[None], high[None], shape):
            indices = indices[target.contains(grid.to_mm(indices))]
            points_mm = grid.to_mm(indices)
            is_within = np.ones(len(indices), bool) if is_deep else mesh.contains(points_mm)
            if margin_mm and not is_within.all():
                gaps_mm = mesh.surface.nearest(points_mm[~is_within]).gap_mm
                is_within[~is_within] = gaps_mm < margin_mm
            mask[tuple(indices[is_within].T)] = True
    return grid, mask


def _is_wholly_within(mesh: Mesh, target: TiltedEllipsoid) -> bool:
    centre_mm, longest_mm = target.centre_mm[None], np.linalg.norm(target.axes_mm, 2)
    return bool(mesh.contains(centre_mm)[0] and mesh.surface.nearest(centre_mm).gap_mm > longest_mm)
