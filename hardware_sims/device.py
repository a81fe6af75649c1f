"""What all simulated devices share."""

from acquisition.types import HardwareError
from hardware_sims.clock import SimulatedClock


class SimulatedDevice:
    """Like a real device, it answers only while it is connected."""

    name: str

    def __init__(self, clock: SimulatedClock) -> None:
        self._clock = clock
        self.connected = False

    def connect(self) -> str:
        self.connected = True
        return f"simulated {self.name}"

    def disconnect(self) -> None:
        self.connected = False

    def _require_link(self) -> None:
        if not self.connected:
            raise HardwareError(f"The {self.name} is not connected.")
