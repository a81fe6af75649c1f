"""A credible region for a focal source: a small ellipsoid that probably contains all of it."""

import numpy as np

from reconstruction.geometry.ellipsoids import TiltedEllipsoid, on_sphere
from reconstruction.inference.emitters import CENTRE, axes_mm
from reconstruction.types import Floats

MISSED_SHARE = 0.05
_DIRECTIONS = 40
_PASSES = 3


def target(draws: Floats, offsets_mm: Floats, missed_share: float) -> TiltedEllipsoid:
    """An ellipsoid that contains the whole source in all but `missed_share` of `draws` (D, 10).

    Each draw is first moved by its `offsets_mm` (D, 3).
    """
    surfaces_mm = (draws[:, CENTRE] + offsets_mm)[:, None] + on_sphere(_DIRECTIONS) @ axes_mm(draws)
    marginal_mm = surfaces_mm
    for _ in range(_PASSES):
        # The draws that only just fit determine the shape that gives the least volume.
        points_mm = marginal_mm.reshape(-1, 3)
        variances, rotation = np.linalg.eigh(np.cov(points_mm.T))
        shape = TiltedEllipsoid(points_mm.mean(axis=0), rotation * np.sqrt(variances) @ rotation.T)
        reaches = shape.radii(surfaces_mm).max(axis=1)
        low, reach = np.quantile(reaches, [0.7, 1 - missed_share])
        marginal_mm = surfaces_mm[(low <= reaches) & (reaches <= reach)]
    return TiltedEllipsoid(shape.centre_mm, reach * shape.axes_mm)
