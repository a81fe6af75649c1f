"""The simulated camera: a cooler, a shutter, and a sensor that sees what the rig shows it."""

import math
from collections import Counter
from collections.abc import Mapping
from typing import Protocol

import numpy as np

from acquisition.types import HardwareError, Pixels
from hardware_sims.clock import SimulatedClock
from hardware_sims.device import SimulatedDevice
from hardware_sims.motion import SimulatedStage, SimulatedWheel
from hardware_sims.sensor import Sensor
from reconstruction.types import Floats

BINNINGS = (1, 2, 4, 8)
COLDEST_C = -120.0
ROOM_C = 22.0
_COOLING_TIME_CONSTANT_S = 240.0
_READOUT_PIXELS_PER_S = 1e6
_INSTANTS_PER_EXPOSURE = 8
_CLEAR_APERTURE_SLOTS = 0.2


class Scene(Protocol):
    def brightness_nw_per_mm2(self, band: str, angle_deg: float, binning: int) -> Floats | float:
        """π times the radiance that reaches each pixel, (rows, columns), or all of them alike."""


class SimulatedCamera(SimulatedDevice):
    """A slot that is not in `filters` holds a blank."""

    def __init__(
        self,
        clock: SimulatedClock,
        sensor: Sensor,
        scene: Scene,
        wheel: SimulatedWheel,
        stage: SimulatedStage,
        filters: Mapping[int, str],
        random: np.random.Generator,
    ) -> None:
        super().__init__(clock)
        self.name = f"CCD number {sensor.seed}"
        self._sensor, self._scene, self._random = sensor, scene, random
        self._wheel, self._stage, self._filters = wheel, stage, filters
        self._binning = 1
        self._setpoint_c = self._cooling_from_c = ROOM_C
        self._cooling_since_s = 0.0
        self.shutter_open = False

    def cool_to(self, setpoint_c: float) -> None:
        if not COLDEST_C <= setpoint_c <= ROOM_C:
            raise HardwareError(
                f"The CCD can hold {COLDEST_C:g} to {ROOM_C:g} °C, not {setpoint_c:g} °C."
            )
        self._cooling_from_c, self._setpoint_c = self.temperature_c(), setpoint_c
        self._cooling_since_s = self._clock.elapsed_s

    def temperature_c(self) -> float:
        self._require_link()
        left = math.exp((self._cooling_since_s - self._clock.elapsed_s) / _COOLING_TIME_CONSTANT_S)
        return self._setpoint_c + (self._cooling_from_c - self._setpoint_c) * left

    def set_binning(self, binning: int) -> None:
        self._require_link()
        if binning not in BINNINGS:
            raise HardwareError(f"The CCD can bin by {BINNINGS}, not by {binning}.")
        self._binning = binning

    def frame_shape(self) -> tuple[int, int]:
        return self._sensor.binned_shape(self._binning)

    def expose(self, exposure_s: float, *, open_shutter: bool) -> Pixels:
        temperature_c = self.temperature_c()
        self.shutter_open = open_shutter
        light_counts = self._gather_light(exposure_s) if open_shutter else 0.0
        self._clock.sleep(exposure_s)
        self.shutter_open = False
        self._clock.sleep(math.prod(self.frame_shape()) / _READOUT_PIXELS_PER_S)
        return self._sensor.read_out(
            light_counts, exposure_s, temperature_c, self._binning, self._random
        )

    def close_shutter(self) -> None:
        self._require_link()
        self.shutter_open = False

    def _gather_light(self, exposure_s: float) -> Floats:
        """Sampled through the exposure, so a moving stage smears and a moving wheel mixes bands."""
        instant_s = exposure_s / _INSTANTS_PER_EXPOSURE
        times_s = self._clock.elapsed_s + instant_s * (np.arange(_INSTANTS_PER_EXPOSURE) + 0.5)
        shown = Counter((self._band_at(at_s), self._stage.position(at_s)) for at_s in times_s)
        counts = np.zeros(self.frame_shape())
        for (band, angle_deg), instants in shown.items():
            if band is not None:
                brightness = self._scene.brightness_nw_per_mm2(band, angle_deg, self._binning)
                counts += brightness * self._sensor.counts_per_s(band) * instants * instant_s
        return counts * self._sensor.response(self._binning)

    def _band_at(self, at_s: float) -> str | None:
        position = self._wheel.position(at_s)
        is_clear = abs(position - round(position)) <= _CLEAR_APERTURE_SLOTS
        return self._filters.get(round(position)) if is_clear else None
