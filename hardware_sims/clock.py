"""Time that passes only when someone waits."""

import time


class SimulatedClock:
    def __init__(self) -> None:
        self._epoch_s = round(time.time())
        self.elapsed_s = 0.0

    def now_s(self) -> float:
        return self._epoch_s + self.elapsed_s

    def sleep(self, duration_s: float) -> None:
        self.elapsed_s += duration_s
