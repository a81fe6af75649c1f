"""A lamp for photographs, and an integrating sphere with a meter at its port."""

from collections.abc import Sequence

import numpy as np

from acquisition.types import LastingError
from hardware_sims.device import SimulatedDevice
from hardware_sims.faults import Faults

_SETTLING_S = 5.0
_SETTING_ERROR_SHARE = 0.02  # the sphere lands only near the level asked for
_METER_NOISE_SHARE = 0.002


class SimulatedLamp(SimulatedDevice):
    role = "lamp"
    level = 0

    def set_level(self, level: int) -> None:
        self._require_link()
        self.level = level

    def switch_off(self) -> None:
        self.set_level(0)


class SimulatedSphere(SimulatedLamp):
    """It gives the same exitance in every band."""

    role = "sphere"

    def __init__(
        self, faults: Faults, levels_nw_per_mm2: Sequence[float], random: np.random.Generator
    ) -> None:
        super().__init__(faults)
        self._levels_nw_per_mm2, self._random = (0.0, *levels_nw_per_mm2), random
        self.true_nw_per_mm2 = 0.0

    def set_level(self, level: int) -> None:
        if level not in (levels := range(len(self._levels_nw_per_mm2))):
            raise LastingError(f"The sphere has levels 0 to {levels[-1]}, not {level}.")
        super().set_level(level)
        error = self._random.normal(1, _SETTING_ERROR_SHARE)
        self.true_nw_per_mm2 = self._levels_nw_per_mm2[level] * error
        self.clock.sleep(_SETTLING_S if level else 0)

    def exitance_nw_per_mm2(self, band: str) -> float:
        self._require_link()
        return self.true_nw_per_mm2 * self._random.normal(1, _METER_NOISE_SHARE)
