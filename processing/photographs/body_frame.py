"""Coordinates that move with an animal, so that a place on its body is found again another day."""

from dataclasses import dataclass

import numpy as np

from reconstruction.geometry.morphology import pixels_of
from reconstruction.types import Flags, Floats


@dataclass(frozen=True, eq=False)
class BodyFrame:
    """Places are shares of the body's length: along it from the nose, and right of its midline.

    Points in the image are in mm, down and right from its corner. `axes` (2, 2) has the directions
    to the rump and to the right, and `midline` (3,) is a parabola that follows a bent body.
    """

    nose_mm: Floats
    axes: Floats
    length_mm: float
    midline: Floats

    @classmethod
    def of(cls, trunk: Flags, nose: Floats, pixel_mm: float) -> "BodyFrame":
        """`nose` (2,) is the direction in which the `trunk` (rows, columns) points."""
        axes = np.array([-nose, [nose[1], -nose[0]]])
        along_mm, across_mm = axes @ ((pixels_of(trunk) + 0.5) * pixel_mm).T
        length_mm, first_mm = float(np.ptp(along_mm)), np.array([along_mm.min(), across_mm.mean()])
        along, across = (np.array([along_mm, across_mm]) - first_mm[:, None]) / length_mm
        powers = np.array([along**2, along, np.ones(len(along))])
        midline = np.linalg.lstsq(powers @ powers.T, powers @ across)[0]
        return cls(first_mm @ axes, axes, length_mm, midline)

    def places(self, points_mm: Floats) -> Floats:
        """Turn points (..., 2) of the image into places (..., 2) on the body."""
        along, across = (
            np.moveaxis((points_mm - self.nose_mm) @ self.axes.T, -1, 0) / self.length_mm
        )
        return np.stack([along, across - np.polyval(self.midline, along.clip(0, 1))], axis=-1)

    def points_mm(self, places: Floats) -> Floats:
        """The inverse of `places`."""
        along, across = np.moveaxis(places, -1, 0)
        straight = np.stack([along, across + np.polyval(self.midline, along.clip(0, 1))], axis=-1)
        return np.asarray(self.nose_mm + self.length_mm * straight @ self.axes)
