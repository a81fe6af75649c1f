"""A filter wheel and a rotation stage that take time to move. Their speeds are our own choice."""

import numpy as np

from acquisition.types import HardwareError
from hardware_sims.clock import SimulatedClock
from hardware_sims.device import SimulatedDevice


class _Motor(SimulatedDevice):
    """Travels at a steady `speed_per_s`."""

    speed_per_s: float

    def __init__(self, clock: SimulatedClock, position: float) -> None:
        super().__init__(clock)
        self._path = (position, position)
        self._times_s = (-1.0, 0.0)

    def position(self, at_s: float | None = None) -> float:
        """Where it truly is: now, or at a time since its last move began."""
        at_s = self._clock.elapsed_s if at_s is None else at_s
        return float(np.interp(at_s, self._times_s, self._path))

    def is_moving(self) -> bool:
        self._require_link()
        return self.position() != self._path[1]

    def _start(self, target: float) -> None:
        self._require_link()
        here, now_s = self.position(), self._clock.elapsed_s
        self._path = (here, target)
        self._times_s = (now_s, now_s + abs(target - here) / self.speed_per_s)


class SimulatedWheel(_Motor):
    name = "filter wheel"
    speed_per_s = 1.0

    def __init__(self, clock: SimulatedClock, slots: int) -> None:
        super().__init__(clock, position=1)
        self._slots = slots

    def select(self, slot: int) -> None:
        if not 1 <= slot <= self._slots:
            raise HardwareError(f"The filter wheel has slots 1 to {self._slots}, not {slot}.")
        self._start(slot)

    def slot(self) -> int:
        self._require_link()
        return round(self.position())


class SimulatedStage(_Motor):
    name = "rotation stage"
    speed_per_s = 20.0
    steps_per_degree = 800

    def __init__(self, clock: SimulatedClock) -> None:
        super().__init__(clock, position=0)

    def turn_to(self, angle_deg: float) -> None:
        self._start(round(angle_deg * self.steps_per_degree) / self.steps_per_degree)

    def angle_deg(self) -> float:
        self._require_link()
        return self.position()

    def stop(self) -> None:
        self._start(self.position())
