"""Where the camera stands, seen from the stage.

Stage coordinates are right-handed, in mm, with z up the axis of rotation. They do not turn.
Camera coordinates have x along the columns, y down the rows and z along the line of sight.
"""

from dataclasses import astuple, dataclass, replace

import numpy as np

from calibration.types import Floats

Vector = tuple[float, float, float]


@dataclass(frozen=True)
class CameraGeometry:
    """A pinhole at `pinhole_mm`, whose x, y and z `axes` are given in stage coordinates.

    `principal_point_px` is (column, row), with the first pixel's centre at (0, 0).
    """

    pinhole_mm: Vector
    axes: tuple[Vector, Vector, Vector]
    focal_length_px: float
    principal_point_px: tuple[float, float]

    @classmethod
    def side_on(
        cls, distance_mm: float, focal_length_px: float, principal_point_px: tuple[float, float]
    ) -> "CameraGeometry":
        """A level camera that looks along +y at the stage's origin."""
        axes = (1.0, 0.0, 0.0), (0.0, 0.0, -1.0), (0.0, 1.0, 0.0)
        return cls((0.0, -distance_mm, 0.0), axes, focal_length_px, principal_point_px)

    def binned(self, factor: float) -> "CameraGeometry":
        """The same camera with pixels `factor` times as wide."""
        column, row = ((place + 0.5) / factor - 0.5 for place in self.principal_point_px)
        return replace(
            self, focal_length_px=self.focal_length_px / factor, principal_point_px=(column, row)
        )

    def is_close_to(self, other: "CameraGeometry") -> bool:
        return all(np.allclose(a, b) for a, b in zip(astuple(self), astuple(other), strict=True))

    def to_camera_mm(self, stage_mm: Floats) -> Floats:
        """(..., 3) from stage coordinates (..., 3)."""
        return np.asarray((stage_mm - self.pinhole_mm) @ np.transpose(self.axes))

    def to_pixels(self, camera_mm: Floats) -> Floats:
        """(..., 2), column and row, from camera coordinates (..., 3)."""
        direction = camera_mm[..., :2] / camera_mm[..., 2:]
        return np.asarray(self.focal_length_px * direction + self.principal_point_px)
