"""An IVIS image as an array, for scripts."""

from dataclasses import dataclass
from pathlib import Path

from bltomo.errors import InputError
from bltomo.formats.ivis.click import find_headers, read_click
from bltomo.formats.ivis.header import read_header
from bltomo.formats.ledger import Ledger
from bltomo.outputs import PathLike
from calibration.types import Flags, Floats


@dataclass(frozen=True, eq=False)
class IvisImage:
    """One IVIS acquisition, calibrated to radiance.

    Attributes
    ----------
    radiance
        Shape (rows, columns), in photons/s/cm²/sr.
    cosmic_rays
        Shape (rows, columns): true where a cosmic ray hit. `radiance` has the local median there.
    saturated
        Shape (rows, columns): true where the camera saturated, so that `radiance` is too low.
    pixel_mm
        The width of a pixel on the subject.
    warnings
        Warnings from reading the folder.
    """

    radiance: Floats
    cosmic_rays: Flags
    saturated: Flags
    pixel_mm: float
    warnings: tuple[str, ...]


def read_ivis(folder: PathLike) -> IvisImage:
    """Read one IVIS acquisition as an array of radiance.

    The radiance is computed from the raw counts, with the dark frame, flat field and calibration
    that the folder itself holds.

    Parameters
    ----------
    folder
        The folder of one acquisition (a "click"), which holds a `ClickInfo.txt`.

    Returns
    -------
    IvisImage
        Its `radiance` has shape (rows, columns), in photons/s/cm²/sr. `cosmic_rays` and `saturated`
        are Boolean masks of the same shape; a pixel hit by a cosmic ray holds the median of its
        surroundings. `pixel_mm` is the width of a pixel on the subject, and `warnings` is a tuple
        of sentences.

    Raises
    ------
    InputError
        If the folder does not hold exactly one acquisition, or that one is damaged or is a
        fluorescence image.
    """
    if len(headers := find_headers(Path(folder))) != 1:
        raise InputError(f"{folder} holds {len(headers)} IVIS clicks. Name the folder of one.")
    ledger = Ledger()
    click = read_click(read_header(headers[0], ledger), ledger)
    masks = click.cosmic_rays, click.saturated
    return IvisImage(click.radiance, *masks, click.pixel_mm, tuple(ledger.warnings))
