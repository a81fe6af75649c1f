"""Find the bowel by its grey level, where fat and gas make it darker than the solid organs."""

import numpy as np

from reconstruction.anatomy.ct.levels import Ct, smoothed_within, spread_of
from reconstruction.geometry import morphology
from reconstruction.types import Flags

_SMOOTHING_MM = 0.7
_EDGE_MM = 0.5  # air and bone are blurred into the soft tissue this far
_LEAST_CONTRAST_HU, _LEAST_CONTRAST_SD = 20.0, 3.0
_REACH_MM, _LOOP_MM = 5.0, 1.5
_LEAST_OVERLAP = 0.5


def find_bowel(ct: Ct, soft: Flags, expected: Flags) -> Flags | None:
    """The dark part of the `soft` tissue about where an atlas has it `expected`, if that is plain.

    It includes the stomach, and any brighter loops of gut that lie within it.
    """
    box = morphology.window_around(expected, _REACH_MM + _LOOP_MM, ct.voxel_mm)
    voxel_mm, expected = ct.voxel_mm, expected[box]
    is_pure = morphology.eroded(soft[box], _EDGE_MM + voxel_mm.max() / 2, voxel_mm)
    hu, weights = smoothed_within(ct.hu[box], is_pure, _SMOOTHING_MM / voxel_mm)
    is_near = morphology.dilated(expected, _REACH_MM, voxel_mm)
    inner, outer = hu[is_pure & expected], hu[is_pure & is_near & ~expected]
    if not (inner.size and outer.size):
        return None
    noise_hu = spread_of(outer)
    dark_hu, bright_hu = np.median(inner), np.median(outer)
    if bright_hu - dark_hu < max(_LEAST_CONTRAST_HU, _LEAST_CONTRAST_SD * noise_hu):
        return None
    is_dark = (hu < (dark_hu + bright_hu) / 2) & is_near & (weights > 0.2)
    is_dark = morphology.pieces_touching(
        morphology.opened(is_dark, _SMOOTHING_MM, voxel_mm), expected
    )
    is_dark = ~morphology.opened(~is_dark, _LOOP_MM / 2, voxel_mm) & is_near & (weights > 0.2)
    if np.count_nonzero(is_dark & expected) < _LEAST_OVERLAP * np.count_nonzero(expected):
        return None
    bowel = np.zeros_like(soft)
    bowel[box] = is_dark & soft[box]
    return bowel
