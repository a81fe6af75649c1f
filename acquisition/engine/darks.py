"""Copy the day's dark frames into a new session, once a new dark shows that they still hold."""

from collections.abc import Iterable
from dataclasses import replace

from acquisition.engine.run import Run
from acquisition.exposure.earlier_darks import change_since, check_exposure_s, reusable_slots
from acquisition.plans.plan import Kind, Step
from acquisition.sessions.reader import Session
from acquisition.sessions.records import Identity
from acquisition.types import Pixels, SessionError


def reuse_darks(run: Run, identity: Identity, sessions: Iterable[Session]) -> set[int]:
    """Return the steps that the first suitable one of the `sessions` has now served."""
    for earlier in sessions:
        if slots := reusable_slots(earlier, run.plan, identity, run.now_s()):
            try:
                frames = {number: earlier.pixels(slot) for number, slot in slots.items()}
            except SessionError:
                continue
            if change := _change(run, frames):
                run.announce(f"New darks are taken, because {change} since {earlier.path.name}.")
                return set()
            # A resumed run learns from the records where the stage stood.
            angle_deg = run.with_retries(lambda: _angle_deg(run))
            for number, slot in slots.items():
                record = replace(earlier.records[slot], step=number, angle_deg=angle_deg)
                own = run.recorder.add_frame(frames[number], record, good=True)
                run.learn(record, own, frames[number])
            run.announce(f"The darks of {earlier.path.name} still hold, and are used again.")
            return set(slots)
    return set()


def _change(run: Run, frames: dict[int, Pixels]) -> str | None:
    darks: dict[float, list[Pixels]] = {}
    for number, pixels in frames.items():
        darks.setdefault(run.plan.steps[number].exposure_s, []).append(pixels)
    new = run.take_metering(Step(Kind.DARK, check_exposure_s(darks)), run.conditions.binning)
    return change_since(darks, new)


def _angle_deg(run: Run) -> float:
    run.get_ready()
    return run.controller.rig.stage.angle_deg()
