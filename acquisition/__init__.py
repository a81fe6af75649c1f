"""Control the camera, filter wheel, stage and lights, and record their frames in a session file."""

from importlib import import_module
from typing import TYPE_CHECKING

from acquisition.devices import Camera, FilterWheel, Light, RotationStage, Sphere
from acquisition.operator import Operator
from acquisition.types import HardwareError, LastingError

if TYPE_CHECKING:
    from acquisition.engine.recording import record_scan
    from acquisition.sessions.reader import Session, read_session

_SLOW_TO_LOAD = {
    "Session": "acquisition.sessions.reader",
    "read_session": "acquisition.sessions.reader",
    "record_scan": "acquisition.engine.recording",
}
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


def __getattr__(name: str) -> object:
    """A reconstruction needs neither the state machine nor HDF5, so they load when first used."""
    if name not in _SLOW_TO_LOAD:
        raise AttributeError(f"module 'acquisition' has no attribute {name!r}")
    return getattr(import_module(_SLOW_TO_LOAD[name]), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
