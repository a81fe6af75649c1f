"""What the orchestrator needs of each kind of device.

Connecting moves nothing. Moves start and return at once. Trouble is a `HardwareError`.
"""

from dataclasses import dataclass
from typing import Protocol

from acquisition.clock import Clock
from acquisition.types import Pixels


class Device(Protocol):
    def connect(self) -> str:
        """Open the link, and say what answered."""

    def disconnect(self) -> None: ...


class Camera(Device, Protocol):
    def cool_to(self, setpoint_c: float) -> None: ...

    def temperature_c(self) -> float: ...

    def set_binning(self, binning: int) -> None: ...

    def frame_shape(self) -> tuple[int, int]:
        """Rows and columns at the present binning."""

    def expose(self, exposure_s: float, *, open_shutter: bool) -> Pixels:
        """Take one frame and read it out."""

    def close_shutter(self) -> None: ...


class FilterWheel(Device, Protocol):
    """Slots count from 1."""

    def select(self, slot: int) -> None: ...

    def is_moving(self) -> bool: ...

    def slot(self) -> int: ...


class RotationStage(Device, Protocol):
    """A positive angle is anticlockwise, seen from above."""

    def turn_to(self, angle_deg: float) -> None: ...

    def is_moving(self) -> bool: ...

    def angle_deg(self) -> float: ...

    def stop(self) -> None: ...


class Sphere(Device, Protocol):
    """An integrating sphere whose port fills the camera's view."""

    def set_level(self, exitance_nw_per_mm2: float) -> None:
        """Aim for about this much light, and return once it is steady."""

    def exitance_nw_per_mm2(self, band: str) -> float:
        """What the sphere's own meter reads at the port, within the band."""

    def switch_off(self) -> None: ...


@dataclass(frozen=True)
class Rig:
    """The devices of one run. Only a calibration needs the sphere."""

    camera: Camera
    wheel: FilterWheel
    stage: RotationStage
    clock: Clock
    sphere: Sphere | None = None

    def devices(self) -> dict[str, Device]:
        named: dict[str, Device] = {"camera": self.camera, "wheel": self.wheel, "stage": self.stage}
        return named | ({"sphere": self.sphere} if self.sphere else {})
