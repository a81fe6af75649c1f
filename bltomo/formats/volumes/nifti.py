"""Volumes as NIfTI or its forerunner Analyze 7.5, and maps on their grids."""

import gzip
import io
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from bltomo.errors import InputError, decoding
from bltomo.formats.ledger import Ledger
from bltomo.formats.limits import require_within
from bltomo.formats.volumes.nifti_header import header_of
from bltomo.formats.volumes.stored import (
    MM_PER_UNIT,
    StoredVoxels,
    as_mask,
    no_voxel_size,
    require_3d,
    unplaced,
)
from reconstruction.geometry.shapes import Point
from reconstruction.geometry.voxels import Grid
from reconstruction.types import Caution, Flags, Floats, Indices

NIFTI_SUFFIXES = (".nii", ".nii.gz")
_NIFTI_2_BYTES = 540
_MAP_DESCRIPTION = b"bltomo source, nW/mm3"
_BLOCK_BYTES = 2**24
_MM_PER_NIFTI_UNIT = {"unknown": 1.0, "mm": 1.0, "meter": 1e3, "micron": 1e-3}
_PLACING_FIELDS = (
    *("pixdim", "xyzt_units", "qform_code", "sform_code", "srow_x", "srow_y", "srow_z"),
    *("quatern_b", "quatern_c", "quatern_d", "qoffset_x", "qoffset_y", "qoffset_z"),
)
ANALYZE_SUFFIXES = (".hdr", ".hdr.gz", ".img", ".img.gz")


def read_nifti(path: Path, ledger: Ledger, voxel_mm: Point | None) -> StoredVoxels:
    return _placed_voxels(path, *_read_voxels(path), ledger, voxel_mm)


def _placed_voxels(
    path: Path, values: np.ndarray, header: Any, ledger: Ledger, voxel_mm: Point | None
) -> StoredVoxels:
    """The voxels with their grid, from the nibabel `header` of the file at `path`."""
    with decoding(path, "NIfTI"), np.errstate(all="ignore"):
        ledger.warnings += _warnings_about(path, header)
        placed = _placed_like(header, values.shape)
        grid = grid_of(placed, voxel_mm)
        return StoredVoxels("NIfTI", values, grid, placed, step=_step_of(header))


def read_map(path: Path) -> Floats | None:
    """The values, if `write_map` wrote this file."""
    with decoding(path, "NIfTI"), _opened(path) as file:
        is_ours = _parse_header(file.read(_NIFTI_2_BYTES))["descrip"] == _MAP_DESCRIPTION
    return _read_voxels(path)[0] if is_ours else None


def _opened(path: Path) -> io.BufferedIOBase:
    with path.open("rb") as file:
        is_gzipped = file.read(2) == b"\x1f\x8b"
    return gzip.open(path) if is_gzipped else path.open("rb")


def _read_voxels(path: Path) -> tuple[np.ndarray, Any]:
    with decoding(path, "NIfTI"), _opened(path) as file, np.errstate(all="ignore"):
        header = _parse_header(file.read(_NIFTI_2_BYTES))
        shape = tuple(map(int, header.get_data_shape()))
        require_3d(path, shape)
        require_within(path, math.prod(shape), "voxels")
        return _stored_values(path, file, header, shape[:3]), header


def _stored_values(path: Path, file: Any, header: Any, shape: tuple[int, ...]) -> np.ndarray:
    """As nibabel would give them, but without its copies, and scaled in single precision."""
    values = np.empty(shape, header.get_data_dtype(), order="F")
    content = values.T.reshape(-1).view(np.uint8).data
    require_within(path, offset := header.get_data_offset(), "bytes when unpacked")
    file.seek(offset)
    for start in range(0, len(content), _BLOCK_BYTES):
        if file.readinto(block := content[start : start + _BLOCK_BYTES]) < len(block):
            raise InputError(f"{path} is cut short. Copy it again.")
    file.read(_BLOCK_BYTES)  # gzip checks its sum only at the very end
    if values.dtype.names:  # a mask that was saved in colour
        return as_mask(path, [values[name] for name in values.dtype.names[:3]])
    slope, offset = header.get_slope_inter()
    if (slope or 1, offset or 0) == (1, 0):
        return values
    scaled = values.astype(np.result_type(values, np.float32))
    scaled *= slope or 1
    scaled += offset or 0
    return scaled


def _step_of(header: Any) -> float:
    """The quantisation step of values that are stored as scaled integers, or else 0."""
    slope, _ = header.get_slope_inter()
    return abs(slope or 0) % 1 if header.get_data_dtype().kind in "iu" else 0.0


def grid_of(stored_header: bytes, voxel_mm: Point | None = None) -> Grid:
    """With `voxel_mm`, the stored grid is stretched to voxels of that size."""
    header = _parse_header(stored_header)
    if header["sform_code"] or header["qform_code"]:
        affine = header.get_best_affine()
    else:
        affine = np.diag([*abs(header["pixdim"][1:4]), 1.0])
    scale = _MM_PER_NIFTI_UNIT[header.get_xyzt_units()[0]]
    grid = Grid(tuple(map(int, header.get_data_shape())), np.diag([scale] * 3 + [1]) @ affine)
    if voxel_mm is None:
        return grid
    stretch, affine_mm = voxel_mm / grid.voxel_mm, grid.affine_mm.copy()
    affine_mm[:3] *= [*stretch, stretch.prod() ** (1 / 3)]
    return Grid(grid.shape, affine_mm)


def upright_voxels(
    kind: str, path: Path, values: np.ndarray, voxel_mm: Point, ledger: Ledger
) -> StoredVoxels:
    """For a `kind` of file that does not say how it lies in space."""
    ledger.warnings.append(unplaced(path))
    with decoding(path, kind):
        header = header_of(values.shape, np.diag([*voxel_mm, 1.0]))
        return StoredVoxels(kind, values, grid_of(header), header)


def write_map(path: Path, stored_header: bytes, values: Floats) -> None:
    import nibabel

    header = _parse_header(stored_header)
    header["descrip"] = _MAP_DESCRIPTION
    image = nibabel.Nifti2Image if header["sizeof_hdr"] == _NIFTI_2_BYTES else nibabel.Nifti1Image
    image(values, None, header).to_filename(path)  # type: ignore[no-untyped-call]


def write_labels(path: Path, grid: Grid, labels: Flags | Indices) -> None:
    values = labels.astype(np.min_scalar_type(int(labels.max())), "F", copy=False)
    content = header_of(values.shape, grid.affine_mm, values.dtype), values.T.data
    with path.open("wb") as file:
        if path.suffix.casefold() != ".gz":
            file.writelines(content)
            return
        # With no name or time in it, the same labels give the same file.
        with gzip.GzipFile("", "wb", 1, file, mtime=0) as packed:
            packed.writelines(content)


def _parse_header(start: bytes) -> Any:
    """Parse without nibabel's checks, which would replace a missing voxel size with 1."""
    import nibabel

    kinds: list[Any] = [nibabel.Nifti1Header, nibabel.Nifti2Header]
    for kind in kinds:
        if len(start) >= kind.sizeof_hdr:
            header = kind(start[: kind.sizeof_hdr], check=False)
            if (header["sizeof_hdr"], header["magic"]) == (kind.sizeof_hdr, kind.single_magic):
                return header
    raise ValueError("it has no NIfTI header")


def _placed_like(header: Any, shape: tuple[int, ...]) -> bytes:
    """A header with the grid only, because a scanner's other fields can name people."""
    import nibabel

    kind: Any = (
        nibabel.Nifti2Header if header.sizeof_hdr == _NIFTI_2_BYTES else nibabel.Nifti1Header
    )
    bare = kind()
    bare.set_data_shape(shape)
    for name in _PLACING_FIELDS:
        bare[name] = header[name]
    bare["pixdim"][0] = -1 if header["pixdim"][0] < 0 else 1
    bare["xyzt_units"] &= 7  # space only
    return bytes(bare.binaryblock)


def _warnings_about(path: Path, header: Any) -> Iterator[Caution]:
    if not (header["sform_code"] or header["qform_code"]):
        yield unplaced(path)
    elif header["sform_code"] and header["qform_code"]:
        placed = _parse_header(_placed_like(header, (2, 2, 2)))
        slack = 0.01 * abs(header["pixdim"][1])
        if not np.allclose(placed.get_sform(), placed.get_qform(), rtol=1e-3, atol=slack):
            yield Caution(
                "orientation",
                f"{path.name} has two placements that disagree. Its sform was used; a viewer that "
                "uses the qform will show other coordinates.",
            )


def read_analyze(path: Path, ledger: Ledger, voxel_mm: Point | None) -> StoredVoxels:
    """Analyze, or NIfTI in the same form: a header, with the voxels in a file beside it."""
    import nibabel

    header_path, data_path = _beside(path, ".hdr", ".hdr.gz"), _beside(path, ".img", ".img.gz")
    ledger.enter(header_path)
    with decoding(path, "Analyze"), nibabel.openers.ImageOpener(str(header_path)) as file:
        start = file.read(_NIFTI_2_BYTES)
        kinds: dict[bytes, Any] = {
            b"ni1\0": nibabel.nifti1.Nifti1PairHeader,
            b"ni2\0": nibabel.nifti2.Nifti2PairHeader,
        }
        is_nifti = kinds.get(start[344:348]) or kinds.get(start[4:8])
        kind: Any = is_nifti or nibabel.Spm2AnalyzeHeader
        header = kind(start[: kind.sizeof_hdr], check=False)
        if header["sizeof_hdr"] != kind.sizeof_hdr:
            raise ValueError("it has no Analyze header")
        require_3d(path, shape := tuple(map(int, header.get_data_shape())))
        require_within(path, math.prod(shape), "voxels")
        with nibabel.openers.ImageOpener(str(data_path)) as data:
            values = _stored_values(data_path, data.fobj, header, shape[:3])
        ledger.enter(data_path)
        if is_nifti:
            return _placed_voxels(path, values, header, ledger, voxel_mm)
        if not header["pixdim"][1:4].all():
            if not voxel_mm:
                raise no_voxel_size(path)
            header["pixdim"][1:4] = 1
        unit = header["vox_units"].item().decode("latin-1").strip(" .").casefold()
        scale = np.diag([*[MM_PER_UNIT.get(unit, 1)] * 3, 1])
        placed = header_of(values.shape, scale @ header.get_best_affine())
        ledger.warn(
            "orientation",
            f"{path.name} is Analyze, which does not say how it lies in space. Its first axis was "
            "taken to run from right to left, as is usual. If it does not, the subject is "
            "mirrored.",
        )
        grid = grid_of(placed, voxel_mm)
        return StoredVoxels("Analyze", values, grid, placed, step=_step_of(header))


def _beside(path: Path, *suffixes: str) -> Path:
    stem = path.name.casefold().removesuffix(".gz")[: -len(".hdr")]
    for each in sorted(path.parent.iterdir()):
        if each.name.casefold() in [stem + suffix for suffix in suffixes]:
            return each
    raise InputError(f"{path} has no {suffixes[0]} file of the same name beside it. Copy both.")
