"""NRRD and MetaImage: a header of text, with the voxels after it or in a file beside it."""

import re
from pathlib import Path

import numpy as np

from bltomo.errors import InputError, decoding
from bltomo.formats.ledger import Ledger
from bltomo.formats.volumes import itk
from bltomo.formats.volumes.nifti import grid_of
from bltomo.formats.volumes.nifti_header import header_of
from bltomo.formats.volumes.slicer import merged_segments
from bltomo.formats.volumes.stored import (
    MM_PER_UNIT,
    StoredVoxels,
    no_voxel_size,
    require_3d,
    unplaced,
)
from reconstruction.geometry.shapes import Point

NRRD_META_SUFFIXES = (".nrrd", ".nhdr", ".mha", ".mhd")
_LONGEST_HEADER_BYTES = 2**22
_SIZE_KEYS = {"space directions", "spacings", "elementspacing", "elementsize"}
_PLACING_KEYS = {"space", "transformmatrix", "orientation", "rotation", "anatomicalorientation"}


def read_nrrd_or_meta(path: Path, ledger: Ledger, voxel_mm: Point | None) -> StoredVoxels:
    is_nrrd = path.suffix.casefold() in (".nrrd", ".nhdr")
    kind, fields = "NRRD" if is_nrrd else "MetaImage", _fields(path, is_nrrd)
    data = fields.get("data file") or fields.get("datafile") or fields.get("elementdatafile", "")
    if data and not re.match(r"(?i)local$|list\b|.*%", data):
        ledger.enter(path.parent / data)
    with decoding(path, kind):
        reader = itk.opened(path, "NrrdImageIO" if is_nrrd else "MetaImageIO")
        require_3d(path, reader.GetSize())
        values, names = merged_segments(itk.values_of(reader), fields, path)
        if not (voxel_mm or fields.keys() & _SIZE_KEYS):
            raise no_voxel_size(path)
        affine_mm = np.diag([*[_mm_per_unit(fields, path)] * 3, 1]) @ itk.affine_lps_mm(reader)
        # ITK turns every anatomical space into its own, and leaves any other as it is.
        is_anatomical = not re.search("(?i)xyz|handed", fields.get("space", ""))
        if fields.keys() & _PLACING_KEYS and is_anatomical:
            affine_mm = itk.LPS_TO_RAS @ affine_mm
        elif "space" not in fields:
            ledger.warnings.append(unplaced(path))
        header = header_of(values.shape, affine_mm)
        return StoredVoxels(kind, values, grid_of(header, voxel_mm), header, names)


def _fields(path: Path, is_nrrd: bool) -> dict[str, str]:
    """The header's entries, with keys in lower case."""
    with path.open("rb") as file:
        start = file.read(_LONGEST_HEADER_BYTES)
    end = re.search(rb"\r?\n\r?\n" if is_nrrd else rb"ElementDataFile.*", start)
    text = start[: end.end() if end else None].decode(errors="replace")
    pairs = re.findall(r"(?m)^([^#:=\n]+)(?::=|:|=)(.*)$", text)
    return {key.strip().casefold(): value.strip() for key, value in pairs}


def _mm_per_unit(fields: dict[str, str], path: Path) -> float:
    typed = fields.get("space units") or fields.get("units", "")
    units = set(re.findall(r'[^"\s]+', typed.casefold())) - {"pixel", "pixels"} or {"mm"}
    if len(units) > 1 or (unit := units.pop()) not in MM_PER_UNIT:
        raise InputError(f"{path} gives its lengths in {typed}. Save it with them all in mm.")
    return MM_PER_UNIT[unit]
