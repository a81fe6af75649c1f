"""A body as labelled voxels."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np
import scipy

from reconstruction.geometry.shapes import Solid
from reconstruction.types import Flags, Floats, Indices, ReconstructionError

AIR = 0
MOST_VOXELS = 2_000_000_000
MOST_LABELS = 1000
_MOST_GRAINY_LABELS = 30
_VOXELS_AT_ONCE = 500_000


@dataclass(frozen=True, eq=False)
class Grid:
    """`affine_mm` (4, 4) takes a voxel's three indices to its centre."""

    shape: tuple[int, ...]
    affine_mm: Floats

    def __post_init__(self) -> None:
        if not (np.isfinite(self.affine_mm).all() and self.voxel_mm3 > 0):
            raise ReconstructionError("The voxels have no size. Save the volume with its spacing.")

    @classmethod
    def upright(
        cls, shape: tuple[int, ...], voxel_mm: Floats | Indices, first_mm: Floats | Indices
    ) -> "Grid":
        affine_mm = np.diag([*voxel_mm, 1.0])
        affine_mm[:3, 3] = first_mm
        return cls(shape, affine_mm)

    @property
    def voxel_mm(self) -> Floats:
        """(3,)"""
        return np.asarray(np.linalg.norm(self.affine_mm[:3, :3], axis=0))

    @property
    def voxel_mm3(self) -> float:
        return float(abs(np.linalg.det(self.affine_mm[:3, :3])))

    @property
    def bounds_mm(self) -> Floats:
        """(2, 3): the lowest and highest coordinates of any voxel's corner."""
        corners_mm = self.to_mm(np.array([*product(*((-0.5, n - 0.5) for n in self.shape))]))
        return np.array([corners_mm.min(axis=0), corners_mm.max(axis=0)])

    def to_mm(self, indices: Floats | Indices) -> Floats:
        return np.asarray(indices @ self.affine_mm[:3, :3].T + self.affine_mm[:3, 3])

    def to_indices(self, points_mm: Floats) -> Floats:
        inverse = np.linalg.inv(self.affine_mm)
        return np.asarray(points_mm @ inverse[:3, :3].T + inverse[:3, 3])

    def part(
        self, shape: tuple[int, ...], first: Floats | Indices, step: Floats | Indices
    ) -> "Grid":
        """A grid that starts at the indices `first` (3,), with voxels `step` (3,) times as long."""
        return Grid(shape, self.affine_mm @ Grid.upright(shape, step, first).affine_mm)


@dataclass(frozen=True, eq=False)
class LabelVolume:
    """`labels` has the shape of `grid`, and is 0 in air."""

    labels: Indices
    grid: Grid

    @classmethod
    def from_array(cls, values: np.ndarray, grid: Grid) -> "LabelVolume":
        """Labels may be stored as floats. Anything else, such as a CT's own values, is refused."""
        if values.dtype.kind not in "biuf":
            raise ReconstructionError(f"The voxels are {values.dtype}. Give each one whole number.")
        labels = np.empty(values.shape, np.uint16)
        for index, layer in enumerate(values):  # by layers, to need little memory
            whole = np.rint(layer) if values.dtype.kind == "f" else layer.astype(np.int64)
            with np.errstate(invalid="ignore"):
                is_label = (abs(layer - whole) < 1e-2) & (whole >= 0) & (whole < 2**16)
            if not is_label.all():
                raise ReconstructionError(
                    f"A voxel is {layer[~is_label][0]:g}, but labels are whole numbers from 0, for "
                    "air, to 65535. Give the segmentation, resampled by nearest neighbour. A CT "
                    "goes under ct, or to bltomo segment."
                )
            labels[index] = whole
        volume = cls(labels, grid)
        count, middle = len(volume.volumes_mm3), labels[len(labels) // 2]
        changes = np.count_nonzero(middle[1:] != middle[:-1])
        if count > _MOST_GRAINY_LABELS and changes > np.count_nonzero(middle) / 2:
            raise ReconstructionError(
                f"The volume has {count} values that change from voxel to voxel, as in a scan. "
                "Give the segmentation. A CT goes under ct, or to bltomo segment."
            )
        if not 0 < count <= MOST_LABELS:
            raise ReconstructionError(
                f"The volume has {count} labels besides 0, which is air, and "
                f"must have 1 to {MOST_LABELS}. Give the segmentation, not the scan."
            )
        return volume

    @cached_property
    def volumes_mm3(self) -> dict[int, float]:
        """By label, without air."""
        counts = sum(np.bincount(layer.ravel(), minlength=2**16) for layer in self.labels)
        present = [label for label in np.flatnonzero(counts).tolist() if label != AIR]
        return {label: float(np.asarray(counts)[label] * self.grid.voxel_mm3) for label in present}

    def centres_mm(self) -> Floats:
        """(labels, 3): of each label's voxels, in the order of `volumes_mm3`."""
        present, sums = list(self.volumes_mm3), np.zeros((4, 2**16))
        for index, layer in enumerate(self.labels):
            rows, columns = np.nonzero(layer)
            counts = np.bincount(found := layer[rows, columns], minlength=2**16)
            sums += (
                counts,
                index * counts,
                *(np.bincount(found, it, 2**16) for it in (rows, columns)),
            )
        return self.grid.to_mm((sums[1:, present] / sums[0, present]).T)

    def trimmed(self) -> "LabelVolume":
        """Without the air around the body."""
        (window,) = scipy.ndimage.find_objects((self.labels != AIR).view(np.uint8))
        labels, first = self.labels[window], np.array([each.start for each in window])
        return LabelVolume(labels, self.grid.part(labels.shape, first, np.ones(3)))

    def thinned(self, voxel_mm: float) -> "LabelVolume":
        """Every so many voxels, where they are much finer than `voxel_mm`."""
        step = np.maximum(voxel_mm // self.grid.voxel_mm, 1).astype(int)
        first = (np.array(self.labels.shape) - 1) % step // 2
        labels = self.labels[tuple(slice(a, None, b) for a, b in zip(first, step, strict=True))]
        return LabelVolume(labels, self.grid.part(labels.shape, first, step))

    def painted(self, label: int, solid: Solid, around_mm: Floats) -> "LabelVolume":
        """With `label` wherever `solid` is in the body, in the box about the points `around_mm`."""
        labels = self.labels.astype(np.promote_types(self.labels.dtype, np.min_scalar_type(label)))
        around = self.grid.to_indices(around_mm)
        for _, indices in boxes(around.min(axis=0)[None], around.max(axis=0)[None], labels.shape):
            inside = tuple(indices[solid.contains(self.grid.to_mm(indices))].T)
            labels[inside] = np.where(labels[inside] == AIR, AIR, label)
        return LabelVolume(labels, self.grid)

    def labels_at(self, points_mm: Floats) -> Indices:
        """(P,), of the nearest voxel."""
        indices = self.grid.to_indices(points_mm).T
        found = scipy.ndimage.map_coordinates(self.labels, indices, order=0, mode="grid-constant")
        return np.asarray(found)

    def contains(self, points_mm: Floats) -> Flags:
        return np.asarray(self.labels_at(points_mm) != AIR)


def boxes(low: Floats, high: Floats, shape: tuple[int, ...]) -> Iterator[tuple[Indices, Indices]]:
    """In batches, the box (K,) and indices (K, D) of each voxel between `low` and `high` (B, D)."""
    first = np.ceil(low).astype(int).clip(0)
    sides = (np.minimum(np.floor(high).astype(int) + 1, shape) - first).clip(0)
    ends = sides.prod(axis=1).cumsum()
    for start in range(0, ends[-1] or 1, _VOXELS_AT_ONCE):
        number = np.arange(start, min(start + _VOXELS_AT_ONCE, ends[-1]))
        box = np.searchsorted(ends, number, side="right")
        rest, indices = ends[box] - 1 - number, first[box]
        for axis in range(len(shape)):
            rest, step = np.divmod(rest, sides[box, axis])
            indices[:, axis] += step
        yield box, indices
