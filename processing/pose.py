"""The subject's pose on the stage, as a rigid transform."""

from dataclasses import dataclass, replace
from warnings import catch_warnings

import numpy as np
from scipy.spatial.transform import Rotation

from calibration.geometry import Vector
from calibration.types import Floats


@dataclass(frozen=True)
class Pose:
    """The subject's point `looks_at_mm` lies at the stage's origin, on its axis.

    The subject is turned about that point by `rotation_deg`, about the stage's x, then y, then z,
    and is then moved by `shift_mm`.
    """

    looks_at_mm: Vector
    rotation_deg: Vector = (0.0, 0.0, 0.0)
    shift_mm: Vector = (0.0, 0.0, 0.0)

    def to_stage_mm(self, subject_mm: Floats, angle_deg: float) -> Floats:
        """(P, 3): where the subject's points (P, 3) are once the stage has turned."""
        mounted_mm = self.mounting.apply(subject_mm - self.looks_at_mm) + self.shift_mm
        return np.asarray(Rotation.from_euler("z", angle_deg, degrees=True).apply(mounted_mm))

    def turned(self, further: Rotation) -> "Pose":
        with catch_warnings(action="ignore"):  # at gimbal lock any of the equal answers serves
            rotation_deg = (further * self.mounting).as_euler("xyz", degrees=True)
        return replace(self, rotation_deg=tuple(rotation_deg.tolist()))

    @property
    def mounting(self) -> Rotation:
        return Rotation.from_euler("xyz", self.rotation_deg, degrees=True)
