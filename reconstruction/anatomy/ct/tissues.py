"""What a CT shows by itself: the body without its bed, bone, lungs, and the brain in its skull."""

from dataclasses import replace
from itertools import product

import numpy as np
import scipy

from reconstruction.anatomy.ct.levels import (
    AIR_HU,
    SKIN_HU,
    Ct,
    block_means,
    spread_of,
    steps_to,
    upsampled,
)
from reconstruction.geometry import morphology
from reconstruction.geometry.filters import blurred
from reconstruction.types import Flags, Floats

_COARSE_MM = 0.8
_CLEAR_MM = 1.5
_THICKEST_BED_MM, _NARROWEST_BED_MM = 5.0, 12.0
_MIN_CLEAR_MM, _BED_SHARE = 4.0, 0.7
_FAINTEST_BED_HU = 150.0  # above air
_THINNEST_MM = 0.75  # the radius of a paw; an ear or a nose cone's wall is thinner
_GAS_HU = -850.0
_BONE_HU, _BONE_SD, _BONE_SHARE = 270.0, 4.0, 0.3
_MOUSE_MM3, _THICKEST_BONE_MM, _SMALLEST_CORE_MM3 = 25_000.0, 2.5, 15.0  # the second is a radius
_ENHANCED_HU, _ALIKE_SHARE = 200.0, 0.35
_LUNG_HU, _LUNG_DEPTH_MM = -180.0, 1.0  # fat is brighter
_SMALLEST_LUNGS_MM3, _LOBE_SHARE = 80.0, 0.1
_HEAD_MM = 13.0  # from the brain's centre
_RAY_VOXEL_MM, _RAY_MM = 0.5, 13.0
_SEED_MM = 1.6  # from any bone
# Shares of the directions in which there is bone. The last is relative to the skull's.
_IN_THE_SKULL, _IN_THE_RIBS, _OPEN = 0.7, 0.35, 0.6
_WALLED_SHARE = 0.55
_BESIDE_MM, _MOST_AIR_SHARE = 4.0, 0.33  # the nose and the ears hold far less air than the lungs
_BRAIN_MM3 = 120.0, 2600.0  # from a young mouse's to a rat's


def without_bed(ct: Ct) -> Ct:
    """A bed has the same cross-section all along one axis of the scanner.

    It is measured where the animal is not, and its attenuation is subtracted where the two touch.
    """
    steps = steps_to(_COARSE_MM, ct.voxel_mm)
    coarse_mm = steps * ct.voxel_mm
    solid = morphology.filled(block_means(ct.hu, steps) > SKIN_HU)
    trunk = morphology.trunk_of(solid, coarse_mm)
    depth_mm = morphology.signed_depth_mm(trunk, coarse_mm, (-2 * _CLEAR_MM, _THICKEST_BED_MM + 1))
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
        flesh |= morphology.filled(flesh, across=axis) & may_be_lung
    flesh = morphology.filled(flesh)
    core = morphology.largest_piece(morphology.opened(flesh, _THINNEST_MM, ct.voxel_mm))
    return np.asarray(flesh & morphology.dilated(core, 1, 1))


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


def find_bone(ct: Ct, body: Flags) -> Flags:
    """Without a Hounsfield scale the threshold rises with the noise, and with the bone's level."""
    inside = ct.hu[body]
    least_hu = max(_BONE_HU, _BONE_SD * spread_of(inside))
    dense = inside[inside > least_hu]
    return body & (ct.hu > max(least_hu, _BONE_SHARE * np.median(dense) if len(dense) else 0))


def find_enhanced(ct: Ct, body: Flags) -> Flags:
    """The organs that a contrast agent makes as bright as bone, but that are thicker than any."""
    hu = ct.smoothed(0.4)
    size = max(body.sum() * ct.grid.voxel_mm3 / _MOUSE_MM3, 1) ** (1 / 3)
    cores, radius_mm = body & (hu > _ENHANCED_HU), size * _THICKEST_BONE_MM
    # The cube within that ball is far quicker to try, and seldom fits.
    sides = 2 * (radius_mm / 3**0.5 // ct.voxel_mm).astype(int) + 1
    is_thick = scipy.ndimage.minimum_filter(cores, sides).any()
    cores = morphology.eroded(cores, radius_mm, ct.voxel_mm) if is_thick else cores & False
    if cores.sum() * ct.grid.voxel_mm3 < _SMALLEST_CORE_MM3:
        return np.zeros_like(body)
    own_hu = np.median(hu[cores])
    alike = morphology.opened(abs(hu / own_hu - 1) < _ALIKE_SHARE, _THINNEST_MM, ct.voxel_mm)
    organs = morphology.dilated(morphology.pieces_touching(alike, cores), _THINNEST_MM, ct.voxel_mm)
    return np.asarray(organs & body & (hu < (1 + _ALIKE_SHARE) * own_hu))


def enclosure_by(ct: Ct, bone: Flags) -> Floats:
    """For each voxel, the share of directions in which there is bone nearby."""
    steps = steps_to(_RAY_VOXEL_MM, ct.voxel_mm)
    coarse_mm = steps * ct.voxel_mm
    shares = _enclosure(block_means(bone, steps) > 0.2, coarse_mm)
    return upsampled(blurred(shares, 0.7 / coarse_mm), steps, bone.shape)


def find_brain(ct: Ct, body: Flags, bone: Flags, enclosure: Floats) -> Flags:
    """The soft tissue that has bone on nearly all sides. Empty if there is no such place."""
    hu = ct.smoothed(0.25)
    soft, brain = body & ~bone & (hu > SKIN_HU), np.zeros_like(body)
    is_clear = soft & ~morphology.dilated(bone, _SEED_MM, ct.voxel_mm)
    if (best := np.max(enclosure * is_clear)) < _IN_THE_SKULL:
        return brain
    seed = morphology.largest_piece(is_clear & (enclosure > best - 0.1))

    # Where the skull is open, the border runs through the narrowest place.
    box = morphology.window_around(seed, _RAY_MM, ct.voxel_mm)
    clearance_mm = morphology.depth_mm(~bone[box], ct.voxel_mm)
    markers = np.select([seed[box], (enclosure[box] < _OPEN * best) | ~body[box]], [1, 2])
    basin = (morphology.flooded(clearance_mm, markers * ~bone[box], ~bone[box]) == 1) & soft[box]
    brain[box] = basin = morphology.largest_piece(morphology.opened(basin, 0.7, ct.voxel_mm))
    rim = scipy.ndimage.binary_dilation(basin) & ~basin
    is_walled = np.sum(clearance_mm[rim] < 0.5) > _WALLED_SHARE * rim.sum()  # unlike the heart
    is_sized = _BRAIN_MM3[0] < basin.sum() * ct.grid.voxel_mm3 < _BRAIN_MM3[1]
    inside = morphology.eroded(body[box], _LUNG_DEPTH_MM, ct.voxel_mm)
    airy = inside & (hu[box] < SKIN_HU / 2) & morphology.dilated(basin, _BESIDE_MM, ct.voxel_mm)
    is_chest = airy.sum() > _MOST_AIR_SHARE * basin.sum()
    return brain & bool(is_walled and is_sized and not is_chest)


def find_lungs(ct: Ct, body: Flags, brain: Flags, enclosure: Floats) -> Flags:
    """The darkest tissue within the ribs. Empty if none is in view, or it holds no air."""
    hu, inside = ct.smoothed(0.2), morphology.eroded(body, _LUNG_DEPTH_MM, ct.voxel_mm)
    is_caged = inside & (enclosure > _IN_THE_RIBS)
    if brain.any():  # the nose and the ears hold air too
        offsets_mm = (
            morphology.cells_of(is_caged) - morphology.cells_of(brain).mean(axis=0)
        ) * ct.voxel_mm
        is_caged[is_caged] = np.linalg.norm(offsets_mm, axis=1) > _HEAD_MM
    caged_hu, fewest = np.sort(hu[is_caged]), round(_SMALLEST_LUNGS_MM3 / ct.grid.voxel_mm3)
    if len(caged_hu) <= fewest or caged_hu[fewest] > _LUNG_HU:
        return np.zeros_like(body)
    pieces, count = scipy.ndimage.label(inside & (hu < min(0.4 * caged_hu[fewest], _LUNG_HU)))
    whole, caged = (np.bincount(pieces[it], minlength=count + 1) for it in (inside, is_caged))
    caged[0] = 0
    return np.asarray(((caged > _LOBE_SHARE * caged.max()) & (caged > whole / 2))[pieces])


def _enclosure(walls: Flags, voxel_mm: Floats) -> Floats:
    """The share of 26 directions in which a ray from each voxel meets a wall."""
    walls = scipy.ndimage.binary_dilation(walls)  # so that no diagonal slips through
    total = np.zeros(walls.shape, np.float32)
    for direction in set(product((-1, 0, 1), repeat=3)) - {(0, 0, 0)}:
        meets, reach = walls.copy(), 1
        most = round(_RAY_MM / np.linalg.norm(voxel_mm * direction))
        while step := min(reach, most - reach):  # each step doubles the ray
            to, source = (
                tuple(
                    slice(max(by, 0), by if by < 0 else None)
                    for by in sign * step * np.array(direction)
                )
                for sign in (1, -1)
            )
            meets[to] |= meets[source]
            reach += step
        total += meets
    return total / 26
