"""Volumes of voxels, whether a CT's values or labels. All are placed as NIfTI does it (RAS)."""

from pathlib import Path

from bltomo.errors import InputError
from bltomo.formats.images.tiff import TIFF_SUFFIXES
from bltomo.formats.ledger import Ledger, require_readable
from bltomo.formats.volumes.dicom import holds_dicom, is_dicom, read_dicom
from bltomo.formats.volumes.inveon import inveon_header, read_inveon
from bltomo.formats.volumes.nifti import ANALYZE_SUFFIXES, NIFTI_SUFFIXES, read_analyze, read_nifti
from bltomo.formats.volumes.nrrd_meta import NRRD_META_SUFFIXES, read_nrrd_or_meta
from bltomo.formats.volumes.skyscan import read_skyscan, skyscan_logs
from bltomo.formats.volumes.stored import StoredVoxels
from bltomo.formats.volumes.tiff_stack import read_stack
from reconstruction.geometry.shapes import Point

_READERS = {
    NIFTI_SUFFIXES: read_nifti,
    NRRD_META_SUFFIXES: read_nrrd_or_meta,
    ANALYZE_SUFFIXES: read_analyze,
    TIFF_SUFFIXES: read_stack,
}
VOLUME_SUFFIXES = (*(suffix for each in _READERS for suffix in each), ".dcm")


def is_volume(path: Path) -> bool:
    is_named_so = path.name.casefold().endswith(VOLUME_SUFFIXES)
    return is_named_so or path.is_dir() or is_dicom(path) or _is_skyscan_log(path)


def holds_slices(folder: Path) -> bool:
    return bool(skyscan_logs(folder)) or holds_dicom(folder)


def _is_skyscan_log(path: Path) -> bool:
    return path.suffix.casefold() == ".log" and path.is_file() and path in skyscan_logs(path.parent)


def read_voxels(path: Path, ledger: Ledger, voxel_mm: Point | None = None) -> StoredVoxels:
    """`voxel_mm` replaces the file's own, along its first, second and third axes."""
    if path.is_dir():
        return _read_folder(path, ledger, voxel_mm)
    require_readable(path)
    if header := inveon_header(path):
        return read_inveon(header, ledger, voxel_mm)
    if _is_skyscan_log(path):
        return read_skyscan(path, ledger, voxel_mm)
    for suffixes, read in _READERS.items():
        if path.name.casefold().endswith(suffixes):
            stored = read(path, ledger, voxel_mm)
            ledger.enter(path)
            return stored
    if is_dicom(path):
        return read_dicom(path, ledger, voxel_mm)
    raise InputError(
        f"{path} is not a kind of volume that bltomo reads. Give a DICOM or SkyScan folder, or one "
        f"of: {', '.join(VOLUME_SUFFIXES)}."
    )


def _read_folder(folder: Path, ledger: Ledger, voxel_mm: Point | None) -> StoredVoxels:
    """NRecon can write DICOM as well, which is then preferred, since it says how it lies."""
    if not (logs := skyscan_logs(folder)) or any(map(is_dicom, folder.iterdir())):
        return read_dicom(folder, ledger, voxel_mm)
    if len(logs) > 1:
        raise InputError(
            f"{folder} holds {len(logs)} SkyScan volumes. In place of the folder, name the log of "
            f"the one that you want: {', '.join(it.name for it in logs)}."
        )
    return read_skyscan(logs[0], ledger, voxel_mm)
