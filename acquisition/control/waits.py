"""Wait for devices, always under a deadline. `on_poll` is called at every poll, and may raise."""

from collections.abc import Callable

from acquisition.clock import Clock
from acquisition.devices import Camera, FilterWheel, RotationStage
from acquisition.plans.plan import Conditions
from acquisition.types import HardwareError, LastingError

# Some controllers lock up when they are polled hard.
_FIRST_MOTION_POLL_S, _SLOWEST_MOTION_POLL_S = 0.02, 0.25
_TEMPERATURE_POLL_S = 2.0


def until_time(clock: Clock, ends_s: float, on_poll: Callable[[], None]) -> None:
    while (left_s := ends_s - clock.now_s()) > 1e-3:
        on_poll()
        clock.sleep(min(left_s, 0.5))


def until_still(
    name: str, motor: FilterWheel | RotationStage, timeout_s: float, on_poll: Callable[[], None]
) -> None:
    ends_s, poll_s = motor.clock.now_s() + timeout_s, _FIRST_MOTION_POLL_S
    while motor.is_moving():
        if motor.clock.now_s() >= ends_s:
            raise HardwareError(f"The {name} was still moving after {timeout_s:g} s.")
        on_poll()
        motor.clock.sleep(poll_s)
        poll_s = min(2 * poll_s, _SLOWEST_MOTION_POLL_S)


def until_cold(
    camera: Camera, conditions: Conditions, timeout_s: float, on_poll: Callable[[float], None]
) -> None:
    """Cameras have no common "locked" signal, so stability is judged from repeated readings."""
    started_s = unsteady_s = camera.clock.now_s()
    while True:
        temperature_c, now_s = camera.temperature_c(), camera.clock.now_s()
        if not conditions.is_cold(temperature_c):
            unsteady_s = now_s
        elif now_s - unsteady_s >= conditions.stable_for_s:
            return
        if now_s - started_s >= timeout_s:
            raise LastingError(
                f"The camera did not settle at {conditions.temperature_c:g} °C in {timeout_s:g} s; "
                f"it is at {temperature_c:.1f} °C."
            )
        on_poll(conditions.off_setpoint_c(temperature_c))
        camera.clock.sleep(_TEMPERATURE_POLL_S)


def until_steady(stage: RotationStage, timeout_s: float, on_poll: Callable[[], None]) -> float:
    """Return the angle once it stops changing. A controller may report homing done too soon."""
    ends_s = stage.clock.now_s() + timeout_s
    until_still("stage", stage, timeout_s, on_poll)
    earlier_deg = None
    while (angle_deg := stage.angle_deg()) != earlier_deg:
        if stage.clock.now_s() >= ends_s:
            raise HardwareError(f"The stage was still moving after {timeout_s:g} s.")
        on_poll()
        stage.clock.sleep(_SLOWEST_MOTION_POLL_S)
        earlier_deg = angle_deg
    return angle_deg
