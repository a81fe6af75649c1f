"""Radiometric and geometric calibration of the camera: from counts to light, and pixels to rays."""

from calibration.arrays import fit_calibration, measure_geometry
from calibration.geometry import CameraGeometry
from calibration.record import Calibration
from calibration.types import CalibrationError

__all__ = [
    "Calibration",
    "CalibrationError",
    "CameraGeometry",
    "fit_calibration",
    "measure_geometry",
]
