"""Read an atlas, and segment a CT with it."""

from collections.abc import Mapping
from functools import cache
from pathlib import Path

from bltomo.errors import InputError, blame
from bltomo.formats.ledger import Ledger
from bltomo.formats.volumes import read_voxels
from bltomo.formats.volumes.air import AirClues
from bltomo.formats.volumes.stored import StoredVoxels
from reconstruction.anatomy.atlas.upright import Atlas, standardised
from reconstruction.anatomy.ct.segmentation import Segmentation, segment_ct
from reconstruction.anatomy.mouse.dimensions import NAMES
from reconstruction.anatomy.mouse.drawing import draw_mouse
from reconstruction.geometry.mesh import check_size
from reconstruction.geometry.shapes import Point


def read_atlas(
    path: Path | None,
    names: Mapping[int, str],
    ledger: Ledger,
    voxel_mm: Point | None = None,
    air: int | None = None,
) -> Atlas:
    """Read an atlas, or the built-in mouse without a `path`. `names` override the file's own."""
    if path is None:
        return _built_in()
    stored = read_voxels(path, ledger, voxel_mm).as_labels(path, ledger, AirClues(air, names))
    names = names or stored.names
    if unnamed := [label for label in stored.volume.volumes_mm3 if not names.get(label)]:
        raise InputError(
            f"{path} has no name for label {', '.join(map(str, unnamed))}. An atlas needs a table "
            "of them all: tissues under [subject], or --tissues."
        )
    with blame(path):
        check_size(stored.volume.grid.bounds_mm)
        atlas, was_mirrored, lacked_bowel = standardised(stored.volume, names)
    if was_mirrored:
        ledger.warn(
            "atlas",
            f"{path.name} is mirrored: its spleen and stomach are on the right. It was flipped.",
        )
    if lacked_bowel:
        ledger.warn(
            "atlas",
            f"{path.name} has no bowel, which is much clearer than muscle. The free part of its "
            "abdomen was labelled as bowel.",
        )
    return atlas


def segment_file(
    path: Path, atlas: Atlas, ledger: Ledger, voxel_mm: Point | None, animal: int | None = None
) -> tuple[StoredVoxels, Segmentation]:
    stored = read_voxels(path, ledger, voxel_mm)
    if stored.values.dtype.kind not in "iuf":
        raise InputError(
            f"{path} has voxels of {stored.values.dtype}. A CT has one number in each."
        )
    with blame(path):
        found = segment_ct(stored.values, stored.grid, atlas, animal)
    ledger.warnings += found.warnings
    return stored, found


@cache
def _built_in() -> Atlas:
    return Atlas(draw_mouse(), NAMES)
