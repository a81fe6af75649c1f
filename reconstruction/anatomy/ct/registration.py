"""Register an atlas to the tissues that a CT shows: an affine map, and then Thirion's demons."""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.spatial.transform import Rotation

from reconstruction.anatomy.atlas.fields import GridField, centres_mm, grid_around
from reconstruction.anatomy.ct.levels import block_means, steps_to
from reconstruction.geometry import morphology
from reconstruction.geometry.filters import blurred
from reconstruction.geometry.interpolation import trilinear
from reconstruction.geometry.vectors import dot, transformed
from reconstruction.geometry.voxels import Grid
from reconstruction.parallel import together
from reconstruction.types import Flags, Floats

_VOXEL_MM, _MARGIN_MM = 1.0, 8.0
_DEPTHS_MM = -6.0, 3.0  # beyond these, the distance to the skin says no more
_LUNG, _BRAIN, _BONE = -5.0, 5.0, 4.0  # as if so much deeper, in mm
_ROLLS_DEG, _STARTS = np.arange(0, 360, 20), 3
_DEMONS = (3, 1.2), (2, 1.2), (1, 1.3)  # the voxel in mm, and the field's smoothing in voxels
_DEMONS_STEPS, _LONGEST_STEP_VOXELS = 30, 0.5
_AFFINE_MM, _AFFINE_STEPS, _SETTLED_MM = 2.0, 30, 0.03


@dataclass(frozen=True, eq=False)
class Tissues:
    """Masks with the shape of `grid`. Any but the body may be empty."""

    grid: Grid
    body: Flags
    bone: Flags
    lungs: Flags
    brain: Flags

    def centre_mm(self, mask: Flags) -> Floats:
        return self.grid.to_mm(morphology.cells_of(mask).mean(axis=0))

    def image(self, margin_mm: float) -> GridField:
        """One smooth image of all the masks, on an upright grid with that margin of air."""
        steps = steps_to(_VOXEL_MM / 2, self.grid.voxel_mm)
        voxel_mm = steps * self.grid.voxel_mm
        pad = np.ceil(margin_mm / voxel_mm).astype(int)
        body, bone, lungs, brain = (
            np.pad(block_means(it, steps), np.column_stack([pad, pad]))
            for it in (self.body, self.bone, self.lungs, self.brain)
        )
        values = morphology.signed_depth_mm(body > 0.5, voxel_mm, _DEPTHS_MM)
        values += _BONE * bone + _LUNG * lungs + _BRAIN * brain
        own = self.grid.part(body.shape, (steps - 1) / 2 - pad * steps, steps)
        smooth = GridField(blurred(values, 0.7 / voxel_mm)[..., None], own)
        grid = grid_around(own.bounds_mm, _VOXEL_MM, 0)
        return GridField(smooth.at(centres_mm(grid)).reshape(*grid.shape, 1), grid)


def register(subject: Tissues, atlas: Tissues) -> GridField:
    """For each place in the `subject`, the same place in the upright `atlas`, in mm."""
    fixed, moving = together(lambda: subject.image(0), lambda: atlas.image(_MARGIN_MM))
    smooth = _coarsened(fixed, _AFFINE_MM, 1.0), _coarsened(moving, _VOXEL_MM, 1.0)
    fits = [_affine(*smooth, start) for start in _starts(subject, atlas, fixed, moving)]
    _, affine = min(fits, key=lambda each: each[0])
    moves = GridField(np.zeros((*fixed.grid.shape, 3)), fixed.grid)
    for voxel_mm, smoothing in _DEMONS:
        sd_mm = ((voxel_mm**2 - _VOXEL_MM**2) / 12) ** 0.5  # that of a mean over such a voxel
        images = _coarsened(fixed, voxel_mm, sd_mm), _coarsened(moving, _VOXEL_MM, sd_mm)
        moves = _demons(*images, affine, moves, smoothing)
    moved_mm = centres_mm(fixed.grid) + moves.values.reshape(-1, 3)
    origins_mm = transformed(moved_mm, affine[:3, :3], affine[:3, 3])
    return GridField(origins_mm.reshape(moves.values.shape), fixed.grid)


def _coarsened(image: GridField, voxel_mm: float, sd_mm: float) -> GridField:
    smooth = GridField(blurred(image.values[..., 0], sd_mm / _VOXEL_MM)[..., None], image.grid)
    if voxel_mm == _VOXEL_MM:
        return smooth
    grid = grid_around(image.grid.bounds_mm, voxel_mm, -voxel_mm / 2)
    return GridField(smooth.at(centres_mm(grid)).reshape(*grid.shape, 1), grid)


def _starts(subject: Tissues, atlas: Tissues, fixed: GridField, moving: GridField) -> list[Floats]:
    """(4, 4) each: the best few rotations, about the lungs or, without those, the body's centre."""
    has_lungs = subject.lungs.any() and atlas.lungs.any()
    own_mm, other_mm = (it.centre_mm(it.lungs if has_lungs else it.body) for it in (subject, atlas))
    points_mm, values = centres_mm(fixed.grid)[::17], fixed.values.ravel()[::17]
    axes = morphology.principal_axes(points_mm[values > 0])
    rotations = []
    for (nose, side), sign in product(zip(axes, np.roll(axes, 1, axis=0), strict=True), (1, -1)):
        backs = Rotation.from_rotvec(np.outer(_ROLLS_DEG, nose), degrees=True).apply(side)
        rotations += [np.array([np.cross(back, sign * nose), back, sign * nose]) for back in backs]
    misfits = [
        np.mean((moving.at((points_mm - own_mm) @ rotation.T + other_mm)[:, 0] - values) ** 2)
        for rotation in rotations
    ]
    best = (rotations[i] for i in np.argsort(misfits)[:_STARTS])
    return [np.vstack([np.c_[it, other_mm - it @ own_mm], [0, 0, 0, 1]]) for it in best]


def _affine(fixed: GridField, moving: GridField, start: Floats) -> tuple[float, Floats]:
    """The least mean square difference near the map `start` (4, 4), and the map that gives it.

    The steps are those of Gauss and Newton, with the mean of the two images' gradients.
    """
    points_mm, target = centres_mm(fixed.grid), fixed.values[..., 0]
    terms = np.vstack([points_mm.T, np.ones(len(points_mm))])
    affine, best = start, (np.inf, start)
    for _ in range(_AFFINE_STEPS):
        warped = moving.at(transformed(points_mm, affine[:3, :3], affine[:3, 3])).reshape(
            target.shape
        )
        if (misfit := float(np.mean((target - warped) ** 2))) >= best[0]:
            break
        best = misfit, affine
        slopes = np.reshape(np.gradient((target + warped) / 2, _AFFINE_MM), (3, 1, -1))
        jacobian = (slopes * terms).reshape(12, -1)
        step = np.linalg.lstsq(jacobian @ jacobian.T, jacobian @ (target - warped).ravel())[0]
        if abs(step.reshape(3, 4) @ terms).max() < _SETTLED_MM:
            break
        affine = affine @ (np.eye(4) + np.vstack([step.reshape(3, 4), np.zeros(4)]))
    return best


def _demons(
    fixed: GridField, moving: GridField, affine: Floats, start: GridField, smoothing: float
) -> GridField:
    """The displacements, in mm, after which the `affine` map leads from `fixed` to `moving`.

    The forces are symmetric: they follow the sum of the two images' gradients.
    """
    grid, target, voxel_mm = fixed.grid, fixed.values[..., 0], fixed.grid.voxel_mm[0]
    to_moving = np.linalg.solve(moving.grid.affine_mm, affine @ grid.affine_mm).astype(np.float32)
    voxels = np.indices(grid.shape, np.float32)
    moves = (start.at(centres_mm(grid)).T / voxel_mm).astype(np.float32).reshape(voxels.shape)
    for _ in range(_DEMONS_STEPS):
        at = to_moving[:3, :3] @ (voxels + moves).reshape(3, -1) + to_moving[:3, 3:]
        warped = trilinear(moving.values[None, ..., 0], at).reshape(grid.shape)
        gap, slopes = target - warped, np.array(np.gradient(target + warped))
        slopes *= 2 * gap / (dot(slopes, slopes) + (gap / _LONGEST_STEP_VOXELS) ** 2 + 1e-6)
        moves = blurred(moves + slopes, np.array([0, *[smoothing] * 3]))
    return GridField(np.moveaxis(moves * voxel_mm, 0, -1), grid)
