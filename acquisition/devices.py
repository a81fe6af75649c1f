"""The interface of each kind of device.

bltomo's own drivers satisfy these protocols by having the methods. A user's driver subclasses one,
so that a method it lacks is reported by name.
"""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from typing import Protocol

from acquisition.clock import Clock, SystemClock
from acquisition.types import Pixels

_REAL_TIME = SystemClock()


class Device(Protocol):
    @property
    def clock(self) -> Clock:
        """The clock that times this device's waits. A driver for real hardware leaves it alone."""
        return _REAL_TIME

    @abstractmethod
    def connect(self) -> str:
        """Open the connection, without moving anything. It may be called again after a fault.

        Returns
        -------
        str
            The device's identity, such as its model and serial number. It must be the same every
            time, because a scan refuses to continue on a device that answers differently.
        """

    @abstractmethod
    def disconnect(self) -> None:
        """Close the connection. This must do nothing if there is none."""


class Camera(Device, Protocol):
    """The interface of a cooled camera with a shutter. Subclass it to write a driver.

    Any method may raise `HardwareError`. bltomo supplies the timeouts and retries, and may call
    each method from a different thread.
    """

    @abstractmethod
    def settings(self) -> Mapping[str, str]:
        """Read back the properties that affect the counts, such as the gain and readout rate.

        Returns
        -------
        Mapping[str, str]
            Each property's value by name. These are recorded, and compared with those of the
            calibration and of a session that is resumed.
        """

    @abstractmethod
    def temperature_range_c(self) -> tuple[float, float]:
        """Give the range of setpoints that the cooler accepts.

        Returns
        -------
        tuple[float, float]
            The coldest and the warmest, in °C.
        """

    @abstractmethod
    def cool_to(self, setpoint_c: float) -> None:
        """Start cooling, and return at once.

        Parameters
        ----------
        setpoint_c
            The temperature for the sensor to reach.
        """

    @abstractmethod
    def temperature_c(self) -> float:
        """Read the sensor's temperature.

        Returns
        -------
        float
            The measured temperature in °C, not the setpoint.
        """

    @abstractmethod
    def set_binning(self, binning: int) -> None:
        """Set the binning of the frames that follow.

        Parameters
        ----------
        binning
            The number of pixels to bin along each side.
        """

    @abstractmethod
    def expose(self, exposure_s: float, *, open_shutter: bool) -> Pixels:
        """Take one frame, and return once it has been read out.

        Parameters
        ----------
        exposure_s
            The exposure.
        open_shutter
            Whether the shutter opens. It stays closed for a dark frame.

        Returns
        -------
        numpy.ndarray
            Raw counts of type `uint16` and shape (rows, columns), upright and not mirrored.
        """

    @abstractmethod
    def close_shutter(self) -> None:
        """Close the shutter. This is called after connecting or a fault, and at a run's end."""


class FilterWheel(Device, Protocol):
    """The interface of a filter wheel, whose slots count from 1. Subclass it to write a driver.

    Any method may raise `HardwareError`. bltomo supplies the timeouts and retries, and may call
    each method from a different thread. A driver that cannot read the true slot should also have
    a method `echo`, which returns a sentence that says why. Moves are then timed by the clock.
    """

    @abstractmethod
    def slots(self) -> int:
        """Give the wheel's size.

        Returns
        -------
        int
            The number of slots.
        """

    @abstractmethod
    def select(self, slot: int) -> None:
        """Start a move. This may return at once, or block until the move is over.

        Parameters
        ----------
        slot
            The slot to bring in front of the camera.
        """

    @abstractmethod
    def is_moving(self) -> bool:
        """Ask whether a move is in progress.

        Returns
        -------
        bool
            True until the wheel has stopped.
        """

    @abstractmethod
    def slot(self) -> int:
        """Read the wheel's position.

        Returns
        -------
        int
            The slot in front of the camera, as the device reports it.
        """


class RotationStage(Device, Protocol):
    """The interface of a rotation stage. Subclass it to write a driver.

    A positive angle is anticlockwise, seen from above. Angles that differ by whole turns are equal.

    Any method may raise `HardwareError`. bltomo supplies the timeouts and retries, and may call
    each method from a different thread. A driver that cannot read the true angle should also have
    a method `echo`, which returns a sentence that says why. Moves are then timed by the clock.
    """

    @abstractmethod
    def senses_its_angle(self) -> bool:
        """Say whether the stage has an absolute encoder.

        Returns
        -------
        bool
            False if it only counts steps, and can therefore lose its position in a power cut.
        """

    @abstractmethod
    def home(self) -> None:
        """Start a move to the home position. This is called only if the rig file asks for it."""

    @abstractmethod
    def turn_to(self, angle_deg: float) -> None:
        """Start a move. This may return at once, or block until the move is over.

        Parameters
        ----------
        angle_deg
            The absolute angle to reach.
        """

    @abstractmethod
    def is_moving(self) -> bool:
        """Ask whether a move is in progress.

        Returns
        -------
        bool
            True until the stage has stopped.
        """

    @abstractmethod
    def angle_deg(self) -> float:
        """Read the stage's position.

        Returns
        -------
        float
            The angle in degrees, as the device reports it.
        """

    @abstractmethod
    def stop(self) -> None:
        """Stop any move, and return once the stage is known to be still."""


def known_echo(motor: FilterWheel | RotationStage) -> str | None:
    """Why the motor reports only the position last requested, if its driver's `echo` says so."""
    echo: Callable[[], str | None] | None = getattr(motor, "echo", None)
    return echo() if echo else None


class Light(Device, Protocol):
    """The interface of a lamp for photographs. Subclass it to write a driver.

    Any method may raise `HardwareError`. bltomo supplies the timeouts and retries, and may call
    each method from a different thread.
    """

    level: int = 0

    @abstractmethod
    def set_level(self, level: int) -> None:
        """Set the brightness, and return once the light is steady.

        Parameters
        ----------
        level
            0 is off. A lamp is on at 1, and a sphere's levels count from 1.
        """

    @abstractmethod
    def switch_off(self) -> None:
        """Switch the light off at the end of a run, without waiting for anybody."""


class Sphere(Light, Protocol):
    """The interface of an integrating sphere with a meter. Subclass it to write a driver.

    Its port must fill the camera's view. Any method may raise `HardwareError`. bltomo supplies the
    timeouts and retries, and may call each method from a different thread.
    """

    @abstractmethod
    def exitance_nw_per_mm2(self, band: str) -> float:
        """Read the sphere's meter.

        Parameters
        ----------
        band
            The band in which to measure, as the filter wheel names it.

        Returns
        -------
        float
            The exitance of the port within that band, in nW/mm², which is π times its radiance.
        """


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
