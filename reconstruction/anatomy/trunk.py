"""What counts as an animal's trunk, alike in a photograph, a CT and an atlas."""

from reconstruction.geometry import morphology
from reconstruction.types import Flags

TRUNK_RADIUS_MM = 3.5  # a limb, a tail or a divider is thinner


def trunk_of(mask: Flags, spacing_mm: morphology.Spacing) -> Flags:
    """The head and body in a mask of pixels or voxels, without whatever is thin."""
    return morphology.largest_piece(morphology.opened(mask, TRUNK_RADIUS_MM, spacing_mm))
