"""The tissues that a CT shows by itself: bone, lungs, and the brain within its skull."""

from itertools import product

import numpy as np
import scipy

from reconstruction.anatomy.ct.levels import SKIN_HU, Ct, block_means, steps_to, upsampled
from reconstruction.geometry import morphology
from reconstruction.types import Flags, Floats

_BONE_HU, _BONE_SD, _BONE_SHARE = 270.0, 4.0, 0.3
_LUNG_HU, _LUNG_DEPTH_MM = -180.0, 1.0  # fat is brighter
_SMALLEST_LUNGS_MM3, _LOBE_SHARE = 80.0, 0.1
_HEAD_MM = 13.0  # from the brain's centre
_RAY_VOXEL_MM, _RAY_MM = 0.5, 13.0
_SEED_MM = 1.6  # from any bone
# Shares of the directions in which there is bone. The last is relative to the skull's.
_IN_THE_SKULL, _IN_THE_RIBS, _OPEN = 0.7, 0.35, 0.6
_WALLED_SHARE = 0.55
_BRAIN_MM3 = 120.0, 2600.0  # from a young mouse's to a rat's


def find_bone(ct: Ct, body: Flags) -> Flags:
    """Without a Hounsfield scale the threshold rises with the noise, and with the bone's level."""
    inside = ct.hu[body]
    least_hu = max(_BONE_HU, _BONE_SD * scipy.stats.median_abs_deviation(inside, scale="normal"))
    dense = inside[inside > least_hu]
    return body & (ct.hu > max(least_hu, _BONE_SHARE * np.median(dense) if len(dense) else 0))


def enclosure_by(ct: Ct, bone: Flags) -> Floats:
    """For each voxel, the share of directions in which there is bone nearby."""
    steps = steps_to(_RAY_VOXEL_MM, ct.voxel_mm)
    coarse_mm = steps * ct.voxel_mm
    shares = _enclosure(block_means(bone, steps) > 0.2, coarse_mm)
    return upsampled(scipy.ndimage.gaussian_filter(shares, 0.7 / coarse_mm), steps, bone.shape)


def find_brain(ct: Ct, body: Flags, bone: Flags, enclosure: Floats) -> Flags:
    """The soft tissue that has bone on nearly all sides. Empty if there is no such place."""
    from skimage.segmentation import watershed

    soft, brain = body & ~bone & (ct.smoothed(0.25) > SKIN_HU), np.zeros_like(body)
    clearance_mm = morphology.depth_mm(~bone, ct.voxel_mm)
    is_clear = soft & (clearance_mm > _SEED_MM)
    if (best := np.max(enclosure * is_clear)) < _IN_THE_SKULL:
        return brain
    seed = morphology.largest_piece(is_clear & (enclosure > best - 0.1))

    # Where the skull is open, the border runs through the narrowest place.
    box = morphology.window_around(seed, _RAY_MM, ct.voxel_mm)
    markers = np.select([seed[box], (enclosure[box] < _OPEN * best) | ~body[box]], [1, 2])
    basin = (watershed(-clearance_mm[box], markers, mask=~bone[box]) == 1) & soft[box]
    brain[box] = basin = morphology.largest_piece(morphology.opened(basin, 0.7, ct.voxel_mm))
    rim = scipy.ndimage.binary_dilation(basin) & ~basin
    is_walled = np.sum(clearance_mm[box][rim] < 0.5) > _WALLED_SHARE * rim.sum()  # unlike the heart
    is_sized = _BRAIN_MM3[0] < basin.sum() * ct.grid.voxel_mm3 < _BRAIN_MM3[1]
    return brain & bool(is_walled and is_sized)


def find_lungs(ct: Ct, body: Flags, brain: Flags, enclosure: Floats) -> Flags:
    """The darkest tissue within the ribs. Empty if none is in view, or it holds no air."""
    hu, inside = ct.smoothed(0.2), morphology.depth_mm(body, ct.voxel_mm) > _LUNG_DEPTH_MM
    is_caged = inside & (enclosure > _IN_THE_RIBS)
    if brain.any():  # the nose and the ears hold air too
        offsets_mm = (np.argwhere(is_caged) - np.argwhere(brain).mean(axis=0)) * ct.voxel_mm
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
