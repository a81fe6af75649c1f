"""The smallest ellipsoid that probably holds all of a focal source."""

import numpy as np

from reconstruction.geometry.ellipsoids import TiltedEllipsoid, on_sphere
from reconstruction.inference.emitters import CENTRE, axes_mm
from reconstruction.types import Floats

MISSED_SHARE = 0.05
_DIRECTIONS = 40
_PASSES = 3


def target(draws: Floats, offsets_mm: Floats, missed_share: float) -> TiltedEllipsoid:
    """It holds the whole ellipsoid in all but `missed_share` of the posterior's `draws` (D, 10).

    Each is moved by its `offsets_mm` (D, 3).
    """
    skins_mm = (draws[:, CENTRE] + offsets_mm)[:, None] + on_sphere(_DIRECTIONS) @ axes_mm(draws)
    telling_mm = skins_mm
    for _ in range(_PASSES):
        # The draws that only just fit say which shape wastes least.
        points_mm = telling_mm.reshape(-1, 3)
        variances, turn = np.linalg.eigh(np.cov(points_mm.T))
        shape = TiltedEllipsoid(points_mm.mean(axis=0), turn * np.sqrt(variances) @ turn.T)
        reaches = shape.radii(skins_mm).max(axis=1)
        low, reach = np.quantile(reaches, [0.7, 1 - missed_share])
        telling_mm = skins_mm[(low <= reaches) & (reaches <= reach)]
    return TiltedEllipsoid(shape.centre_mm, reach * shape.axes_mm)
