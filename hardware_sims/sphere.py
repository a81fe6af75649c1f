"""An integrating sphere with a meter at its port."""

import numpy as np

from hardware_sims.clock import SimulatedClock
from hardware_sims.device import SimulatedDevice
from reconstruction.types import Floats

_SETTLING_S = 10.0
_SETTING_ERROR_SHARE = 0.02  # the lamp lands only near the level asked for
_METER_NOISE_SHARE = 0.002


class SimulatedSphere(SimulatedDevice):
    """Its lamp gives the same exitance in every band."""

    name = "integrating sphere"

    def __init__(self, clock: SimulatedClock, random: np.random.Generator) -> None:
        super().__init__(clock)
        self._random = random
        self.level_nw_per_mm2 = 0.0

    def set_level(self, exitance_nw_per_mm2: float) -> None:
        self._require_link()
        self.level_nw_per_mm2 = exitance_nw_per_mm2 * self._random.normal(1, _SETTING_ERROR_SHARE)
        self._clock.sleep(_SETTLING_S)

    def exitance_nw_per_mm2(self, band: str) -> float:
        self._require_link()
        return self.level_nw_per_mm2 * self._random.normal(1, _METER_NOISE_SHARE)

    def switch_off(self) -> None:
        self._require_link()
        self.level_nw_per_mm2 = 0.0

    def brightness_nw_per_mm2(self, band: str, angle_deg: float, binning: int) -> Floats | float:
        """The port is Lambertian and fills the view."""
        return self.level_nw_per_mm2
