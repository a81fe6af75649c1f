"""Detect when Windows closes the console window, which no Python signal reports."""

import ctypes
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

_CLOSING_EVENTS = {2, 5, 6}  # the window is closed, the user logs off, the computer shuts down


@contextmanager
def on_closing(act: Callable[[], None]) -> Iterator[None]:
    """Windows calls `act` in a thread of its own, and ends the process once it returns.

    It waits five seconds at most. On other systems this does nothing.
    """
    if (kernel := _kernel()) is None:
        yield
        return

    def handle(event: int) -> int:
        if event in _CLOSING_EVENTS:
            act()
        return event in _CLOSING_EVENTS

    callback_type = getattr(ctypes, "WINFUNCTYPE", ctypes.CFUNCTYPE)
    handler = callback_type(ctypes.c_int, ctypes.c_uint)(handle)
    kernel.SetConsoleCtrlHandler(handler, True)
    try:
        yield
    finally:
        kernel.SetConsoleCtrlHandler(handler, False)


def _kernel() -> Any:
    if sys.platform == "win32":
        return ctypes.windll.kernel32
    return None
