"""The faults that can be injected into a simulated rig, and their schedule."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from enum import StrEnum

from hardware_sims.clock import SimulatedClock


class FaultKind(StrEnum):
    LOST_TEMPERATURE_LOCK = "lost-temperature-lock"
    WHEEL_JAM = "wheel-jam"
    STAGE_STALL = "stage-stall"
    HUNG_READOUT = "hung-readout"
    UNPLUGGED_PORT = "unplugged-port"
    LIGHT_LEAK = "light-leak"
    STUCK_SHUTTER = "stuck-shutter"
    ECHOING_WHEEL = "echoing-wheel"
    ECHOING_STAGE = "echoing-stage"
    BLOCKING_STAGE = "blocking-stage"


@dataclass(frozen=True)
class Fault:
    """Begins `delay_s` after the camera's frame number `after_frame` or, without one, the start.

    The test frame taken on connecting is number 0. `device` is the one that is unplugged.
    """

    kind: FaultKind
    after_frame: int | None = None
    delay_s: float = 0.0
    lasts_s: float = math.inf
    device: str = "stage"

    @property
    def affected_device(self) -> str:
        """The name of the device that has the fault."""
        if self.kind is FaultKind.UNPLUGGED_PORT:
            return self.device
        return next((name for name in ("wheel", "stage") if name in self.kind), "camera")


class Faults:
    """Times are the clock's elapsed seconds."""

    def __init__(self, clock: SimulatedClock, planned: Iterable[Fault] = ()) -> None:
        self.clock = clock
        self._planned = list(planned)
        self._begun: list[tuple[Fault, float]] = []
        self._frames = 0
        self._begin_after(None)

    def begin(self, fault: Fault) -> None:
        self._begun.append((fault, self.clock.elapsed_s + fault.delay_s))

    def count_frame(self) -> None:
        self._begin_after(self._frames)
        self._frames += 1

    def spans_s(
        self, kind: FaultKind, from_s: float, to_s: float, device: str | None = None
    ) -> list[tuple[float, float]]:
        """The intervals between those times in which such a fault was active, earliest first."""
        return sorted(
            (max(begins_s, from_s), min(begins_s + fault.lasts_s, to_s))
            for fault, begins_s in self._begun
            if fault.kind is kind and device in (None, fault.device)
            if begins_s <= to_s and from_s < begins_s + fault.lasts_s
        )

    def is_active(self, kind: FaultKind, at_s: float) -> bool:
        return bool(self.spans_s(kind, at_s, at_s))

    def _begin_after(self, frame: int | None) -> None:
        for fault in self._planned:
            if fault.after_frame == frame:
                self.begin(fault)
