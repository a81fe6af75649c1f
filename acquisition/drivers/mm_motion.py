"""A filter wheel, a rotation stage, and a shutter or lamp, through Micro-Manager."""

import math
from typing import ClassVar

from acquisition.drivers.mm_core import Address, MicroManager, MicroManagerDevice
from acquisition.types import HardwareError, LastingError


class _Motor(MicroManagerDevice):
    # Read from their sources: these adapters report the state that they were last sent.
    _echoing_adapters: ClassVar[tuple[str, ...]]

    def echo(self) -> str | None:
        with self._core() as core:
            if (adapter := core.getDeviceLibrary(self._label)) in self._echoing_adapters:
                return f"Micro-Manager's {adapter} adapter only repeats what it was last told."
        return None

    def is_moving(self) -> bool:
        with self._core() as core:
            return bool(core.deviceBusy(self._label))


class MicroManagerWheel(_Motor):
    """Micro-Manager counts states from 0."""

    _echoing_adapters = (
        "Arduino",
        "ASIFW1000",
        "ASIStage",
        "ASITiger",
        "DemoCamera",
        "Ludl",
        "Prior",
        "SutterLambda",
        "SutterLambda2",
        "ThorlabsFilterWheel",
        "Tofra",
        "UserDefinedSerial",
        "Utilities",
    )

    def slots(self) -> int:
        with self._core() as core:
            return int(core.getNumberOfStates(self._label))

    def select(self, slot: int) -> None:
        with self._core() as core:
            core.setState(self._label, int(slot) - 1)

    def slot(self) -> int:
        with self._core() as core:
            return int(core.getState(self._label)) + 1


class MicroManagerStage(_Motor):
    """A one-axis stage whose position is an angle. A negative `units_per_degree` is clockwise."""

    _echoing_adapters = ("Utilities",)

    def __init__(
        self,
        manager: MicroManager,
        address: Address,
        units_per_degree: float,
        limits_deg: tuple[float, float] | None,
    ) -> None:
        super().__init__(manager, address)
        self._units_per_degree, self._limits_deg = units_per_degree, limits_deg

    def senses_its_angle(self) -> bool:
        return False  # Micro-Manager does not say

    def home(self) -> None:
        with self._core() as core:
            core.home(self._label)

    def turn_to(self, angle_deg: float) -> None:
        with self._core() as core:
            core.setPosition(self._label, float(self._in_reach(angle_deg) * self._units_per_degree))

    def angle_deg(self) -> float:
        with self._core() as core:
            return float(core.getPosition(self._label)) / self._units_per_degree

    def stop(self) -> None:
        if self.is_moving():  # many adapters have no stop, and a still stage needs none
            with self._core() as core:
                core.stop(self._label)
                core.waitForDevice(self._label)

    def _in_reach(self, angle_deg: float) -> float:
        """The equivalent angle within the stage's limits, found by adding whole turns."""
        if self._limits_deg is None:
            return angle_deg
        low_deg, high_deg = self._limits_deg
        fewest, most = math.ceil((low_deg - angle_deg) / 360), (high_deg - angle_deg) // 360
        if fewest > most:
            raise LastingError(f"{self._label} cannot reach {angle_deg:g} degrees in its limits.")
        return angle_deg + 360 * min(max(0, fewest), most)


class MicroManagerShutter(MicroManagerDevice):
    """Micro-Manager presents lamps as shutters."""

    level = 0

    def set_level(self, level: int) -> None:
        with self._core() as core:
            core.setShutterOpen(self._label, bool(level))
            core.waitForDevice(self._label)
            if core.getShutterOpen(self._label) != bool(level):
                raise HardwareError(f"{self._label} did not {'open' if level else 'close'}.")
        self.level = level

    def switch_off(self) -> None:
        self.set_level(0)
