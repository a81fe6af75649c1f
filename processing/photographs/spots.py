"""Find the bright spots in an image of light."""

from dataclasses import dataclass

import numpy as np
import scipy

from reconstruction.geometry.filters import blurred, median_of_nine
from reconstruction.types import Floats

_SMOOTHING_MM = 1.0
_LEAST_HEIGHT_SD = 8.0
# A peak must stand this factor above its saddle, once that many sd are added to both.
_PROMINENCE, _PEDESTAL_SD = 1.3, 16.0


@dataclass(frozen=True)
class Peak:
    """A spot's brightest `pixel`, its `height`, and its radius at half of that height."""

    pixel: tuple[int, int]
    height: float
    radius_mm: float


def find_peaks(light: Floats, noise_sd: float, pixel_mm: float) -> list[Peak]:
    """The spots in `light` (rows, columns), which has no background and that noise in a pixel."""
    from skimage.morphology import h_maxima
    from skimage.segmentation import watershed

    width_px = max(_SMOOTHING_MM / pixel_mm, 0.5)
    # The median removes hot pixels, which would pass for small spots.
    smooth = blurred(median_of_nine(light), width_px)
    noise_sd = max(noise_sd / (2 * np.sqrt(np.pi) * width_px), 1e-12)
    tops = h_maxima(np.log(smooth.clip(0) + _PEDESTAL_SD * noise_sd), np.log(_PROMINENCE))
    seeds, count = scipy.ndimage.label(
        tops & (smooth > _LEAST_HEIGHT_SD * noise_sd), np.ones((3, 3))
    )
    if not count:
        return []
    basins, numbers = watershed(-smooth, seeds, mask=smooth > noise_sd), np.arange(1, count + 1)
    heights = scipy.ndimage.maximum(smooth, seeds, numbers)
    areas_px = np.bincount(basins[smooth > np.r_[np.inf, heights / 2][basins]], minlength=count + 1)
    pixels = scipy.ndimage.maximum_position(smooth, seeds, numbers)
    return [
        Peak(pixel, float(height), float(pixel_mm * np.sqrt(area_px / np.pi)))
        for pixel, height, area_px in zip(pixels, heights, areas_px[1:], strict=True)
    ]
