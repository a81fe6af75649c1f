"""Pauses, aborts and signals, as a run meets them."""

import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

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
        """For the length of a run, SIGTERM acts like Ctrl-C, and a lost terminal ends nothing."""
        handlers: dict[int, Any] = dict.fromkeys((signal.SIGINT, signal.SIGTERM), self._on_signal)
        if sys.platform != "win32":
            handlers[signal.SIGHUP] = signal.SIG_IGN
        if threading.current_thread() is not threading.main_thread():
            handlers = {}
        previous = {number: signal.signal(number, handler) for number, handler in handlers.items()}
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
        # The signal may have come in the middle of a print, or have ended the pipe's reader.
        with suppress(RuntimeError, OSError):
            self._operator.tell("Stopping after this frame. Press Ctrl-C again to give it up.")
