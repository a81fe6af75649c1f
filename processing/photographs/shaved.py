"""Find the shaved skin of dark animals, which would otherwise be a hole in each of them."""

import numpy as np
import scipy

from reconstruction.geometry import morphology
from reconstruction.types import Flags, Floats

_FUR_RATIO, _SKIN_RATIO = 0.7, 1.5  # of the backdrop's brightness
_THICKNESS_MM, _SEAM_MM = 2.5, 1.5  # the first is a radius, and leaves out tails and shadows
_LONGEST_MM, _LEAST_ROUNDNESS = 55.0, 0.35  # a whole mouse is longer, and a gap between two thinner
_BORDERING_SHARE = 0.25


def find_shaved(image: Floats, pixel_mm: float) -> list[Flags]:
    """Each patch that fur encloses, or that is paler than the backdrop and borders on fur."""
    backdrop = np.median(image)
    is_dark = image < _FUR_RATIO * backdrop
    if not (fur := morphology.opened(is_dark, _THICKNESS_MM, pixel_mm)).any():
        return []
    enclosed = morphology.filled(is_dark) & ~is_dark
    skin = morphology.opened(enclosed | (image > _SKIN_RATIO * backdrop), _THICKNESS_MM, pixel_mm)
    near_fur = morphology.dilated(fur, _THICKNESS_MM, pixel_mm)
    pieces, count = scipy.ndimage.label(skin)
    patches = (pieces == number + 1 for number in range(count))
    return [each for each in patches if _is_shaved(each, near_fur, pixel_mm)]


def with_fur(image: Floats, patches: list[Flags], pixel_mm: float) -> Floats:
    """The photograph as if the patches had not been shaved."""
    backdrop, skin = np.median(image), np.any(patches, axis=0)
    is_dark, near = image < _FUR_RATIO * backdrop, morphology.dilated(skin, _SEAM_MM, pixel_mm)
    fur = np.median(image[is_dark & morphology.dilated(skin, 3 * _THICKNESS_MM, pixel_mm)])
    # Between the skin and the fur, the brightness passes through the backdrop's.
    is_seam = morphology.dilated(is_dark, _SEAM_MM / 2, pixel_mm)
    is_covered = skin | (near & (is_seam | (image > _SKIN_RATIO * backdrop)))
    return np.asarray(np.where(is_covered, fur, image), image.dtype)


def _is_shaved(patch: Flags, near_fur: Flags, pixel_mm: float) -> bool:
    length, width = morphology.extents(morphology.pixels_of(patch))
    is_compact = length * pixel_mm < _LONGEST_MM and width > _LEAST_ROUNDNESS * length
    return bool(is_compact and near_fur[morphology.edge_of(patch)].mean() > _BORDERING_SHARE)
