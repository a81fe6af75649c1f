"""A sphere and a lamp that are operated by hand. Sphere controllers have no public protocol."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from acquisition.clock import NoDeadlineClock
from acquisition.operator import Operator
from acquisition.types import HardwareError


class ManualLamp:
    name = "lamp"

    def __init__(self, operator: Operator) -> None:
        self.clock = NoDeadlineClock()
        self._operator = operator
        self._is_connected = False
        self.level = 0

    def connect(self) -> str:
        self._is_connected = True
        return f"a {self.name} worked by hand"

    def disconnect(self) -> None:
        self._is_connected = False

    def set_level(self, level: int) -> None:
        if not self._is_connected:
            raise HardwareError(f"The {self.name} is not connected.")
        if level:
            self.level = level  # from the moment of asking, it may be on
            self._light(level)
        else:
            self._operator.ask(f"Make sure that the {self.name} is off, then press Enter.")
        self.level = level

    def switch_off(self) -> None:
        if self.level:
            self._operator.tell(f"Switch the {self.name} off.")
            self.level = 0

    def _light(self, level: int) -> None:
        self._operator.ask("Switch the lamp on, then press Enter.")


@dataclass(frozen=True)
class Meter:
    """A meter that reads in `unit`. `nw_per_mm2_per_unit` converts a reading to exitance, by band.

    Unless it reads `per_band`, one reading serves all the bands.
    """

    unit: str
    nw_per_mm2_per_unit: Mapping[str, float]
    per_band: bool


@dataclass(frozen=True)
class SphereSetting:
    """What to tell the operator to set and, if a table gives them, the `readings` by band."""

    label: str
    readings: Mapping[str, float] | None = None


class ManualSphere(ManualLamp):
    name = "sphere"

    def __init__(self, operator: Operator, settings: Sequence[SphereSetting], meter: Meter) -> None:
        super().__init__(operator)
        self._settings, self._meter = settings, meter
        self._readings: Mapping[str, float] = {}

    def exitance_nw_per_mm2(self, band: str) -> float:
        return self._readings[band] * self._meter.nw_per_mm2_per_unit[band] if self.level else 0.0

    def _light(self, level: int) -> None:
        setting, bands = self._settings[level - 1], self._meter.nw_per_mm2_per_unit
        request = f"Set the sphere to {setting.label} ({level} of {len(self._settings)})"
        if setting.readings is not None:
            self._operator.ask(f"{request}, let it settle, then press Enter.")
            self._readings = setting.readings
        elif self._meter.per_band:
            self._operator.tell(f"{request}, and let it settle.")
            self._readings = {band: self._read(f"Type its reading for {band}") for band in bands}
        else:
            self._readings = dict.fromkeys(bands, self._read(f"{request}, and type its reading"))

    def _read(self, request: str) -> float:
        while True:
            typed = self._operator.ask(f"{request}, in {self._meter.unit}:").strip()
            if (reading := _number(typed)) is not None:
                return reading
            self._operator.tell(
                f"{typed!r} is not a valid reading. Type a number above zero, such as 1.25e-3."
            )


def _number(typed: str) -> float | None:
    whole, comma, decimals = typed.partition(",")
    if comma and len(decimals) == 3 and decimals.isdigit() and whole.strip("0"):
        return None  # 1,250 is ambiguous: the comma may mark thousands or decimals
    try:
        value = float(typed.replace(",", "."))
    except ValueError:
        return None
    return value if 0 < value < math.inf else None
