"""Images from any camera: TIFF and OME-TIFF, Princeton SPE, and FITS."""

from pathlib import Path

from bltomo.errors import InputError
from bltomo.formats.images.fits import open_fits
from bltomo.formats.images.spe import open_spe
from bltomo.formats.images.stack import Stack
from bltomo.formats.images.tiff import TIFF_SUFFIXES, open_tiff
from calibration.types import Counts

_OPENERS = {
    **dict.fromkeys(TIFF_SUFFIXES, open_tiff),
    **dict.fromkeys((".fits", ".fit", ".fts", ".fz", ".fits.gz"), open_fits),
    ".spe": open_spe,
}
IMAGE_SUFFIXES = tuple(_OPENERS)


def open_images(path: Path) -> Stack:
    """Open an image file by its suffix. An unknown suffix is taken to mean TIFF."""
    name = path.name.casefold()
    return next((it for end, it in _OPENERS.items() if name.endswith(end)), open_tiff)(path)


def read_image(path: Path) -> Counts:
    """(rows, columns), from a file that holds one frame."""
    if (stack := open_images(path)).frames > 1:
        raise InputError(f"{path} holds {stack.frames} frames. Give a single image here.")
    if stack.regions:
        raise InputError(f"{path} holds {len(stack.regions)} regions. Give a single image here.")
    return stack.read(0)
