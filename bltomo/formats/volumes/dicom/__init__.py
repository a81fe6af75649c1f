"""A DICOM series: a file for each slice, or one file with them all.

Its headers can name people, so only numbers are passed on.
"""

import math
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np

from bltomo.errors import InputError, decoding
from bltomo.formats.ledger import Ledger
from bltomo.formats.limits import require_within
from bltomo.formats.volumes import itk
from bltomo.formats.volumes.dicom.geometry import stacked
from bltomo.formats.volumes.dicom.slices import Slice, slices_in, stored_values
from bltomo.formats.volumes.nifti import grid_of
from bltomo.formats.volumes.nifti_header import header_of
from bltomo.formats.volumes.stored import StoredVoxels, require_3d
from reconstruction.geometry.shapes import Point

_FEWEST_SLICES = 4  # fewer are a scout view
_DEEPEST = 8  # the most levels of folders that the standard allows on a disc
# With no preamble, a file starts with an early tag of group 2 or 8, and a type or a short length.
_BARE_START = re.compile(rb"[\x02\x08]\0[\0-\x20]\0([A-Z]{2}|.\0\0\0)", re.DOTALL)


def is_dicom(path: Path) -> bool:
    if not path.is_file() or path.name.startswith("._") or path.name.casefold() == "dicomdir":
        return False
    with decoding(path, "a file"), path.open("rb") as file:
        start = file.read(1024)
    is_bare = _BARE_START.match(start) and b"1.2.840.10008." in start
    return start[128:132] == b"DICM" or bool(is_bare) or path.suffix.casefold() == ".dcm"


def holds_dicom(folder: Path) -> bool:
    return any(_levels(folder))


def read_dicom(path: Path, ledger: Ledger, voxel_mm: Point | None) -> StoredVoxels:
    """Read a folder's only series, or the series to which the file `path` belongs."""
    slices = _series_of(path) if path.is_file() else _only_series(path, ledger)
    require_3d(path, shape := (*slices[0].shape[::-1], len(slices)))
    require_within(path, math.prod(shape), "voxels")
    slices, affine_lps_mm = stacked(slices, path, ledger, is_sized=voxel_mm is not None)
    values = _values(slices, ledger)
    with decoding(path, "DICOM"):
        header = header_of(shape, itk.LPS_TO_RAS @ affine_lps_mm)
        return StoredVoxels("DICOM", values, grid_of(header, voxel_mm), header)


def _values(slices: Sequence[Slice], ledger: Ledger) -> np.ndarray:
    """(x, y, z), with each slice on its own scale. Whole numbers stay so, since labels must."""
    is_whole = all(it.slope.is_integer() and it.intercept.is_integer() for it in slices)
    layers, stored = [], dict[Path, np.ndarray]()
    for each in slices:
        if each.file not in stored:
            ledger.enter(each.file)
            stored = {each.file: stored_values(each.file)}
        layer = stored[each.file][each.frame]
        scaled = layer * each.slope + each.intercept
        kinds = (np.int16, np.int32) if is_whole and layer.dtype.kind != "f" else ()
        fitting = (kind for kind in kinds if abs(scaled).max() <= np.iinfo(kind).max)
        layers.append(scaled.astype(next(fitting, np.float32)))
    return np.stack(layers).T


def _levels(folder: Path) -> Iterator[list[Path]]:
    """The DICOM files in `folder`, then those in its subfolders, and so on down."""
    for depth in range(_DEEPEST):
        yield sorted(filter(is_dicom, folder.glob("*/" * depth + "*")))


def _series_in(files: Iterable[Path]) -> list[list[Slice]]:
    """A file that holds a whole volume stands alone."""
    series: dict[str, list[Slice]] = {}
    for file in files:
        if slices := slices_in(file):  # a report or a protocol has none
            series.setdefault(slices[0].series if len(slices) == 1 else str(file), []).extend(
                slices
            )
    return [*series.values()]


def _series_of(file: Path) -> list[Slice]:
    if not (own := slices_in(file)):
        raise InputError(f"{file} cannot be read as DICOM slices, since it holds no image.")
    if len(own) > 1:
        return own
    beside = _series_in(next(_levels(file.parent)))
    return next((it for it in beside if any(file.samefile(each.file) for each in it)), own)


def _only_series(folder: Path, ledger: Ledger) -> list[Slice]:
    for series in map(_series_in, _levels(folder)):
        if volumes := [each for each in series if len(each) >= _FEWEST_SLICES]:
            break
    else:
        raise InputError(
            f"{folder} holds no DICOM series of slices, and no SkyScan slices with their log. Name "
            "the folder that has them."
        )
    if len(volumes) > 1:
        listed = "; ".join(f"{len(it)} slices, such as {it[0].file}" for it in volumes)
        raise InputError(
            f"{folder} holds {len(volumes)} DICOM series: {listed}. In place of the folder, name "
            "any one file of the series that you want."
        )
    if len(series) > 1:
        ledger.warn(
            "file", f"{folder.name} also holds single images, such as scouts. They were left out."
        )
    return volumes[0]
