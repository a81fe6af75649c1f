"""Frames as small PNG pictures. matplotlib's figures would be too slow to keep up."""

import io
import math

import numpy as np
from matplotlib import colormaps
from PIL import Image
from scipy import ndimage

from bltomo.report.preview import despeckled
from calibration.types import Flags, Floats

_LONGEST_SIDE_PX = 450
_OUTLINE, _PHOTOGRAPH_SHARE = (1.0, 0.62, 0.0), 0.55
_FAINTEST_SHARE = 0.02


def outlined(counts: Floats, silhouette: Flags) -> bytes:
    picture, inside = _grey(_subsampled(counts)), _subsampled(silhouette)
    picture[inside & ~ndimage.binary_erosion(inside, border_value=1)] = _OUTLINE
    return _png(picture)


def plain(pixels: np.ndarray) -> bytes:
    return _png(_grey(despeckled(_subsampled(pixels))))


def glow(
    pixels: np.ndarray, floor_counts: float, saturation_counts: float, photograph: np.ndarray | None
) -> bytes:
    """The light above `floor_counts`, on a square-root scale. Saturated pixels are striped."""
    counts = despeckled(_subsampled(pixels))
    light = (counts - floor_counts).clip(0)
    shares = light / max(light.max(), 1)
    picture: Floats = np.zeros((*counts.shape, 3))
    if photograph is not None:
        picture = _PHOTOGRAPH_SHARE * _grey(despeckled(_subsampled(photograph)))
    cover = (shares / (2 * _FAINTEST_SHARE) - 0.5).clip(0, 1)[..., None]
    colours = colormaps["inferno"](0.2 + 0.8 * np.sqrt(shares))[..., :3]
    picture += cover * (colours - picture)
    is_saturated = counts >= saturation_counts
    picture[is_saturated] = (np.indices(counts.shape).sum(axis=0) // 2 % 2)[is_saturated, None]
    return _png(picture)


def _subsampled(image: np.ndarray) -> np.ndarray:
    step = math.ceil(max(image.shape) / _LONGEST_SIDE_PX)
    return image[::step, ::step]


def _grey(counts: Floats) -> Floats:
    """(rows, columns, 3), from 0 to 1."""
    low, high = np.percentile(counts, [0.1, 99.9])
    return np.repeat(((counts - low) / max(high - low, 1)).clip(0, 1)[..., None], 3, axis=2)


def _png(picture: Floats) -> bytes:
    file = io.BytesIO()
    Image.fromarray((255 * picture).round().astype(np.uint8)).save(file, "png", compress_level=1)
    return file.getvalue()
