"""The Zolix SC300 and MC600, and the Thorlabs Elliptec ELL14."""

import re

from hardware_sims.emulators.controller import Controller

_HOMING_S = 0.2  # even from home, a stage must leave its switch and find it again


class StageEmulator(Controller):
    def __init__(self, counts_per_degree: float, speed_deg_per_s: float) -> None:
        super().__init__(speed_deg_per_s * abs(counts_per_degree))
        self._counts_per_degree = counts_per_degree

    def angle_deg(self) -> float:
        return self.position() / self._counts_per_degree

    def stand_at(self, angle_deg: float) -> None:
        """Set the count without moving, as an earlier run or a loss of power would leave it."""
        self._path = (round(angle_deg * self._counts_per_degree),) * 2


class SC300Emulator(StageEmulator):
    def __init__(
        self, axis: str = "X", steps_per_degree: float = 800, speed_deg_per_s: float = 360
    ) -> None:
        super().__init__(steps_per_degree, speed_deg_per_s)
        self._axis = axis

    def _execute(self, command: str) -> None:
        axis, here = self._axis, round(self.position())
        if command == f"SP{axis}":
            self._move(here, None)  # a guess: no reply
        elif self.is_moving():
            return  # a guess: it is deaf until it arrives
        elif command == "":
            self._say("OK\r")
        elif command == "VE":
            self._say("SC300 (emulated)\r")  # a guess, but for the model's name
        elif command == f"?{axis}":
            self._say(f"?{axis},{here}\r")
        elif command == f"H{axis}":
            self._move(0, f"*{axis},0\r", _HOMING_S)  # the first character is a guess
        elif match := re.fullmatch(rf"([+-]){axis},(\d+)", command):
            target = here + int(match[1] + match[2])
            self._move(target, f"*{axis},{target}\r")
        else:
            self._say("ER\r")


class MC600Emulator(SC300Emulator):
    def _execute(self, command: str) -> None:
        axis, here = self._axis, round(self.position())
        if command == f"Stop {axis}":
            self._move(here, f"{axis} {here},OK\r" if self.is_moving() else None)
        elif command.lower() == "hello" or command == f"SetUnit {axis},s":
            self._say("OK\r")  # a guess for SetUnit
        elif command == f"Position? {axis}":
            self._say(f"POSITION? {axis},{here},OK\r")
        elif command == f"GoHome {axis}":
            self._go(0, _HOMING_S)  # a guess: it answers like any move
        elif match := re.fullmatch(rf"GoPosition {axis},O,R,([PN]),(\d+)", command):
            self._go(here + int(match[2]) * (1 if match[1] == "P" else -1))
        else:
            self._say("E01\r")  # a guess: the codes' meanings are unknown

    def _go(self, target: int, least_s: float = 0.0) -> None:
        self._say("READY\r")
        self._move(target, f"{self._axis} {target},OK\r", least_s)


class ElliptecEmulator(StageEmulator):
    """Set `next_status` to make the next move fail with that code, which then stays latched."""

    _PULSES_PER_TURN = 143360
    _DATA_LENGTHS = (("ma", 8), ("mr", 8), ("ho", 1))

    def __init__(self, address: str = "0", sense: int = 1, speed_deg_per_s: float = 360) -> None:
        super().__init__(sense * self._PULSES_PER_TURN / 360, speed_deg_per_s)
        self._address = address
        self._latched = self.next_status = 0

    def _next_command(self) -> str | None:
        """Commands have no terminator: their two letters fix their length."""
        text = self._unread.lstrip("\r\n")
        length = 3 + dict(self._DATA_LENGTHS).get(text[1:3], 0)
        if len(text) < length:
            return None
        self._unread = text[length:]
        return text[:length]

    def _execute(self, command: str) -> None:
        address, order, data = command[0], command[1:3], command[3:]
        if address != self._address:
            return
        if self.is_moving():
            self._say_status(0x09)
        elif order == "in":
            self._say(f"{address}IN0E11400000202417010168{self._PULSES_PER_TURN:08X}\r\n")
        elif order == "gs":
            self._say_status(self._latched)
            self._latched = 0
        elif order == "gp":
            self._say(self._position_reply(round(self.position())))
        elif order == "ho":
            self._go(0)
        elif order == "ma" and re.fullmatch("[0-9A-F]{8}", data):
            self._go(int.from_bytes(bytes.fromhex(data), signed=True))
        else:
            self._say_status(0x03)

    def _go(self, target: int) -> None:
        self._latched = self.next_status or (0 if 0 <= target < self._PULSES_PER_TURN else 0x0C)
        self.next_status = 0
        if self._latched:
            self._say_status(self._latched)
        else:
            self._move(target, self._position_reply(target))

    def _position_reply(self, pulses: int) -> str:
        return f"{self._address}PO{pulses & 0xFFFFFFFF:08X}\r\n"

    def _say_status(self, code: int) -> None:
        self._say(f"{self._address}GS{code:02X}\r\n")
