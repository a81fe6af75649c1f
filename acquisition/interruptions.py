"""Pauses, aborts and signals, as a run meets them."""

import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from acquisition.operator import Operator
from acquisition.types import LastingError

_WAKE_S = 0.05


class Interruptions:
    def __init__(self, operator: Operator) -> None:
        self._operator = operator
        self._is_mid_frame = False

    def raise_if_aborted(self) -> None:
        if self._operator.wants_to_abort:
            raise KeyboardInterrupt

    def wait_while_paused(self, timeout_s: float) -> None:
        ends_s = time.monotonic() + timeout_s
        while self._operator.is_paused:
            self.raise_if_aborted()
            if time.monotonic() > ends_s:
                raise LastingError(f"The run was paused for over {timeout_s:g} s.")
            time.sleep(_WAKE_S)

    @contextmanager
    def mid_frame(self) -> Iterator[None]:
        """Here the first Ctrl-C waits for the frame, which few cameras can cut short anyway."""
        self._is_mid_frame = True
        try:
            yield
        finally:
            self._is_mid_frame = False

    @contextmanager
    def listening(self) -> Iterator[None]:
        """Treat SIGTERM like Ctrl-C, for the length of a run."""
        is_main = threading.current_thread() is threading.main_thread()
        numbers = (signal.SIGINT, signal.SIGTERM) if is_main else ()
        previous = {number: signal.signal(number, self._on_signal) for number in numbers}
        try:
            yield
        finally:
            self._operator.wants_to_abort = False  # the same operator may go on to resume
            for number, handler in previous.items():
                signal.signal(number, handler or signal.SIG_DFL)

    def _on_signal(self, *_: object) -> None:
        if self._operator.wants_to_abort or not self._is_mid_frame:
            raise KeyboardInterrupt
        self._operator.abort()
        with suppress(RuntimeError):  # the signal may have come in the middle of a print
            self._operator.tell("Stopping after this frame. Press Ctrl-C again to stop at once.")
