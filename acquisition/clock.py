"""Time, handed in so that a simulated rig can skip its waits."""

import time
from typing import Protocol


class Clock(Protocol):
    def now_s(self) -> float:
        """Seconds since 1970, UTC. Never runs backwards."""

    def sleep(self, duration_s: float) -> None: ...


class SystemClock:
    """Real time. Setting the computer's clock during a run cannot upset a deadline."""

    def __init__(self) -> None:
        self._offset_s = time.time() - time.monotonic()

    def now_s(self) -> float:
        return self._offset_s + time.monotonic()

    def sleep(self, duration_s: float) -> None:
        time.sleep(duration_s)
