"""A filter wheel and a rotation stage that take time to move. Their speeds are our own choice."""

import numpy as np

from acquisition.types import HardwareError
from hardware_sims.device import SimulatedDevice
from hardware_sims.faults import FaultKind, Faults


class _Motor(SimulatedDevice):
    """Travels at a steady `speed_per_s`. Once `stuck_by` halts it, only a new move starts it."""

    speed_per_s: float
    stuck_by: FaultKind

    def __init__(self, faults: Faults, position: float) -> None:
        super().__init__(faults)
        self._path = (position, position)
        self._times_s = (-1.0, 0.0)

    def position(self, at_s: float | None = None) -> float:
        """Where it truly is: now, or at a time since its last move began."""
        at_s = self.clock.elapsed_s if at_s is None else at_s
        return float(np.interp(min(at_s, self._halts_s()), self._times_s, self._path))

    def _halts_s(self) -> float:
        stuck_s = self._faults.spans_s(self.stuck_by, *self._times_s)
        return stuck_s[0][0] if stuck_s else self._times_s[1]

    def _start(self, target: float) -> None:
        self._require_link()
        here, now_s = self.position(), self.clock.elapsed_s
        self._path = (here, target)
        self._times_s = (now_s, now_s + abs(target - here) / self.speed_per_s)


class SimulatedWheel(_Motor):
    """When jammed it stays busy."""

    role = "wheel"
    speed_per_s = 1.0
    stuck_by = FaultKind.WHEEL_JAM

    def __init__(self, faults: Faults, slots: int) -> None:
        super().__init__(faults, position=1)
        self._slots = slots

    def slots(self) -> int:
        return self._slots

    def select(self, slot: int) -> None:
        if not 1 <= slot <= self._slots:
            raise HardwareError(f"The filter wheel has slots 1 to {self._slots}, not {slot}.")
        self._start(slot)

    def is_moving(self) -> bool:
        self._require_link()
        return self.position() != self._path[1]

    def slot(self) -> int:
        self._require_link()
        return round(self.position())


class SimulatedStage(_Motor):
    """When stalled it says that it has finished, and only its angle shows otherwise."""

    role = "stage"
    speed_per_s = 20.0
    stuck_by = FaultKind.STAGE_STALL
    steps_per_degree = 800

    def __init__(self, faults: Faults) -> None:
        super().__init__(faults, position=0)

    def senses_its_angle(self) -> bool:
        return True

    def home(self) -> None:
        self._start(0)

    def turn_to(self, angle_deg: float) -> None:
        self._start(round(angle_deg * self.steps_per_degree) / self.steps_per_degree)

    def is_moving(self) -> bool:
        self._require_link()
        return self.clock.elapsed_s < self._halts_s()

    def angle_deg(self) -> float:
        self._require_link()
        return self.position()

    def stop(self) -> None:
        self._start(self.position())
