"""How the subject sits on the stage."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from calibration.geometry import Vector
from calibration.types import Floats


@dataclass(frozen=True)
class Pose:
    """The subject's point `looks_at_mm` lies at the stage's origin, on its axis.

    The subject is turned about that point by `rotation_deg`: about the stage's x, then y, then z.
    """

    looks_at_mm: Vector
    rotation_deg: Vector = (0.0, 0.0, 0.0)

    def to_stage_mm(self, subject_mm: Floats, angle_deg: float) -> Floats:
        """(P, 3): where the subject's points (P, 3) are once the stage has turned."""
        mounting = Rotation.from_euler("xyz", self.rotation_deg, degrees=True)
        turn = Rotation.from_euler("z", angle_deg, degrees=True)
        return np.asarray((turn * mounting).apply(subject_mm - self.looks_at_mm))
