"""Turn the stage, without trusting a count that it may have lost."""

from collections.abc import Callable

from acquisition import waits
from acquisition.devices import RotationStage
from acquisition.operator import Operator
from acquisition.plan import Conditions
from acquisition.read_back import is_at


class Turntable:
    """A stepper's controller that loses power goes on reporting angles, from a new zero.

    So its reading must lie within `last_move_deg`, the ends of the last move that it was given.
    """

    def __init__(
        self,
        stage: RotationStage,
        conditions: Conditions,
        operator: Operator,
        timeout_s: float,
        tick: Callable[[], None],
    ) -> None:
        self._stage, self._conditions, self._operator = stage, conditions, operator
        self._timeout_s, self._tick = timeout_s, tick
        self.is_homed = False
        self.last_move_deg: tuple[float, float] | None = None

    def turn_to(self, angle_deg: float) -> None:
        stage = self._stage
        here_deg = self._trusted_angle_deg()
        if not is_at(angle_deg, here_deg, self._conditions):
            self.last_move_deg = here_deg, angle_deg
            stage.turn_to(angle_deg)
        waits.until_still("stage", stage, self._timeout_s, self._tick)
        if is_at(angle_deg, stage.angle_deg(), self._conditions):
            self.last_move_deg = angle_deg, angle_deg

    def _trusted_angle_deg(self) -> float:
        stage = self._stage
        here_deg = stage.angle_deg()
        is_lost = not self._is_plausible(here_deg) and not stage.senses_its_angle()
        if self._conditions.home_stage and (is_lost or not self.is_homed):
            self.is_homed = False
            stage.home()
            here_deg = waits.until_steady(stage, self._timeout_s, self._tick)
            self.is_homed = True
        elif is_lost:
            self._operator.ask(
                f"The stage reads {here_deg:.1f} degrees, where it was not sent, so it may "
                "have lost its count. Make sure the subject is at that angle, then press Enter."
            )
        self.last_move_deg = here_deg, here_deg
        return here_deg

    def _is_plausible(self, here_deg: float) -> bool:
        if self.last_move_deg is None:
            return True
        if any(is_at(end_deg, here_deg, self._conditions) for end_deg in self.last_move_deg):
            return True
        low_deg, high_deg = sorted(self.last_move_deg)
        return here_deg != 0 and (here_deg - low_deg) % 360 < high_deg - low_deg
