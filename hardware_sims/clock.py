"""Simulated time, which advances only during a wait."""

import math
import time
from collections.abc import Callable
from typing import TypeVar

_T = TypeVar("_T")


class SimulatedClock:
    """A resumed run starts at `not_before_s`, its session's last moment, and any other one now.

    So a simulated animal's light does not fade while its session lies on the disk.
    """

    def __init__(self, not_before_s: float = 0.0) -> None:
        self._epoch_s = math.ceil(not_before_s or time.time())
        self._deadline_s = math.inf
        self.elapsed_s = 0.0

    def now_s(self) -> float:
        return self._epoch_s + self.elapsed_s

    def sleep(self, duration_s: float) -> None:
        if self.elapsed_s + duration_s > self._deadline_s:
            self.elapsed_s = self._deadline_s
            raise TimeoutError
        assert math.isfinite(duration_s), "A wait without a deadline would have hung."
        self.elapsed_s += duration_s

    def within(self, deadline_s: float, call: Callable[[], _T]) -> _T:
        outer_s = self._deadline_s
        self._deadline_s = min(outer_s, self.elapsed_s + deadline_s)
        try:
            return call()
        finally:
            self._deadline_s = outer_s
