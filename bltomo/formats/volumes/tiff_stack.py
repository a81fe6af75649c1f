"""Volumes as TIFF stacks."""

import math
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from bltomo.errors import InputError, blame
from bltomo.formats.images import ome, tiff
from bltomo.formats.ledger import Ledger
from bltomo.formats.limits import require_within
from bltomo.formats.volumes.nifti import grid_of
from bltomo.formats.volumes.nifti_header import header_of
from bltomo.formats.volumes.stored import MM_PER_UNIT, StoredVoxels, no_voxel_size
from reconstruction.geometry.shapes import Point
from reconstruction.geometry.voxels import Grid

if TYPE_CHECKING:
    from tifffile import TiffFile


def read_stack(path: Path, ledger: Ledger, voxel_mm: Point | None) -> StoredVoxels:
    """x runs along the columns, y down the rows and z through the pages.

    They are 0 at the first voxel, unless ImageJ has noted another origin.
    """
    stack = tiff.open_tiff(path)
    require_within(path, stack.frames * math.prod(stack.shape), "voxels")
    with tiff.opened(path) as file:
        is_one_stack = _slices(file) in (1, stack.frames) and stack.frames >= len(file.pages)
        if stack.frames < 2 or not is_one_stack:
            raise InputError(f"{path} is not one 3-D stack. Give a page for each slice.")
        if not (voxel_mm := voxel_mm or _stated_voxel_mm(file)):
            raise no_voxel_size(path)
        origin = [float((file.imagej_metadata or {}).get(f"{it}origin", 0)) for it in "xyz"]
    with blame(path):
        values = np.empty((stack.frames, *stack.shape), stack.read(0).dtype).T
        for page in range(stack.frames):
            values[..., page] = stack.read(page).T
        first_mm = -np.multiply(origin, voxel_mm)
        grid = Grid.upright(values.shape, np.array(voxel_mm), first_mm)
        placed = header_of(values.shape, grid.affine_mm)
        return StoredVoxels("TIFF stack", values, grid_of(placed), placed)


def is_label_stack(path: Path) -> bool:
    """Whether a TIFF is a label volume: it has a slice spacing, and its first page has air."""
    if not path.name.casefold().endswith(tiff.TIFF_SUFFIXES):
        return False
    stack = tiff.open_tiff(path)
    with tiff.opened(path) as file:
        has_depth = _slices(file) > 1 and _stated_voxel_mm(file) is not None
    return has_depth and _has_air(stack.read(0))


def _has_air(page: np.ndarray) -> bool:
    """A camera's pixels are neither 0 nor all alike along an edge."""
    return bool(page.min() == 0 or np.ptp(page[0]) == 0)


def _slices(file: "TiffFile") -> int:
    """The number of slices that OME or ImageJ states. Any further pages are channels or times."""
    if pixels := ome.pixel_sets(file.ome_metadata):
        return int(pixels[0].get("SizeZ", 1))
    return int((file.imagej_metadata or {}).get("slices", 1))


def _stated_voxel_mm(file: "TiffFile") -> Point | None:
    """The voxel size that OME or ImageJ states. A plain TIFF's resolution is only for printing."""
    imagej, sizes = file.imagej_metadata or {}, []
    if sets := ome.pixel_sets(file.ome_metadata):
        pixels, keys = sets[0], [f"PhysicalSize{axis}" for axis in "XYZ"]
        sizes = [(float(pixels.get(key, 0)), pixels.get(f"{key}Unit", "um")) for key in keys]
    elif unit := imagej.get("unit"):
        lengths = [
            *(1 / (n or np.inf) for n in file.pages.first.resolution),
            abs(imagej.get("spacing", 1)),
        ]
        units = unit, imagej.get("yunit", unit), imagej.get("zunit", unit)
        sizes = list(zip(lengths, units, strict=True))
    voxel_mm = [size * MM_PER_UNIT.get(unit.lower(), 0) for size, unit in sizes]
    return (voxel_mm[0], voxel_mm[1], voxel_mm[2]) if voxel_mm and min(voxel_mm) > 0 else None
