"""The frames table, which lists image files from any camera."""

from functools import partial
from pathlib import Path

import numpy as np

from bltomo.errors import InputError
from bltomo.formats.bands import band_name
from bltomo.formats.images import read_image
from bltomo.formats.ledger import Ledger
from bltomo.formats.table import parse_table
from calibration.dark import fit_dark
from processing.pipeline import Scan
from processing.types import Frame

_COLUMNS = ("file", "kind", "band_nm", "angle_deg", "exposure_s")


def read_frames(path: Path, ledger: Ledger) -> Scan:
    lights, shapes = [], dict[Path, tuple[int, ...]]()
    darks: dict[float, list[Path]] = {}
    for row in parse_table(ledger.text(path), path, _COLUMNS).rows:
        file = path.parent / row.text("file").replace("\\", "/")
        if file in shapes:
            raise row.refuse("file", "An earlier row lists it too. List each frame once.")
        ledger.enter(file)
        shapes[file] = read_image(file).shape
        if (exposure_s := row.number("exposure_s")) <= 0:
            raise row.refuse("exposure_s", "It must be above zero.")
        match row.text("kind").casefold():
            case "dark":
                darks.setdefault(exposure_s, []).append(file)
            case "light":
                band, angle_deg = band_name(row.text("band_nm")), row.number("angle_deg")
                lights.append(Frame(band, angle_deg, exposure_s, partial(read_image, file)))
            case _:
                raise row.refuse("kind", "It must be light or dark.")

    (first, shape), *others = shapes.items()
    for file, other in others:
        if other != shape:
            raise InputError(
                f"{file} has {other[0]} × {other[1]} pixels, but {first} has "
                f"{shape[0]} × {shape[1]}. Use one binning and crop throughout."
            )
    stacks = ((time_s, np.stack([*map(read_image, files)])) for time_s, files in darks.items())
    return Scan(lights, {time_s: fit_dark(stack) for time_s, stack in stacks})
