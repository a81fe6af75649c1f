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
    """`radiance`, in photons/s/cm²/sr, and the masks are (rows, columns)."""

    radiance: Floats
    cosmic_rays: Flags
    saturated: Flags
    pixel_mm: float
    warnings: tuple[str, ...]


def read_ivis(folder: PathLike) -> IvisImage:
    """One click's radiance, from its raw counts and its own calibration."""
    if len(headers := find_headers(Path(folder))) != 1:
        raise InputError(f"{folder} holds {len(headers)} IVIS clicks. Name the folder of one.")
    ledger = Ledger()
    click = read_click(read_header(headers[0], ledger), ledger)
    masks = click.cosmic_rays, click.saturated
    return IvisImage(click.radiance, *masks, click.pixel_mm, tuple(ledger.warnings))
