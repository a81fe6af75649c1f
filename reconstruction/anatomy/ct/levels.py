"""Put a CT on a scale like Hounsfield's, whatever its own, and crop it to the animal."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy

from reconstruction.anatomy.ct.animals import Animals
from reconstruction.geometry import morphology
from reconstruction.geometry.filters import blurred
from reconstruction.geometry.voxels import Grid
from reconstruction.types import Caution, Flags, Floats, Indices, ReconstructionError

AIR_HU, SKIN_HU = -1000.0, -500.0
_FINEST_MM, _WORKING_MM, _COARSE_MM = 0.275, 0.32, 1.0
_CORE_VOXELS = 5  # coarse ones: only flesh is solid over such a cube
_MARGIN_MM = 14.0  # around the trunk, for the limbs
_LARGEST_FIELD_MM, _SMALLEST_FIELD_MM = 600.0, 6.0
_MIN_CONTRAST_SD = 5.0
_BLOCKS_AT_ONCE = 8


@dataclass(frozen=True, eq=False)
class Ct:
    """`hu` is −1000 in air and 0 in soft tissue, and has the shape of `grid`.

    It shows one of the scan's `animals`, and the `warnings` say which.
    """

    hu: Floats
    grid: Grid
    animals: int = 1
    warnings: tuple[Caution, ...] = ()

    @property
    def voxel_mm(self) -> Floats:
        return self.grid.voxel_mm

    def smoothed(self, sd_mm: float) -> Floats:
        return blurred(self.hu, sd_mm / self.voxel_mm)


def normalised(values: np.ndarray, grid: Grid, animal: int | None = None) -> Ct:
    """Rescale the CT, and resample it to voxels of about 0.3 mm unless its own are larger.

    Of several animals it keeps that of the number `animal`, or else the largest.

    Raises
    ------
    ReconstructionError
        If the voxels' size cannot be right, or nothing like flesh stands out from the air.
    """
    extent_mm = grid.voxel_mm * grid.shape
    if extent_mm.max() > _LARGEST_FIELD_MM or extent_mm.min() < _SMALLEST_FIELD_MM:
        raise ReconstructionError(
            f"The CT spans {' × '.join(f'{it:.3g}' for it in extent_mm)} mm, which is too large or "
            "too small for a mouse. Check the size of its voxels; voxel_mm corrects it."
        )
    fine, grid = _resampled(values, grid)
    steps = steps_to(_COARSE_MM, grid.voxel_mm)
    air, soft, flesh = _levels(coarse := block_means(fine, steps))
    animals = Animals.among(coarse > (air + soft) / 2, steps * grid.voxel_mm)
    if animal is not None and not 1 <= animal <= animals.count:
        raise ReconstructionError(f"There is no animal {animal}: the CT shows {animals.count}.")
    warnings = []
    if animals.count > 1:
        flesh = animals.trunks == (kept := animal or animals.largest)
        fine = np.where(upsampled(animals.others_than(kept), steps, fine.shape), air, fine)
        warnings = [
            *_left_out(animals, kept, animal, grid.part(coarse.shape, (steps - 1) / 2, steps))
        ]
    box = morphology.window_around(flesh, _MARGIN_MM, steps * grid.voxel_mm)
    window = tuple(slice(it.start * n, it.stop * n) for it, n in zip(box, steps, strict=True))
    hu = (AIR_HU * (fine[window] - soft) / (air - soft)).clip(AIR_HU * 1.2).astype(np.float32)
    first = np.array([it.start for it in window])
    return Ct(hu, grid.part(hu.shape, first, np.ones(3)), animals.count, tuple(warnings))


def _left_out(animals: Animals, kept: int, chosen: int | None, grid: Grid) -> Iterator[Caution]:
    def place(number: int) -> str:
        x, y, z = grid.to_mm(np.argwhere(animals.trunks == number)).mean(axis=0)
        return f"animal {number} at ({x:.0f}, {y:.0f}, {z:.0f}) mm"

    if chosen is None:
        others = " or ".join(place(n) for n in range(1, animals.count + 1) if n != kept)
        yield Caution(
            "segmentation",
            f"The CT shows {animals.count} animals. The largest was kept, which is {place(kept)}, "
            f"and not {others}. To label another, give its number to bltomo segment --animal.",
        )
    if animals.touches_another(kept):
        yield Caution(
            "segmentation",
            f"Animal {kept} of the CT touches another, so its skin is a guess where the two meet.",
        )


def smoothed_within(hu: Floats, mask: Flags, sd_voxels: Floats) -> tuple[Floats, Floats]:
    """The Gaussian mean of `hu` over the `mask` alone, and the mask's share of each mean."""
    sums, shares = (blurred(it, sd_voxels) for it in (hu * mask, mask))
    return sums / (shares + 1e-6), shares


def spread_of(hu: Floats) -> float:
    """The standard deviation, from the median absolute deviation. `scipy.stats` is slow to load."""
    return float(np.median(abs(hu - np.median(hu))) / scipy.special.ndtri(0.75))


def steps_to(size_mm: float, voxel_mm: Floats) -> Indices:
    """(3,): how many voxels make about that length."""
    return np.asarray(np.maximum(np.rint(size_mm / voxel_mm - 0.1), 1), int)


def block_means(values: np.ndarray, steps: Indices) -> Floats:
    """Average blocks of `steps` (3,) voxels, of which the last may be short. NaN counts as air."""
    if values.flags.f_contiguous and not values.flags.c_contiguous:
        return np.ascontiguousarray(block_means(values.T, steps[::-1]).T)
    lowest = np.nanmin(values) if values.dtype.kind == "f" and np.isnan(values.min()) else None
    slabs = []
    for start in range(0, len(values), _BLOCKS_AT_ONCE * steps[0]):  # to need little memory
        means = values[start : start + _BLOCKS_AT_ONCE * steps[0]]
        means = means if lowest is None else np.nan_to_num(means, nan=lowest)
        for axis, step in enumerate(steps.tolist()):
            lines = np.moveaxis(means, axis, 0)
            sums, size = lines[::step].astype(np.float32), len(lines)
            for offset in range(1, min(step, size)):
                sums[: len(lines[offset::step])] += lines[offset::step]
            sums[:-1] /= step
            sums[-1] /= (size - 1) % step + 1
            means = np.moveaxis(sums, 0, axis)
        slabs.append(means)
    return np.concatenate(slabs)


def upsampled(blocks: np.ndarray, steps: Indices, shape: tuple[int, ...]) -> np.ndarray:
    """Undoes `block_means`: each voxel of `shape` gets the value of its block."""
    for axis in reversed(range(blocks.ndim)):
        blocks = blocks.take(np.arange(shape[axis]) // steps[axis], axis)
    return blocks


def _resampled(values: np.ndarray, grid: Grid) -> tuple[Floats, Grid]:
    """Whole blocks are averaged, and what is left of the change of size is interpolated."""
    steps = np.maximum(_WORKING_MM // grid.voxel_mm, 1).astype(int)
    blocks = block_means(values, steps)
    grid = grid.part(blocks.shape, (steps - 1) / 2, steps)
    stretch = np.where(grid.voxel_mm < _FINEST_MM, _WORKING_MM / grid.voxel_mm, 1)
    if (stretch == 1).all():
        return blocks, grid
    shape = tuple(((np.array(blocks.shape) - 1) // stretch + 1).astype(int).tolist())
    fine = scipy.ndimage.affine_transform(blocks, stretch, 0, shape, order=1, mode="nearest")
    return fine, grid.part(shape, np.zeros(3), stretch)


def _levels(coarse: Floats) -> tuple[float, float, Flags]:
    """The values of air and of soft tissue, and the voxels that are certainly flesh."""
    cores = scipy.ndimage.minimum_filter(coarse, _CORE_VOXELS)
    soft, lowest = float(cores.max()), float(np.percentile(coarse, 2))
    if abs(soft) < -SKIN_HU:  # Hounsfield units, perhaps padded with something far below air
        lowest = max(lowest, AIR_HU)
    is_dense = coarse > soft - 0.35 * (soft - lowest)
    flesh = morphology.largest_piece(scipy.ndimage.binary_opening(is_dense, iterations=2))
    beside = scipy.ndimage.binary_dilation(flesh, iterations=4)
    beside &= ~scipy.ndimage.binary_dilation(is_dense)
    if flesh.any() and beside.any():
        air, soft = float(np.median(coarse[beside])), float(np.median(coarse[flesh]))
        if soft - air > _MIN_CONTRAST_SD * np.median(abs(coarse[beside] - air)):
            return air, soft, flesh
    raise ReconstructionError(
        "The CT shows no animal: nothing of 5 mm or more stands out, brighter, from the air around "
        "it. Give the reconstructed volume, with its soft tissue not windowed away."
    )
