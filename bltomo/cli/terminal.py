"""The operator at a terminal: Enter pauses and continues, and questions are answered in turn."""

import os
import queue
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress

from acquisition import Operator
from acquisition.types import LastingError

_ANSWER_TIMEOUT_S = 3600.0
_WAKE_S = 0.2


class TerminalOperator(Operator):
    """`clear_screen` takes the progress bars away before a question is asked."""

    def __init__(self, clear_screen: Callable[[], object]) -> None:
        self._clear_screen = clear_screen
        self._answers: queue.Queue[str | None] = queue.Queue()
        self._is_asking = self._is_listening = False
        self._is_live = bool(sys.stdin and sys.stdin.isatty())

    def offer_pause(self) -> None:
        if self._is_live and _is_in_foreground():
            self.tell("Enter pauses after the present frame. Ctrl-C stops safely.")
            self._listen()

    def can_answer(self) -> bool:
        return self._is_live

    def tell(self, message: str) -> None:
        print(message, file=sys.stderr, flush=True)

    def ask(self, question: str) -> str:
        self._is_asking = True
        self._listen()
        try:
            self._clear_screen()
            print(question, end=" " if self._is_live else "\n", file=sys.stderr, flush=True)
            ends_s, answer = time.monotonic() + _ANSWER_TIMEOUT_S, None
            while time.monotonic() < ends_s:
                with suppress(queue.Empty):
                    answer = self._answers.get(timeout=_WAKE_S)
                    break
        finally:
            self._is_asking = False
        if answer is None:
            self._answers.put(None)
            raise LastingError(f"Nobody answered: {question}")
        return answer

    def _listen(self) -> None:
        if not self._is_listening:
            self._is_listening = True
            threading.Thread(target=self._read_lines, daemon=True).start()

    def _read_lines(self) -> None:
        """Unbuffered, because a thread that holds `sys.stdin`'s lock would crash Python's exit."""
        with suppress(OSError, ValueError, AttributeError):
            descriptor, line = sys.stdin.fileno(), b""
            while byte := os.read(descriptor, 1):
                line += byte
                if byte == b"\n":
                    self._hear(line.decode(errors="replace").strip())
                    line = b""
            if line:
                self._hear(line.decode(errors="replace").strip())
        self._answers.put(None)

    def _hear(self, line: str) -> None:
        if self._is_asking or not self._is_live:
            self._answers.put(line)
        elif self.is_paused:
            self.resume()
            self.tell("Continuing.")
        else:
            self.pause()
            self.tell("Pausing after the present frame. Press Enter to continue.")


def _is_in_foreground() -> bool:
    """A background job must not read the terminal, or the shell suspends it in mid-scan."""
    with suppress(OSError):
        return sys.platform == "win32" or os.tcgetpgrp(sys.stdin.fileno()) == os.getpgrp()
    return False
