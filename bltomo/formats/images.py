"""Single images."""

from pathlib import Path

import numpy as np

from bltomo.errors import InputError
from calibration.types import Counts


def read_image(path: Path) -> Counts:
    """(rows, columns), from a TIFF that holds one grey image."""
    import tifffile

    try:
        pixels = np.squeeze(tifffile.imread(path))
    except Exception as error:  # a damaged file can fail anywhere in the decoder
        raise InputError(f"{path} cannot be read as a TIFF image: {error}") from error
    if pixels.ndim != 2 or pixels.dtype.kind not in "iuf":
        raise InputError(
            f"{path} holds {pixels.dtype} of shape {pixels.shape}. Save one grey image per file."
        )
    if not np.isfinite(pixels).all():
        raise InputError(f"{path} has pixels that are NaN or infinite. Give the camera's counts.")
    return pixels
