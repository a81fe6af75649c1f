"""Roll an atlas's organs about the body's axis, to where a CT's spine and ribs show them to be.

An animal that lies partly on its side sags, so its skin says little about that roll.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from reconstruction.anatomy.atlas.upright import Atlas
from reconstruction.geometry import morphology
from reconstruction.geometry.voxels import AIR
from reconstruction.types import Floats

_VISCERA = "lung", "liver", "kidney", "bowel"
_SLAB_MM, _SMOOTHING_MM = 1.0, 5.0
_SECTORS, _SPINE_DEG = 120, 8.0
_ROLL_SD_DEG = 50.0


@dataclass(frozen=True, eq=False)
class Sections:
    """The trunk as an ellipse at each `z_mm` (K,), with `centres_mm` and `radii_mm` (K, 2)."""

    z_mm: Floats
    centres_mm: Floats
    radii_mm: Floats

    @classmethod
    def of(cls, atlas: Atlas) -> "Sections":
        coarse = atlas.volume.thinned(_SLAB_MM)
        points_mm = coarse.grid.to_mm(morphology.cells_of(coarse.labels != AIR))
        points_mm = points_mm[atlas.limb_shares.at(points_mm)[:, 0] == 0]
        is_viscus = np.any([atlas.organ(kind) for kind in _VISCERA], axis=0)
        along_mm = atlas.volume.grid.to_mm(morphology.cells_of(is_viscus)[::50])[:, 2]
        z_mm = np.arange(along_mm.min(), along_mm.max(), _SLAB_MM)
        slabs = [points_mm[abs(points_mm[:, 2] - it) < 2 * _SLAB_MM, :2] for it in z_mm]
        centres_mm = np.array([each.mean(axis=0) for each in slabs])
        return cls(z_mm, centres_mm, 2 * np.array([each.std(axis=0) for each in slabs]))

    def to_disc(self, points_mm: Floats) -> np.ndarray:
        """(P,): each point's place in its section, as a complex number within the unit circle."""
        centres_mm, radii_mm = self._at(points_mm)
        return np.asarray((points_mm[:, :2] - centres_mm) / radii_mm @ [1, 1j])

    def rolled(self, points_mm: Floats, rolls: Floats) -> Floats:
        """The points (P, 3), turned within their sections by `rolls` (K,), in radians."""
        turned = self.to_disc(points_mm) * np.exp(1j * np.interp(points_mm[:, 2], self.z_mm, rolls))
        centres_mm, radii_mm = self._at(points_mm)
        across_mm = centres_mm + radii_mm * np.column_stack([turned.real, turned.imag])
        return np.column_stack([across_mm, points_mm[:, 2]])

    def rolls(self, seen_mm: Floats, own_mm: Floats) -> Floats:
        """(K,): the rolls that best carry the bones `seen_mm` (P, 3) onto the atlas's `own_mm`."""
        seen, own = (np.fft.rfft(self._bone_by_sector(it)) for it in (seen_mm, own_mm))
        matches = np.fft.irfft(own * seen.conj())
        matches = scipy.ndimage.gaussian_filter1d(matches, _SMOOTHING_MM / _SLAB_MM, axis=0)
        turns = 2 * np.pi * np.fft.fftfreq(_SECTORS)
        best = (matches * np.exp(-((turns / np.radians(_ROLL_SD_DEG)) ** 2) / 2)).argmax(axis=1)
        return np.asarray(scipy.ndimage.gaussian_filter1d(turns[best], _SMOOTHING_MM / _SLAB_MM))

    def _bone_by_sector(self, bone_mm: Floats) -> Floats:
        """(K, sectors). A bone near the axis says little about an angle, and a limb's nothing."""
        places, ends_mm = (
            self.to_disc(bone_mm),
            self.z_mm[[0, -1]] + np.array([-0.5, 0.5]) * _SLAB_MM,
        )
        counts = np.histogram2d(
            bone_mm[:, 2],
            np.angle(places),
            (len(self.z_mm), _SECTORS),
            (ends_mm, (-np.pi, np.pi)),
            weights=abs(places) * (abs(places) < 1),
        )[0]
        sds = 2.0, _SPINE_DEG / 360 * _SECTORS
        return np.asarray(scipy.ndimage.gaussian_filter(counts, sds, mode=("nearest", "wrap")))

    def _at(self, points_mm: Floats) -> tuple[Floats, Floats]:
        table = np.hstack([self.centres_mm, self.radii_mm])
        values = np.column_stack([np.interp(points_mm[:, 2], self.z_mm, it) for it in table.T])
        return values[:, :2], values[:, 2:]
