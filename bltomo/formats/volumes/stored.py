"""A volume as its file has it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from bltomo.errors import InputError, blame
from reconstruction.geometry.voxels import Grid, LabelVolume


@dataclass(frozen=True, eq=False)
class StoredVolume:
    """`header` is a NIfTI header that holds its grid, and nothing else of the file.

    `names` are by label, where the file has them.
    """

    format: str
    volume: LabelVolume
    header: bytes
    names: Mapping[int, str] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class StoredVoxels:
    """`values` have the shape of `grid`. The rest is as in `StoredVolume`."""

    format: str
    values: np.ndarray
    grid: Grid
    header: bytes
    names: Mapping[int, str] = field(default_factory=dict)

    def as_labels(self, path: Path) -> StoredVolume:
        with blame(path):
            volume = LabelVolume.from_array(self.values, self.grid)
        return StoredVolume(self.format, volume, self.header, self.names)


def require_3d(path: Path, shape: tuple[int, ...]) -> None:
    if len(shape) < 3 or min(shape[:3]) < 2 or any(size != 1 for size in shape[3:]):
        raise InputError(
            f"{path} has {' × '.join(map(str, shape))} voxels. Give one 3-D volume, not a 2-D "
            "slice or a series."
        )


def no_voxel_size(path: Path) -> InputError:
    return InputError(
        f"{path} does not say how large its voxels are. Give --voxel-mm X,Y,Z, or voxel_mm under "
        "[subject]."
    )


def unplaced(path: Path) -> str:
    return (
        f"{path.name} does not say how it lies in space, so its axes were taken as x, y and z, "
        "from 0. If they are left-handed, the subject is mirrored."
    )
