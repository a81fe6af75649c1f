"""Time and deadlines. Each device has its own clock, so a simulated one can skip its waits."""

import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import Protocol, TypeVar

_T = TypeVar("_T")
_WAKE_S = 0.2  # Windows delivers Ctrl-C only between waits


class Clock(Protocol):
    def now_s(self) -> float:
        """Seconds since 1970, UTC. Never runs backwards."""

    def sleep(self, duration_s: float) -> None: ...

    def within(self, deadline_s: float, call: Callable[[], _T]) -> _T:
        """Make the call, but raise `TimeoutError` once it has taken `deadline_s`."""


class SystemClock:
    """Real time. Setting the computer's clock during a run cannot upset a deadline."""

    def __init__(self) -> None:
        self._offset_s = time.time() - time.monotonic()

    def now_s(self) -> float:
        return self._offset_s + time.monotonic()

    def sleep(self, duration_s: float) -> None:
        time.sleep(duration_s)

    def within(self, deadline_s: float, call: Callable[[], _T]) -> _T:
        """A hung vendor library cannot be interrupted, so its thread is left behind."""
        outcome: Future[_T] = Future()

        def work() -> None:
            try:
                outcome.set_result(call())
            except BaseException as error:
                outcome.set_exception(error)

        threading.Thread(target=work, daemon=True).start()
        ends_s = self.now_s() + deadline_s
        while not outcome.done() and (left_s := ends_s - self.now_s()) > 0:
            wait([outcome], min(left_s, _WAKE_S))
        return outcome.result(timeout=0)


class NoDeadlineClock(SystemClock):
    """For devices operated by hand, where the question to the operator has its own deadline."""

    def within(self, deadline_s: float, call: Callable[[], _T]) -> _T:
        return call()
