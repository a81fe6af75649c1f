"""Split a source map into separate sources, by a watershed between its peaks."""

import numpy as np
import scipy

from reconstruction.types import Floats, Indices

_VOXELS_PER_BLUR = 2
_MERGING_RATIO = 0.85  # of the lower peak beside it
_FAINTEST = 1e-4  # of the highest peak


def watershed_regions(points_mm: Floats, powers_nw: Floats, blur_mm: float) -> Indices:
    """(P,): the watershed region of each of `points_mm` (P, 3), which have `powers_nw` (P,).

    The map is first smoothed by a Gaussian of standard deviation `blur_mm`, which closes the gaps
    between neighbouring points.
    """
    from skimage import morphology, segmentation

    in_voxels = (points_mm - points_mm.min(axis=0)) * _VOXELS_PER_BLUR / blur_mm
    voxels = tuple(np.rint(in_voxels).astype(int).T + 1)
    grid = np.zeros([along.max() + 2 for along in voxels])
    np.add.at(grid, voxels, powers_nw)
    blurred = scipy.ndimage.gaussian_filter(grid, _VOXELS_PER_BLUR, mode="constant")

    height = np.log(np.maximum(blurred / blurred.max(), _FAINTEST))
    # The h-maxima transform merges peaks that only a shallow valley separates.
    lowered = morphology.reconstruction(height + np.log(_MERGING_RATIO), height)
    peaks, _ = scipy.ndimage.label(morphology.local_maxima(lowered), np.ones((3, 3, 3)))
    return np.asarray(segmentation.watershed(-height, peaks, connectivity=3)[voxels])
