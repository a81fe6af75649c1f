"""What the emulators share: a motor, a queue of timed replies, and a line that can misbehave."""

import threading
import time
from collections import deque
from enum import StrEnum

import numpy as np


class Glitch(StrEnum):
    SPLIT = "split"
    LATE = "late"
    GARBLED = "garbled"
    MISSING = "missing"


class Controller:
    """Each of `glitches` spoils one reply in turn; `None` lets one through.

    A late reply takes `late_s`. `heard` keeps every byte received.
    """

    def __init__(self, speed_per_s: float, position: float = 0) -> None:
        self._speed_per_s = speed_per_s
        self._path, self._times_s = (position, position), (0.0, 1e-9)
        self._unread = ""
        self._outbox: list[tuple[float, bytes]] = []
        self._on_arrival: str | None = None
        self._lock = threading.RLock()
        self.glitches: deque[Glitch | None] = deque()
        self.late_s = 3.0
        self.heard = b""

    def position(self) -> float:
        return float(np.interp(time.monotonic(), self._times_s, self._path))

    def is_moving(self) -> bool:
        return time.monotonic() < self._times_s[1]

    def receive(self, data: bytes) -> None:
        with self._lock:
            self._announce_arrival()
            self.heard += data
            self._unread += data.decode("latin-1")
            while (command := self._next_command()) is not None:
                self._execute(command)

    def transmit(self) -> bytes:
        """The bytes that are due by now."""
        with self._lock:
            self._announce_arrival()
            due = b""
            while self._outbox and self._outbox[0][0] <= time.monotonic():
                due += self._outbox.pop(0)[1]
            return due

    def _next_command(self) -> str | None:
        command, end, rest = self._unread.partition("\r")
        if not end:
            return None
        self._unread = rest
        return command

    def _execute(self, command: str) -> None:
        raise NotImplementedError

    def _move(self, target: float, on_arrival: str | None, least_s: float = 0.0) -> None:
        here, now_s = self.position(), time.monotonic()
        self._path = here, target
        self._times_s = now_s, now_s + max(abs(target - here) / self._speed_per_s, least_s) + 1e-9
        self._on_arrival = on_arrival

    def _announce_arrival(self) -> None:
        if self._on_arrival is not None and not self.is_moving():
            reply, self._on_arrival = self._on_arrival, None
            self._say(reply)

    def _say(self, reply: str) -> None:
        data, now_s = reply.encode("latin-1"), time.monotonic()
        match self.glitches.popleft() if self.glitches else None:
            case Glitch.SPLIT:
                self._outbox += [(now_s + 0.002 * i, data[i : i + 1]) for i in range(len(data))]
            case Glitch.LATE:
                self._outbox.append((now_s + self.late_s, data))
            case Glitch.GARBLED:
                middle = len(data) // 2 - 1
                self._outbox.append((now_s, data[:middle] + b"\xfe" + data[middle + 1 :]))
            case None:
                self._outbox.append((now_s, data))
