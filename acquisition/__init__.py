"""Control the camera, filter wheel, stage and lights, and record their frames in a session file."""

from acquisition.devices import Camera, FilterWheel, Light, RotationStage, Sphere
from acquisition.engine.recording import record_scan
from acquisition.operator import Operator
from acquisition.sessions.reader import Session, read_session
from acquisition.types import HardwareError, LastingError

__all__ = [
    "Camera",
    "FilterWheel",
    "HardwareError",
    "LastingError",
    "Light",
    "Operator",
    "RotationStage",
    "Session",
    "Sphere",
    "read_session",
    "record_scan",
]
