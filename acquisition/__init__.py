"""Drive the camera, wheel, stage and sphere through a plan, and keep the frames safe."""

from acquisition.session import Session, read_session
from acquisition.types import HardwareError

__all__ = ["HardwareError", "Session", "read_session"]
