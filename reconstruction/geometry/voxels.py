"""A body as labelled voxels."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np
import scipy

from reconstruction import disk_cache
from reconstruction.geometry.shapes import Solid
from reconstruction.geometry.vectors import transformed
from reconstruction.parallel import parallel_map
from reconstruction.types import Flags, Floats, Indices, ReconstructionError

AIR = 0
MOST_VOXELS = 2_000_000_000
MAX_LABELS = 1000
_MAX_GRAINY_LABELS = 30
_HIGHEST_LABEL = np.int64(2**31 - 1)
_VOXELS_AT_ONCE = 500_000
_VOXELS_IN_A_SLAB = 2**21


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
        return transformed(indices, self.affine_mm[:3, :3], self.affine_mm[:3, 3])

    def to_indices(self, points_mm: Floats) -> Floats:
        inverse = np.linalg.inv(self.affine_mm)
        return transformed(points_mm, inverse[:3, :3], inverse[:3, 3])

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
    def from_array(cls, values: np.ndarray, grid: Grid, step: float = 0.0) -> "LabelVolume":
        """Labels may be of any type. Anything else, such as a CT's own values, is refused.

        A file that stores scaled integers holds each label only to within half a `step`.
        """
        volume = cls(_whole_numbers(values, step), grid)
        count, middle = len(volume.volumes_mm3), volume.labels[len(values) // 2]
        changes = np.count_nonzero(middle[1:] != middle[:-1])
        if count > _MAX_GRAINY_LABELS and changes > np.count_nonzero(middle) / 2:
            raise ReconstructionError(
                f"The volume has {count} values that change from voxel to voxel, as in a scan. "
                "Give the segmentation. A CT goes under ct, or to bltomo segment."
            )
        if not count:
            raise _too_many_or_none(0)
        return volume

    @cached_property
    def volumes_mm3(self) -> dict[int, float]:
        """By label, without air."""
        return {
            label: it[0] * self.grid.voxel_mm3 for label, it in self._label_statistics[0].items()
        }

    @cached_property
    def checksum(self) -> str:
        return disk_cache.checksum(self.labels, self.grid.affine_mm)

    def centres_mm(self) -> Floats:
        """(labels, 3): of each label's voxels, in the order of `volumes_mm3`."""
        sums = np.array([*self._label_statistics[0].values()])
        return self.grid.to_mm(sums[:, 1:] / sums[:, :1])

    def trimmed(self) -> "LabelVolume":
        """Without the air around the body."""
        first, last = self._label_statistics[1]
        labels = self.labels[tuple(map(slice, first, last + 1))]
        return LabelVolume(labels, self.grid.part(labels.shape, first, np.ones(3)))

    @cached_property
    def _label_statistics(self) -> tuple[dict[int, list[float]], Indices]:
        """Each label's count of voxels and sums of their indices; and the body's corners (2, 3)."""
        sums, corners = dict[int, Floats](), np.array([self.labels.shape, (-1, -1, -1)])
        for runs in _runs_of(self.labels):
            if not (is_body := runs.values != AIR).any():
                continue
            first, last, lengths = runs.first[is_body], runs.last[is_body], runs.lengths[is_body]
            corners[0] = np.minimum(corners[0], first.min(axis=0))
            corners[1] = np.maximum(corners[1], last.max(axis=0))
            labels, index = np.unique(runs.values[is_body], return_inverse=True)
            if (count := len({*sums, *labels.tolist()})) > MAX_LABELS:
                raise _too_many_or_none(f"{count} or more")
            weights = lengths, *(lengths * (first + last).T / 2)
            found = np.column_stack([np.bincount(index, each) for each in weights])
            for label, row in zip(labels.tolist(), found, strict=True):
                sums[label] = sums.get(label, 0) + row
        return {label: sums[label].tolist() for label in sorted(sums)}, corners

    def thinned(self, voxel_mm: float) -> "LabelVolume":
        """Subsample the volume along each axis whose voxels are much finer than `voxel_mm`."""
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

    def labels_within(self, corners_mm: Floats, weights: Floats) -> list[Indices]:
        """(T,) each: at the barycentric `weights` (K, 4) in tetrahedra with corners (4, 3, T)."""
        return parallel_map(
            lambda it: self.labels_at(np.tensordot(it, corners_mm, 1).T), [*weights]
        )

    def contains(self, points_mm: Floats) -> Flags:
        return np.asarray(self.labels_at(points_mm) != AIR)


def _whole_numbers(values: np.ndarray, step: float) -> Indices:
    """The labels in the smallest integer type that holds them. NaN counts as air."""
    if values.dtype.kind not in "biuf":
        raise ReconstructionError(f"The voxels are {values.dtype}. Give each one whole number.")
    if values.dtype.kind != "f" and values.itemsize == 1 and values.min() >= 0:
        return values.view(np.uint8)
    labels: Indices = np.empty_like(values, np.uint8)
    slack = np.clip(0.501 * step, 0.01, 0.4)
    for window in slabs(values):
        whole = slab = values[window]
        is_label: Flags | bool = True
        if values.dtype.kind == "f":
            whole = np.rint(slab := np.where(np.isnan(slab), 0, slab))
            with np.errstate(invalid="ignore"):
                is_label = abs(slab - whole) <= slack
        if (is_odd := ~(is_label & (whole >= 0) & (whole <= _HIGHEST_LABEL))).any():
            raise ReconstructionError(
                f"A voxel is {slab[is_odd][0]:g}, but labels are whole numbers from 0, for air. "
                "Give the segmentation, resampled by nearest neighbour. A CT goes under ct, or to "
                "bltomo segment."
            )
        needed = np.promote_types(labels.dtype, np.min_scalar_type(int(whole.max())))
        labels = labels.astype(needed, copy=False)
        labels[window] = whole
    return labels


def _too_many_or_none(count: object) -> ReconstructionError:
    return ReconstructionError(
        f"The volume has {count} labels besides 0, which is air, and must have 1 to "
        f"{MAX_LABELS}. Give the segmentation, not the scan."
    )


def boxes(low: Floats, high: Floats, shape: tuple[int, ...]) -> Iterator[tuple[Indices, Indices]]:
    """The voxels in each of B boxes from `low` to `high` (B, D), in batches.

    A batch has each voxel's box (K,) and its indices (K, D).
    """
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


@dataclass(frozen=True, eq=False)
class _Runs:
    """Each run's value (K,), and the indices (K, 3) of its `first` and `last` voxels.

    A segmentation has few runs of equal voxels, so sums over them are fast.
    """

    values: np.ndarray
    first: Indices
    last: Indices

    @property
    def lengths(self) -> Indices:
        return np.asarray((self.last - self.first).sum(axis=1) + 1)


def slabs(voxels: np.ndarray) -> Iterator[tuple[slice, ...]]:
    """Small parts of a volume, each of which is contiguous in memory."""
    axis = 2 if _is_fortran(voxels) else 0
    step = max(_VOXELS_IN_A_SLAB * voxels.shape[axis] // max(voxels.size, 1), 1)
    for start in range(0, voxels.shape[axis], step):
        yield (slice(None),) * axis + (slice(start, start + step),)


def _runs_of(voxels: np.ndarray) -> Iterator[_Runs]:
    """The runs of each slab, along the axis that is contiguous in memory."""
    is_turned = _is_fortran(voxels)
    for window in slabs(voxels):
        slab = np.ascontiguousarray(voxels[window].T if is_turned else voxels[window])
        flat, is_start = slab.ravel(), np.ones(slab.size, bool)
        np.not_equal(flat[1:], flat[:-1], out=is_start[1:])
        is_start[:: slab.shape[2]] = True
        starts = np.flatnonzero(is_start)
        first = np.column_stack(np.unravel_index(starts, slab.shape))
        first[:, 0] += window[-1].start
        last = first.copy()
        last[:, 2] += np.diff(starts, append=flat.size) - 1
        order = slice(None, None, -1 if is_turned else 1)
        yield _Runs(flat[starts], first[:, order], last[:, order])


def _is_fortran(voxels: np.ndarray) -> bool:
    return abs(voxels.strides[0]) < abs(voxels.strides[2])
