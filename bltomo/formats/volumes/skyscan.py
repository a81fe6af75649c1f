"""Volumes of Bruker's SkyScan scanners: a folder of numbered slices, with NRecon's log."""

import math
import re
from pathlib import Path

import numpy as np

from bltomo.errors import InputError, decoding
from bltomo.formats.ledger import Ledger
from bltomo.formats.limits import require_within
from bltomo.formats.volumes.nifti import upright_voxels
from bltomo.formats.volumes.stored import MM_PER_UNIT, StoredVoxels, no_voxel_size, require_3d
from reconstruction.geometry.shapes import Point

_LARGEST_LOG_BYTES = 2**20
# NRecon's previews, such as mouse_rec_spr.bmp and mouse_rec_pp1.bmp, have fewer digits or none.
_NUMBERED = r"(\d{4,8})\.(bmp|tiff?|png|jpe?g)"


def skyscan_logs(folder: Path) -> list[Path]:
    """The logs of reconstructions whose slices are in `folder`.

    The log of the projections has a part on the reconstruction too, but lacks the name rec.
    """
    named = (it for it in sorted(folder.iterdir()) if re.search(r"(?i)rec.*\.log$", it.name))
    small = (it for it in named if it.is_file() and it.stat().st_size < _LARGEST_LOG_BYTES)
    return [it for it in small if _numbered(it) and _fields(it, Ledger())]


def read_skyscan(log: Path, ledger: Ledger, voxel_mm: Point | None) -> StoredVoxels:
    """x runs along the columns, y down the rows and z with the slices' numbers."""
    fields, files = _fields(log, ledger), _numbered(log)
    with decoding(log, "a SkyScan log"):
        pixel_mm = MM_PER_UNIT["um"] * float(fields.get("pixel size (um)", "0").replace(",", "."))
        stated = int(fields.get("section to section step", 1))
        count = int(fields.get("sections count", len(files)))
    numbers = sorted(files)
    require_3d(log.parent, (*(first := _slice(files[numbers[0]])).shape[::-1], len(numbers)))
    require_within(log.parent, math.prod(first.shape) * len(numbers), "voxels")
    step = int((steps := np.diff(numbers)).min())
    if (steps > step).any():
        after = files[numbers[int((steps > step).argmax())]].name
        raise InputError(f"{log.parent}: slices are missing after {after}. Copy the folder again.")
    if count > len(numbers):
        text = f"{log.name} counts {count} slices, and its folder has {len(numbers)}."
        ledger.warn("file", f"{text} If you did not remove any, copy the folder again.")
    if not (voxel_mm or pixel_mm > 0):
        raise no_voxel_size(log)
    values = np.empty((len(numbers), *first.shape), first.dtype)
    for layer, number in zip(values, numbers, strict=True):
        ledger.enter(file := files[number])
        if (pixels := _slice(file)).shape != first.shape or pixels.dtype != first.dtype:
            raise InputError(f"{file} differs from the first slice in its size or its type.")
        layer[:] = pixels
    stated_mm = pixel_mm, pixel_mm, pixel_mm * max(step, stated)
    return upright_voxels("SkyScan", log.parent, values.T, voxel_mm or stated_mm, ledger)


def _fields(log: Path, ledger: Ledger) -> dict[str, str]:
    """Those of the reconstruction. The camera's pixels, in another part, have another size."""
    part = re.search(r"(?ims)^\[reconstruction\](.*?)(^\[|\Z)", ledger.text(log, has_names=False))
    lines = (line.partition("=") for line in (part[1] if part else "").split("\n"))
    return {name.strip().casefold(): value.strip() for name, _, value in lines if value}


def _numbered(log: Path) -> dict[int, Path]:
    """Each slice by its number. Of two formats, that with more slices or more bits is taken."""
    pattern = re.compile(re.escape(log.stem.rstrip("_")) + "_?" + _NUMBERED, re.IGNORECASE)
    by_format: dict[str, dict[int, Path]] = {}
    for file in log.parent.iterdir():
        if found := pattern.fullmatch(file.name):
            by_format.setdefault(found[2].casefold(), {})[int(found[1])] = file
    best = max(
        by_format, key=lambda it: (len(by_format[it]), it[0] == "t", it[0] != "j"), default=""
    )
    return by_format.get(best, {})


def _slice(file: Path) -> np.ndarray:
    """A BMP's palette is only for display, and its indices are the grey values."""
    from PIL import Image

    with decoding(file, "a slice"), Image.open(file) as image:
        return np.asarray(image.convert("L") if len(image.getbands()) > 1 else image)
