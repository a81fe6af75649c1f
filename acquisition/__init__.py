"""Drive the camera, wheel, stage and sphere through a plan, and keep the frames safe."""

from acquisition.operator import Operator
from acquisition.sessions.reader import Session, read_session
from acquisition.types import HardwareError

__all__ = ["HardwareError", "Operator", "Session", "read_session"]
