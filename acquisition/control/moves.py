"""Time every move, so that a driver's echo of a request is never taken for a read-back.

Some drivers report the position that they were last sent, and are never busy. Their motor is then
still under way when they say that it has arrived, and all that can be done is to wait.
"""

from collections.abc import Callable
from dataclasses import dataclass

from acquisition.control import waits
from acquisition.devices import FilterWheel, RotationStage, known_echo
from acquisition.sessions.records import UNCONFIRMED

QUICKEST_MOVE_S = 0.15


@dataclass(frozen=True)
class Pace:
    """What a kind of motor can do. Distances are in slots or degrees, and none exceeds `span`."""

    name: str
    span: float
    fastest_per_s: float
    slowest_per_s: float
    start_s: float = 0.0

    def shortest_s(self, distance: float) -> float:
        return min(QUICKEST_MOVE_S, distance / self.fastest_per_s)

    def longest_s(self, distance: float) -> float:
        return self.start_s + distance / self.slowest_per_s


WHEEL = Pace("wheel", span=24, fastest_per_s=1 / QUICKEST_MOVE_S, slowest_per_s=0.5)
STAGE = Pace("stage", span=360, fastest_per_s=500.0, slowest_per_s=10.0, start_s=2.0)


class MoveTimer:
    """Sees a motor's moves out. `settle_s`, if given, is the least that any move is allowed.

    `tick` is called during every wait, and may raise. `warn` is told once what is not confirmed.
    """

    def __init__(
        self,
        motor: FilterWheel | RotationStage,
        pace: Pace,
        timeout_s: float,
        settle_s: float | None,
        tick: Callable[[], None],
        warn: Callable[[str], None],
    ) -> None:
        self._motor, self._pace, self._tick, self._warn = motor, pace, tick, warn
        self._timeout_s, self._settle_s = timeout_s, settle_s
        self._is_echo = False
        self.unfinished = 0.0
        """How far the motor may yet have to go, if a fault cut a move short before it was seen."""

    def move(
        self,
        start: Callable[[], None],
        has_arrived: Callable[[], bool],
        distance: float,
        farthest: float = 0.0,
    ) -> None:
        """Make a move of `distance` by the motor's readings, and return once it must be over.

        Where the readings are in doubt, the true distance may be anything up to `farthest`.
        """
        clock, pace = self._motor.clock, self._pace
        if not self._is_echo and (echo := known_echo(self._motor)):
            self._distrust(echo)
        self.unfinished = farthest = min(max(distance, farthest) + self.unfinished, pace.span)
        started_s = clock.now_s()
        start()
        waits.until_still(pace.name, self._motor, self._timeout_s, self._on_seeing_it_move)
        took_s = clock.now_s() - started_s
        # One that stops at once, short of its target, has stalled. The read-back reports that.
        is_too_quick = took_s < pace.shortest_s(farthest) and has_arrived()
        if is_too_quick and took_s < pace.shortest_s(distance) and not self._is_echo:
            self._distrust(f"A move ended in {took_s:.2f} s, which is too quick for a motor.")
        if self._settle_s is not None:
            waits.until_time(clock, started_s + self._settle_s, self._tick)
        elif self._is_echo or is_too_quick:
            waits.until_time(clock, started_s + pace.longest_s(farthest), self._tick)
        self.unfinished = 0.0

    def until_still(self) -> None:
        waits.until_still(self._pace.name, self._motor, self._timeout_s, self._tick)

    def _on_seeing_it_move(self) -> None:
        if not self._is_echo:
            self.unfinished = 0.0
        self._tick()

    def _distrust(self, reason: str) -> None:
        self._is_echo, name = True, self._pace.name
        allowed = (
            f"a fixed time; see [{name}] settle_s"
            if self._settle_s is None
            else f"{self._settle_s:g} s"
        )
        self._warn(
            f"{UNCONFIRMED}the {name}'s position. {reason} Each move is given {allowed}. A jam "
            "would go unnoticed."
        )
