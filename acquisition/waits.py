"""Wait for devices, always under a deadline."""

from collections.abc import Callable

from acquisition.clock import Clock
from acquisition.devices import Camera
from acquisition.plan import Conditions
from acquisition.types import HardwareError, Progress

# Some controllers lock up when they are polled hard.
_MOTION_POLL_S = 0.2
_TEMPERATURE_POLL_S = 5.0


def until_still(name: str, is_moving: Callable[[], bool], timeout_s: float, clock: Clock) -> None:
    deadline_s = clock.now_s() + timeout_s
    while is_moving():
        if clock.now_s() >= deadline_s:
            raise HardwareError(f"The {name} was still moving after {timeout_s:g} s.")
        clock.sleep(_MOTION_POLL_S)


def until_cold(camera: Camera, conditions: Conditions, clock: Clock, progress: Progress) -> None:
    """Cameras have no common "locked" signal, so stability is judged from repeated readings."""
    setpoint_c = conditions.temperature_c
    started_s = unsteady_s = clock.now_s()
    degrees = round(abs(camera.temperature_c() - setpoint_c)) + 1
    while True:
        temperature_c, now_s = camera.temperature_c(), clock.now_s()
        gap_c = abs(temperature_c - setpoint_c)
        if not gap_c <= conditions.temperature_tolerance_c:
            unsteady_s = now_s
        elif now_s - unsteady_s >= conditions.stable_for_s:
            progress("Cooling", degrees, degrees)
            return
        if now_s - started_s >= conditions.cooling_timeout_s:
            raise HardwareError(
                f"The camera did not settle at {setpoint_c:g} °C in "
                f"{conditions.cooling_timeout_s:g} s; it is at {temperature_c:.1f} °C."
            )
        progress("Cooling", max(degrees - 1 - round(gap_c), 0), degrees)
        clock.sleep(_TEMPERATURE_POLL_S)
