"""What the orchestrator needs of each kind of device.

Connecting moves nothing. A move should start and return at once, but may block until it is over.
Trouble is a `HardwareError`.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from typing import Protocol

from acquisition.clock import Clock
from acquisition.types import Pixels


class Device(Protocol):
    @property
    def clock(self) -> Clock:
        """The time in which this device lives."""

    def connect(self) -> str:
        """Open the link, and say what answered. The same device always gives the same answer."""

    def disconnect(self) -> None:
        """Harmless if there is no link."""


class Camera(Device, Protocol):
    def settings(self) -> Mapping[str, str]:
        """Every property that the camera has, as read back."""

    def temperature_range_c(self) -> tuple[float, float]: ...

    def cool_to(self, setpoint_c: float) -> None: ...

    def temperature_c(self) -> float: ...

    def set_binning(self, binning: int) -> None: ...

    def expose(self, exposure_s: float, *, open_shutter: bool) -> Pixels:
        """Take one frame and read it out."""

    def close_shutter(self) -> None: ...


class FilterWheel(Device, Protocol):
    """Slots count from 1."""

    def slots(self) -> int: ...

    def select(self, slot: int) -> None: ...

    def is_moving(self) -> bool: ...

    def slot(self) -> int: ...


class RotationStage(Device, Protocol):
    """A positive angle is anticlockwise, seen from above. Whole turns make no difference."""

    def senses_its_angle(self) -> bool:
        """False if it only counts its steps, and can therefore lose its place."""

    def home(self) -> None: ...

    def turn_to(self, angle_deg: float) -> None: ...

    def is_moving(self) -> bool: ...

    def angle_deg(self) -> float: ...

    def stop(self) -> None:
        """Return once the stage is known to be still."""


def known_echo(motor: FilterWheel | RotationStage) -> str | None:
    """Why the motor's position may be only its last request, if its driver has an `echo` to say."""
    say: Callable[[], str | None] | None = getattr(motor, "echo", None)
    return say() if say else None


class Light(Device, Protocol):
    """The lamp for photographs, whose one level is 1, or a sphere. Level 0 is dark."""

    level: int

    def set_level(self, level: int) -> None:
        """Return once the light is steady."""

    def switch_off(self) -> None:
        """At the end of a run, without waiting for anybody."""


class Sphere(Light, Protocol):
    """An integrating sphere whose port fills the camera's view."""

    def exitance_nw_per_mm2(self, band: str) -> float:
        """What the sphere's meter reads at the port, within the band."""


@dataclass(frozen=True)
class Rig:
    """The devices of one run."""

    camera: Camera
    wheel: FilterWheel
    stage: RotationStage
    sphere: Sphere | None = None
    lamp: Light | None = None

    def devices(self) -> dict[str, Device]:
        named = {field.name: getattr(self, field.name) for field in fields(self)}
        return {name: device for name, device in named.items() if device is not None}
