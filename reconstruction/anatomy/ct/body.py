"""Find the animal in a CT, and leave out the bed that it lies on."""

from dataclasses import replace

import numpy as np
import scipy

from reconstruction.anatomy.ct.levels import AIR_HU, SKIN_HU, Ct, block_means, steps_to, upsampled
from reconstruction.anatomy.trunk import trunk_of
from reconstruction.geometry import morphology
from reconstruction.types import Flags, Floats

_COARSE_MM = 0.8
_CLEAR_MM = 1.5
_THICKEST_BED_MM, _NARROWEST_BED_MM = 5.0, 12.0
_MIN_CLEAR_MM, _BED_SHARE = 4.0, 0.7
_FAINTEST_BED_HU = 150.0  # above air
_THINNEST_MM = 0.75  # the radius of a paw; an ear or a nose cone's wall is thinner
_GAS_HU = -850.0


def without_bed(ct: Ct) -> Ct:
    """A bed has the same cross-section all along one axis of the scanner.

    It is measured where the animal is not, and its attenuation is subtracted where the two touch.
    """
    steps = steps_to(_COARSE_MM, ct.voxel_mm)
    coarse_mm = steps * ct.voxel_mm
    solid = scipy.ndimage.binary_fill_holes(block_means(ct.hu, steps) > SKIN_HU)
    trunk = trunk_of(solid, coarse_mm)
    depth_mm = morphology.signed_depth_mm(trunk, coarse_mm)
    is_clear = upsampled(depth_mm < -_CLEAR_MM, steps, ct.hu.shape)
    bed = max((_bed(ct, is_clear, axis) for axis in range(3)), key=lambda it: np.mean(it))
    is_shallow = upsampled(depth_mm < _THICKEST_BED_MM, steps, ct.hu.shape)
    return replace(ct, hu=ct.hu - bed * is_shallow)


def find_body(ct: Ct) -> Flags:
    """The largest piece of flesh, with its lungs and whatever gas it holds."""
    hu = ct.smoothed(0.15)
    flesh = hu > SKIN_HU
    # The blurred skin in a crease is as dark as a lung, but has air beside it.
    may_be_lung = scipy.ndimage.minimum_filter(hu > _GAS_HU, 2 * steps_to(0.4, ct.voxel_mm) + 1)
    # The windpipe, or the edge of the scan, can open the lungs to the outside.
    for axis in range(3):
        in_plane = scipy.ndimage.generate_binary_structure(3, 1)
        np.moveaxis(in_plane, axis, 0)[[0, 2]] = False
        flesh |= _filled(flesh, in_plane, axis) & may_be_lung
    flesh = _filled(flesh, scipy.ndimage.generate_binary_structure(3, 1), None)
    core = morphology.largest_piece(morphology.opened(flesh, _THINNEST_MM, ct.voxel_mm))
    return np.asarray(flesh & scipy.ndimage.binary_dilation(core))


def _filled(mask: Flags, neighbours: Flags, across: int | None) -> Flags:
    """With the holes that do not lead to the array's edge, other than along the axis `across`."""
    pieces, count = scipy.ndimage.label(~mask, neighbours)
    is_open = np.zeros(count + 1, bool)
    for axis in {0, 1, 2} - {across}:
        is_open[pieces.take([0, -1], axis)] = True
    return np.asarray(mask | ~is_open[pieces])


def _bed(ct: Ct, is_clear: Flags, axis: int) -> Floats:
    """The bed's attenuation above air, if it runs along `axis`. It broadcasts with the CT."""
    excess = ct.hu - AIR_HU
    clear = is_clear.sum(axis)
    is_solid = is_clear & (excess > _FAINTEST_BED_HU)
    solid = is_solid.sum(axis)
    is_bed = (solid > _BED_SHARE * clear) & (clear * ct.voxel_mm[axis] > _MIN_CLEAR_MM)
    pieces, _ = scipy.ndimage.label(is_bed, np.ones((3, 3)))
    for number, box in enumerate(scipy.ndimage.find_objects(pieces), start=1):
        sides_mm = np.delete(ct.voxel_mm, axis) * [each.stop - each.start for each in box]
        is_bed[box] &= (pieces[box] != number) | (sides_mm.max() > _NARROWEST_BED_MM)
    columns = np.moveaxis(np.where(is_solid, excess, np.nan), axis, -1)[is_bed]
    section = np.zeros(is_bed.shape, np.float32)
    section[is_bed] = np.nanmedian(columns, axis=1) if len(columns) else 0
    return np.expand_dims(section, axis)
