"""Tell apart the animals that share one CT, whether they touch or not."""

from dataclasses import dataclass

import numpy as np
import scipy

from reconstruction.geometry import morphology
from reconstruction.types import Flags, Floats, Indices

_THICKNESS_MM = 3.0  # the radius of a ball that fits into a head, but into no bed or limb
_NECKS = 0.4, 0.55, 0.7, 0.8  # how deep two bodies may merge, as a share of their own depth
_SMALLEST_MM3, _SMALLEST_SHARE = 5000.0, 0.4
_SHORTEST_MM = 45.0  # no part of one mouse is so long
_REACH_MM = 8.0


@dataclass(frozen=True, eq=False)
class Animals:
    """`trunks` has each one's number, from 1, in its voxels. They count along their row."""

    trunks: Indices
    voxel_mm: Floats

    @classmethod
    def among(cls, is_solid: Flags, voxel_mm: Floats) -> "Animals":
        trunks = morphology.opened(morphology.filled(is_solid), _THICKNESS_MM, voxel_mm)
        pieces, _ = scipy.ndimage.label(trunks)
        sizes_mm3 = np.bincount(pieces[trunks], minlength=1) * voxel_mm.prod()
        least_mm3 = max(_SMALLEST_MM3, _SMALLEST_SHARE**2 * sizes_mm3.max())
        large = (pieces == number for number in np.flatnonzero(sizes_mm3 >= least_mm3))
        bodies = [body for piece in large for body in _bodies_in(piece, voxel_mm)]
        numbered = np.zeros(trunks.shape, int)
        if bodies:
            centres_mm = np.array([np.argwhere(body).mean(axis=0) for body in bodies]) * voxel_mm
            along_mm = centres_mm[:, np.ptp(centres_mm, axis=0).argmax()]
            for number, index in enumerate(np.argsort(along_mm), start=1):
                numbered[bodies[index]] = number
        return cls(numbered, voxel_mm)

    @property
    def count(self) -> int:
        return max(int(self.trunks.max()), 1)

    @property
    def largest(self) -> int:
        return int(np.bincount(self.trunks[self.trunks > 0], minlength=1).argmax())

    def others_than(self, number: int) -> Flags:
        """The voxels in and near the other animals."""
        gaps_mm, nearest = scipy.ndimage.distance_transform_edt(
            self.trunks == 0, self.voxel_mm, return_indices=True
        )
        return np.asarray((self.trunks[tuple(nearest)] != number) & (gaps_mm < _REACH_MM))

    def touches_another(self, number: int) -> bool:
        own = self.trunks == number
        return bool(self.trunks[scipy.ndimage.binary_dilation(own, iterations=2) & ~own].any())


def _bodies_in(piece: Flags, voxel_mm: Floats) -> list[Flags]:
    """One mouse also parts at its neck and waist, but not into pieces as long as a mouse."""
    from skimage.segmentation import watershed

    depth_mm, bodies = morphology.depth_mm(piece, voxel_mm), [piece]
    for share in _NECKS if piece.sum() * voxel_mm.prod() > 2 * _SMALLEST_MM3 else ():
        cores, _ = scipy.ndimage.label(depth_mm > share * depth_mm.max())
        sizes = np.bincount(cores[cores > 0], minlength=1)
        if len(kept := np.flatnonzero(sizes > _SMALLEST_SHARE**3 * sizes.max())) <= len(bodies):
            continue
        basins = watershed(-depth_mm, cores * np.isin(cores, kept), mask=piece)
        parts = [basins == number for number in kept]
        volumes = [part.sum() for part in parts]
        is_even = min(volumes) > _SMALLEST_SHARE * max(volumes)
        if is_even and min(_length_mm(part, voxel_mm) for part in parts) > _SHORTEST_MM:
            bodies = parts
    return bodies


def _length_mm(mask: Flags, voxel_mm: Floats) -> float:
    points_mm = np.argwhere(mask) * voxel_mm
    return float(np.ptp(points_mm @ morphology.principal_axes(points_mm)[0]))
