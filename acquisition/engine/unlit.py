"""Take a frame again if it is dark although the others imply that it should show light."""

from contextlib import suppress
from functools import partial

from acquisition.engine.run import Run
from acquisition.exposure.shutter import SURE_LIMITS, Suspect, shows_light, view_of
from acquisition.plans.plan import Kind, Step
from acquisition.types import HardwareError, LastingError


def review_after(run: Run, number: int) -> None:
    """Retake unlit frames before the stage turns, and before the lamp excites afterglow."""
    step, *later = run.plan.steps[number : number + 2]
    if later and view_of(step) != view_of(later[0]):
        retake_unlit(run, is_final=later[0].kind is Kind.PHOTOGRAPH)


def retake_unlit(run: Run, *, is_final: bool) -> None:
    while suspects := _suspects(run, is_final=is_final):
        step = run.plan.steps[suspects[0].number]
        run.warn(
            "shutter", f"The frame of {step} is dark, unlike its neighbours. Testing the shutter."
        )
        run.with_retries(partial(_retake, run, suspects[0], step))


def reject_unlit(run: Run) -> None:
    """Leave any that remain for a resumed run to take."""
    for suspect in _suspects(run, is_final=True):
        with suppress(LastingError):
            _reject(run, suspect.number)


def _suspects(run: Run, *, is_final: bool) -> list[Suspect]:
    return run.shutter.suspects(is_final=is_final) if run.timing.retake_unlit else []


def _retake(run: Run, suspect: Suspect, step: Step) -> None:
    """Accept a frame as truly dark only if the shutter opens just before and just after it."""
    _test_shutter(run, suspect.control)
    is_sure = suspect.expected >= SURE_LIMITS
    for _ in range(2 if is_sure else 1):
        _reject(run, suspect.number)
        run.take(suspect.number)
        if run.shutter.is_lit(suspect.number):
            run.warn(
                "shutter", f"The shutter had stayed closed. The frame of {step} was taken again."
            )
            return
        _test_shutter(run, suspect.control)
    run.shutter.settle(suspect.number)
    still = f"The frame of {step} is still dark, though the shutter opens."
    if is_sure:
        run.doubt(f"a frame without light. {still} Check its filter.")
    else:
        run.warn("shutter", still)


def _reject(run: Run, number: int) -> None:
    if (slot := run.shutter.forget(number)) is not None:
        run.recorder.reject(slot)


def _test_shutter(run: Run, control: Step) -> None:
    run.prepare_frame(control, run.conditions.binning, "meter")
    dark = run.take_unrecorded(control, open_shutter=False)
    if not shows_light(run.take_unrecorded(control, open_shutter=True), dark):
        raise HardwareError(f"The shutter does not open: {control} gave light, and now none.")
