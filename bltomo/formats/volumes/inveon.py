"""Volumes of Siemens' Inveon and microPET scanners: raw voxels, with a header of text."""

import math
from pathlib import Path

import numpy as np

from bltomo.errors import InputError, decoding
from bltomo.formats.ledger import Ledger
from bltomo.formats.limits import require_within
from bltomo.formats.volumes.nifti import upright_voxels
from bltomo.formats.volumes.stored import StoredVoxels, no_voxel_size, require_3d
from reconstruction.geometry.shapes import Point

_TYPES = {"1": "u1", "2": "<i2", "3": "<i4", "4": "<f4", "5": ">f4", "6": ">i2", "7": ">i4"}
_MM_PER_CM = 10


def inveon_header(path: Path) -> Path | None:
    """The header, if `path` is either file of an Inveon volume. Analyze's is named otherwise."""
    name = path.name.casefold().removesuffix(".hdr")
    beside = path.parent.iterdir() if name.endswith(".img") else ()
    return next((it for it in beside if it.name.casefold() == f"{name}.hdr"), None)


def read_inveon(header: Path, ledger: Ledger, voxel_mm: Point | None) -> StoredVoxels:
    lines = (line.split(None, 1) for line in ledger.text(header, has_names=False).split("\n"))
    fields = {line[0]: line[1].strip() for line in lines if len(line) == 2}
    ledger.enter(data := header.with_suffix(""))

    def number(name: str, default: float = 0) -> float:
        return float(fields[name].replace(",", ".")) if name in fields else default

    with decoding(header, "an Inveon header"):
        if fields.get("file_type", "5") != "5" or fields.get("data_type") not in _TYPES:
            raise InputError(f"{header} is not that of a reconstructed Inveon volume.")
        shape = tuple(int(number(f"{axis}_dimension")) for axis in "xyz")
        require_3d(header, (*shape, int(number("total_frames", 1))))
        require_within(header, math.prod(shape), "voxels")
        old_mm = [
            _MM_PER_CM * number(it) for it in ("pixel_size", "pixel_size", "axial_plane_size")
        ]
        x, y, z = (number(f"pixel_size_{it}", old) for it, old in zip("xyz", old_mm, strict=True))
        if not (voxel_mm or min(x, y, z) > 0):
            raise no_voxel_size(header)
        high, low = map(int, fields.get("data_file_pointer", "0 0").split())
        kind, offset = np.dtype(_TYPES[fields["data_type"]]), (high << 32) + low
        if (size := data.stat().st_size) != (needed := offset + math.prod(shape) * kind.itemsize):
            raise InputError(
                f"{data} has {size:,} bytes, and its header says {needed:,}. Copy both."
            )
        values = np.fromfile(data, kind, offset=offset).reshape(shape, order="F")
        values = values.astype(kind.newbyteorder("="), copy=False)
        if (scale := number("scale_factor", 1)) not in (0, 1):
            values = values * np.float32(scale)
    return upright_voxels("Inveon", data, values, voxel_mm or (x, y, z), ledger)
