"""What all simulated devices share."""

from acquisition.types import HardwareError
from hardware_sims.faults import FaultKind, Faults


class SimulatedDevice:
    """Like a real device, it answers only while connected, and unplugging disconnects it."""

    role: str

    def __init__(self, faults: Faults) -> None:
        self.clock, self._faults = faults.clock, faults
        self._connected_at_s: float | None = None

    @property
    def connected(self) -> bool:
        return self._connected_at_s is not None

    def connect(self) -> str:
        self._connected_at_s = self.clock.elapsed_s
        self._require_link()
        return f"simulated {self.role}"

    def disconnect(self) -> None:
        self._connected_at_s = None

    def _require_link(self) -> None:
        if self._connected_at_s is None:
            raise HardwareError(f"The {self.role} is not connected.")
        since = self._connected_at_s, self.clock.elapsed_s
        if self._faults.spans_s(FaultKind.UNPLUGGED_PORT, *since, device=self.role):
            self._connected_at_s = None
            raise HardwareError(f"The {self.role} is unplugged.")
