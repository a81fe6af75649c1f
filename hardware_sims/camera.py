"""The simulated camera: a cooler, a shutter, and a sensor that sees what the rig shows it."""

import math
import time
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from acquisition.types import HardwareError, LastingError, Pixels
from hardware_sims.device import SimulatedDevice
from hardware_sims.faults import FaultKind, Faults
from hardware_sims.scenes import Scene
from hardware_sims.sensor import CCD
from reconstruction.types import Floats

BINNINGS = (1, 2, 4, 8)
COLDEST_C = -120.0
ROOM_C = 22.0
_COOLING_TIME_CONSTANT_S = 240.0
_READOUT_PIXELS_PER_S = 1e6
_INSTANTS_PER_EXPOSURE = 8
_CLEAR_APERTURE_SLOTS = 0.2
_LEAK_COUNTS_PER_S = 20.0  # of an unbinned pixel on the dim side; the other side gets twice that


@dataclass(frozen=True)
class Sightline:
    """Where the wheel and stage truly are at a time. A slot not in `filters` holds a blank."""

    filters: Mapping[int, str]
    wheel_position: Callable[[float], float]
    stage_angle_deg: Callable[[float], float]

    def at(self, time_s: float) -> tuple[str | None, float]:
        position = self.wheel_position(time_s)
        is_clear = abs(position - round(position)) <= _CLEAR_APERTURE_SLOTS
        return self.filters.get(round(position)) if is_clear else None, self.stage_angle_deg(time_s)


@dataclass(frozen=True)
class Shot:
    """The ground truth of one frame, against which tests check what was recorded."""

    started_s: float
    shown: frozenset[tuple[str | None, float]]
    warmest_c: float
    leak_counts: float


class SimulatedCamera(SimulatedDevice):
    role = "camera"

    def __init__(
        self,
        faults: Faults,
        sensor: CCD,
        scene: Scene,
        sightline: Sightline,
        random: np.random.Generator,
        speed: float | None = None,
    ) -> None:
        """Exposures run `speed` times faster than life. Without it they take no real time."""
        super().__init__(faults)
        self._speed = speed
        self._sensor, self._scene, self._sightline, self._random = sensor, scene, sightline, random
        self._binning = 1
        self.setpoint_c = self._cooling_from_c = ROOM_C
        self._cooling_since_s = 0.0
        self.shutter_open = False
        self.shots: list[Shot] = []

    def connect(self) -> str:
        super().connect()
        return f"simulated CCD number {self._sensor.seed}"

    def settings(self) -> Mapping[str, str]:
        return {"Gain": f"{self._sensor.gain_e_per_count:g} electrons per count"}

    def temperature_range_c(self) -> tuple[float, float]:
        return COLDEST_C, ROOM_C

    def cool_to(self, setpoint_c: float) -> None:
        if not COLDEST_C <= setpoint_c <= ROOM_C:
            raise LastingError(f"The CCD holds {COLDEST_C:g} to {ROOM_C:g} °C, not {setpoint_c:g}.")
        self._cooling_from_c, self.setpoint_c = self.temperature_c(), setpoint_c
        self._cooling_since_s = self.clock.elapsed_s

    def stay_at(self, setpoint_c: float) -> None:
        """Begin as a camera that an earlier run has left at that temperature."""
        self.setpoint_c = self._cooling_from_c = setpoint_c

    def temperature_c(self) -> float:
        self._require_link()
        return self._true_temperature_c(self.clock.elapsed_s)

    def set_binning(self, binning: int) -> None:
        self._require_link()
        if binning not in BINNINGS:
            raise LastingError(f"The CCD can bin by {BINNINGS}, not by {binning}.")
        self._binning = binning

    def expose(self, exposure_s: float, *, open_shutter: bool) -> Pixels:
        self._require_link()
        if not 0 < exposure_s < math.inf:
            raise LastingError(f"An exposure must be finite and above zero, not {exposure_s:g} s.")
        if self.shutter_open:
            raise HardwareError("The CCD is still busy with a frame that was never read.")
        is_stuck = self._faults.is_active(FaultKind.STUCK_SHUTTER, self.clock.elapsed_s)
        self.shutter_open = open_shutter and not is_stuck
        shot, light_counts = self._gather_light(exposure_s)
        self.clock.sleep(exposure_s)
        if self._speed:
            time.sleep(exposure_s / self._speed)
        if self._faults.is_active(FaultKind.HUNG_READOUT, self.clock.elapsed_s):
            self.clock.sleep(math.inf)
        self.shutter_open = False
        self.clock.sleep(light_counts.size / _READOUT_PIXELS_PER_S)
        self._require_link()
        self.shots.append(shot)
        self._faults.count_frame()
        return self._sensor.read_out(
            light_counts, exposure_s, shot.warmest_c, self._binning, self._random
        )

    def close_shutter(self) -> None:
        self._require_link()
        self.shutter_open = False

    def _gather_light(self, exposure_s: float) -> tuple[Shot, Floats]:
        """Sampled through the exposure, so a moving stage smears and a moving wheel mixes bands."""
        opens_s, instant_s = self.clock.elapsed_s, exposure_s / _INSTANTS_PER_EXPOSURE
        times_s = opens_s + instant_s * (np.arange(_INSTANTS_PER_EXPOSURE) + 0.5)
        counts, leak_counts = np.zeros(self._sensor.binned_shape(self._binning)), 0.0
        shown = Counter(map(self._sightline.at, times_s) if self.shutter_open else ())
        for (band, angle_deg), instants in shown.items():
            if band is not None:
                when = self.clock.now_s(), exposure_s
                brightness = self._scene.brightness_nw_per_mm2(
                    band, angle_deg, self._binning, *when
                )
                counts += brightness * self._sensor.counts_per_s(band) * instants * instant_s
        counts *= self._sensor.response(self._binning)
        if self.shutter_open:
            leaks_s = self._faults.spans_s(FaultKind.LIGHT_LEAK, opens_s, opens_s + exposure_s)
            leak_counts = _LEAK_COUNTS_PER_S * self._binning**2 * sum(b - a for a, b in leaks_s)
            counts += leak_counts * np.linspace(1, 2, counts.shape[1])
        warmest_c = max(map(self._true_temperature_c, times_s))
        return Shot(self.clock.now_s(), frozenset(shown), warmest_c, leak_counts), counts

    def _true_temperature_c(self, at_s: float) -> float:
        """It relaxes exponentially to the setpoint or, while the lock is lost, to the room's."""
        lost, since_s = FaultKind.LOST_TEMPERATURE_LOCK, self._cooling_since_s
        changes_s = [end for span in self._faults.spans_s(lost, since_s, at_s) for end in span]
        temperature_c = self._cooling_from_c
        for from_s, to_s in pairwise([since_s, *sorted(changes_s), at_s]):
            goal_c = ROOM_C if self._faults.is_active(lost, from_s) else self.setpoint_c
            left = math.exp((from_s - to_s) / _COOLING_TIME_CONSTANT_S)
            temperature_c = goal_c + (temperature_c - goal_c) * left
        return temperature_c
