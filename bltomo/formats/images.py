"""Single images."""

from pathlib import Path

import numpy as np

from bltomo.errors import InputError
from calibration.types import Counts


def read_image(path: Path) -> Counts:
    """(rows, columns), from a TIFF that holds one grey image."""
    try:
        pixels = np.squeeze(_decode(path))
    except Exception as error:  # a damaged file can fail anywhere in the decoder
        raise InputError(f"{path} cannot be read as a TIFF image: {error}") from error
    if pixels.ndim != 2 or pixels.dtype.kind not in "iuf":
        raise InputError(
            f"{path} holds {pixels.dtype} of shape {pixels.shape}. Save one grey image per file."
        )
    if not np.isfinite(pixels).all():
        raise InputError(f"{path} has pixels that are NaN or infinite. Give the camera's counts.")
    return pixels


def _decode(path: Path) -> np.ndarray:
    import tifffile
    from PIL import Image

    with tifffile.TiffFile(path) as file:
        # tifffile needs a large extra package for LZW, which many programs write by default.
        if file.pages.first.compression != tifffile.COMPRESSION.LZW or len(file.pages) > 1:
            return file.asarray()
    with Image.open(path) as image:
        return np.array(image)
