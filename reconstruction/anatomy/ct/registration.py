"""Register an atlas to the tissues that a CT shows: an affine map, and then Thirion's demons."""

from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from reconstruction.anatomy.atlas.fields import GridField, centres_mm, grid_around
from reconstruction.anatomy.ct.levels import block_means, steps_to
from reconstruction.geometry import morphology
from reconstruction.geometry.filters import blurred
from reconstruction.geometry.voxels import Grid
from reconstruction.parallel import together
from reconstruction.types import Flags, Floats

_VOXEL_MM, _MARGIN_MM = 1.0, 8.0
_DEPTHS_MM = -6.0, 3.0  # beyond these, the distance to the skin says no more
_LUNG, _BRAIN, _BONE = -5.0, 5.0, 4.0  # as if so much deeper, in mm
_ROLLS_DEG, _STARTS = np.arange(0, 360, 20), 3
_DEMONS = (3, 1.5), (2, 1.8), (1, 2.2)  # the voxel, and the field's smoothing in voxels
_DEMONS_STEPS = 60


@dataclass(frozen=True, eq=False)
class Tissues:
    """Masks with the shape of `grid`. Any but the body may be empty."""

    grid: Grid
    body: Flags
    bone: Flags
    lungs: Flags
    brain: Flags

    def centre_mm(self, mask: Flags) -> Floats:
        return self.grid.to_mm(np.argwhere(mask).mean(axis=0))

    def image(self, margin_mm: float) -> GridField:
        """One smooth image of all the masks, on an upright grid with that margin of air."""
        steps = steps_to(_VOXEL_MM / 2, self.grid.voxel_mm)
        voxel_mm = steps * self.grid.voxel_mm
        pad = np.ceil(margin_mm / voxel_mm).astype(int)
        body, bone, lungs, brain = (
            np.pad(block_means(it, steps), np.column_stack([pad, pad]))
            for it in (self.body, self.bone, self.lungs, self.brain)
        )
        values = morphology.signed_depth_mm(body > 0.5, voxel_mm).clip(*_DEPTHS_MM)
        values += _BONE * bone + _LUNG * lungs + _BRAIN * brain
        own = self.grid.part(body.shape, (steps - 1) / 2 - pad * steps, steps)
        smooth = GridField(blurred(values, 0.7 / voxel_mm)[..., None], own)
        grid = grid_around(own.bounds_mm, _VOXEL_MM, 0)
        return GridField(smooth.at(centres_mm(grid)).reshape(*grid.shape, 1), grid)


def register(subject: Tissues, atlas: Tissues) -> GridField:
    """For each place in the `subject`, the same place in the upright `atlas`, in mm."""
    import SimpleITK as sitk  # noqa: N813

    fixed, moving = together(lambda: subject.image(0), lambda: atlas.image(_MARGIN_MM))
    fixed_image, moving_image = _as_itk(fixed), _as_itk(moving)
    fits = [_affine(fixed_image, moving_image, it) for it in _starts(subject, atlas, fixed, moving)]
    _, affine = min(fits, key=lambda each: each[0])
    aligned = sitk.Resample(moving_image, fixed_image, affine, sitk.sitkLinear, _DEPTHS_MM[0])
    moves_mm = sitk.GetArrayFromImage(_demons(fixed_image, aligned)).transpose(2, 1, 0, 3)
    from_centre_mm = centres_mm(fixed.grid) + moves_mm.reshape(-1, 3) - affine.GetCenter()
    origins_mm = from_centre_mm @ np.reshape(affine.GetMatrix(), (3, 3)).T
    origins_mm += np.add(affine.GetCenter(), affine.GetTranslation())
    return GridField(origins_mm.reshape(moves_mm.shape), fixed.grid)


def _starts(subject: Tissues, atlas: Tissues, fixed: GridField, moving: GridField) -> list[Any]:
    """The best few initial rotations, about the lungs or, without those, the body's centre."""
    import SimpleITK as sitk  # noqa: N813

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
    return [
        sitk.AffineTransform(rotations[i].ravel(), other_mm - own_mm, own_mm)
        for i in np.argsort(misfits)[:_STARTS]
    ]


def _affine(fixed: Any, moving: Any, transform: Any) -> tuple[float, Any]:
    """The mean square difference that is left, and `transform` as refined."""
    import SimpleITK as sitk  # noqa: N813

    method = sitk.ImageRegistrationMethod()
    method.SetNumberOfWorkUnits(1)  # sums in one order, for the same answer every time
    method.SetMetricAsMeanSquares()
    method.SetInterpolator(sitk.sitkLinear)
    method.SetOptimizerAsRegularStepGradientDescent(1.0, 0.01, 60, 0.6, 1e-8)
    method.SetOptimizerScalesFromPhysicalShift()
    method.SetShrinkFactorsPerLevel([2])
    method.SetSmoothingSigmasPerLevel([1])
    method.SetInitialTransform(transform, inPlace=True)
    method.Execute(fixed, moving)
    return method.GetMetricValue(), transform


def _demons(fixed: Any, moving: Any) -> Any:
    """The displacements that lead from `fixed` to `moving`, from coarse to fine."""
    import SimpleITK as sitk  # noqa: N813

    field = sitk.Image(fixed.GetSize(), sitk.sitkVectorFloat64)
    field.CopyInformation(fixed)
    for step, smoothing in _DEMONS:
        ours, theirs = (sitk.BinShrink(each, [step] * 3) for each in (fixed, moving))
        demons = sitk.DiffeomorphicDemonsRegistrationFilter()
        demons.SetNumberOfIterations(_DEMONS_STEPS)
        demons.SetStandardDeviations(smoothing)
        start = sitk.Resample(field, ours, useNearestNeighborExtrapolator=True)
        field = demons.Execute(ours, theirs, start)
    return field


def _as_itk(field: GridField) -> Any:
    import SimpleITK as sitk  # noqa: N813

    image = sitk.GetImageFromArray(field.values[..., 0].T.astype(np.float32))
    image.SetSpacing(field.grid.voxel_mm.tolist())
    image.SetOrigin(field.grid.affine_mm[:3, 3].tolist())
    return image
