"""Find the organs that their blood, or a contrast agent, makes brighter than muscle.

Their contrast is often below the noise of one voxel. So each organ is first found whole, by moving
and resizing the atlas's, and only then does its border follow the grey levels.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from reconstruction.anatomy.ct.levels import Ct, smoothed_within, spread_of
from reconstruction.geometry import morphology
from reconstruction.types import Flags, Floats

# How far each one's border may lie from the moved atlas's. The plainest is sought first.
_BORDER_REACHES_MM = {"liver": 4.0, "heart": 1.6, "spleen": 2.4, "kidney": 1.6}
SOLID_ORGANS = (*_BORDER_REACHES_MM,)
_REACH_MM, _SHIFT_MM = 6.0, 12.0  # a shift of the second would discount a match by e^−½
_SCALES = 0.7, 0.85, 1.0
_WALL_MM, _CLEAR_MM, _SPLEEN_MM = 0.8, 2.5, 1.2
_SMOOTHING_MM, _TEXTURE_MM = 0.6, 1.0
_LEAST_CONTRAST_SD = 3.0
_VOLUME_RATIOS = 0.25, 2.0
_SMALLEST_MM3 = 15.0


def find_solid_organs(
    ct: Ct, body: Flags, free: Flags, expected: Mapping[str, Flags]
) -> dict[str, Flags]:
    """Those of the organs that an atlas has `expected` which stand out within the `free` tissue.

    Both kidneys must be found, or neither counts. A spleen looks like the liver and touches it, so
    the liver keeps clear of where that is expected.
    """
    if not (every := np.any([*expected.values()], axis=0)).any():
        return {}
    box, voxel_mm = morphology.window_around(every, _REACH_MM, ct.voxel_mm), ct.voxel_mm
    free = free[box] & morphology.eroded(body[box], _WALL_MM + voxel_mm.max() / 2, voxel_mm)
    whole, found = _Tissue(ct.hu[box], free, voxel_mm), dict[str, Flags]()
    is_muscle = whole.is_pure & ~morphology.dilated(every[box], _CLEAR_MM, voxel_mm)
    if not (muscle_hu := whole.smoothed_hu(_TEXTURE_MM)[is_muscle]).size:
        return {}
    least_hu = _LEAST_CONTRAST_SD * spread_of(muscle_hu)
    excess_hu = whole.hu - np.median(muscle_hu)
    for kind, reach_mm in _BORDER_REACHES_MM.items():
        masks, left, hu = [], free, excess_hu
        if kind == "liver":
            left = free & ~morphology.dilated(expected["spleen"][box], _SPLEEN_MM, voxel_mm)
        elif not found:  # without any contrast, noise alone could pass for a small organ
            break
        elif kind == "spleen":  # it must outshine the kidney beside it
            hu = excess_hu - np.mean(excess_hu[found["liver"][box] & whole.is_pure]) / 2
        for piece in _pieces(expected[kind][box], kind, voxel_mm):
            masks.append(_Tissue(hu, left, voxel_mm).organ(piece, reach_mm, least_hu))
            left = left & ~masks[-1]
        if masks and all(each.any() for each in masks):
            found[kind] = np.zeros_like(body)
            found[kind][box] = np.any(masks, axis=0)
            free = free & ~found[kind][box]
    return found


def _pieces(mask: Flags, kind: str, voxel_mm: Floats) -> list[Flags]:
    """The organ, or each of the kidneys."""
    pieces, count = scipy.ndimage.label(mask) if kind == "kidney" else (mask, 1)
    each = (pieces == number + 1 for number in range(count))
    return [it for it in each if it.sum() * voxel_mm.prod() > _SMALLEST_MM3]


@dataclass(frozen=True, eq=False)
class _Tissue:
    """The `free` voxels, of which an organ may take some."""

    hu: Floats
    free: Flags
    voxel_mm: Floats

    @cached_property
    def is_pure(self) -> Flags:
        """Air, bone and gut are blurred into the voxels beside them."""
        return np.asarray(scipy.ndimage.minimum_filter(self.free, 3))

    def smoothed_hu(self, sd_mm: float) -> Floats:
        return smoothed_within(self.hu, self.is_pure, sd_mm / self.voxel_mm)[0]

    def organ(self, expected: Flags, reach_mm: float, least_hu: float) -> Flags:
        """It is empty unless it is brighter than `least_hu`, and has a likely size."""
        box = morphology.window_around(expected, _REACH_MM, self.voxel_mm)
        near, found = _Tissue(self.hu[box], self.free[box], self.voxel_mm), np.zeros_like(expected)
        matched = near._matched(expected[box])
        if (inner := near.hu[matched & near.is_pure]).size and inner.mean() > least_hu:
            found[box] = near._bordered(matched, reach_mm)
        least, most = np.multiply(_VOLUME_RATIOS, expected.sum())
        return np.asarray(found & (least < found.sum() < most))

    def _matched(self, expected: Flags) -> Flags:
        """That shape, at the size and the shift at which it best matches the grey levels."""
        centre = morphology.cells_of(expected).mean(axis=0)
        steps = np.ceil(_REACH_MM / self.voxel_mm).astype(int)
        shifts = np.ix_(*(np.arange(-n, n + 1) for n in steps))
        squares_mm2 = sum((it * mm) ** 2 for it, mm in zip(shifts, self.voxel_mm, strict=True))
        size = [scipy.fft.next_fast_len(max(n, 2 * steps.max() + 1), True) for n in expected.shape]
        spectrum = scipy.fft.rfftn((self.hu * self.is_pure).astype(np.float32), size)

        def match(scale: float) -> tuple[float, Flags]:
            shape = scipy.ndimage.affine_transform(
                expected, [1 / scale] * 3, centre * (1 - 1 / scale), order=0
            )
            product = spectrum * scipy.fft.rfftn(shape.astype(np.float32), size).conj()
            scores = scipy.fft.irfftn(product, size)[shifts] / shape.sum() ** 0.5
            scores *= np.exp(-squares_mm2 / _SHIFT_MM**2 / 2)
            shift = np.unravel_index(scores.argmax(), scores.shape) - steps
            return scores.max(), scipy.ndimage.shift(shape, shift, order=0)

        return max(map(match, _SCALES), key=lambda pair: pair[0])[1]

    def _bordered(self, matched: Flags, reach_mm: float) -> Flags:
        """Within reach of the border of `matched`, a voxel goes with the closer grey level."""
        hu = self.smoothed_hu(_SMOOTHING_MM)
        own_hu = np.quantile(hu[matched & self.is_pure], 0.65)  # some of the match is not the organ
        depths = (
            morphology.signed_depth_mm(matched, self.voxel_mm, (-reach_mm, 1.01 * reach_mm))
            / reach_mm
        )
        inside = (2 * (hu / own_hu).clip(0, 1) + depths * abs(depths) > 1) & self.free
        return morphology.largest_piece(scipy.ndimage.binary_opening(inside))
