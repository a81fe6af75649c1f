"""Fit what turns counts into light: darks, flat fields, per-band lines and camera geometry."""

from calibration.record import Calibration

__all__ = ["Calibration"]
