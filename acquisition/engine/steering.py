"""Choose the steps of an adaptive scan: a quick look, and then what its planner proposes."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import TypeVar

from acquisition.clock import SystemClock
from acquisition.engine.luciferin import Luciferin
from acquisition.engine.run import Run
from acquisition.exposure.metering import peak_counts_per_s, standard_exposure_s
from acquisition.plans.adaptive import (
    Choice,
    Limits,
    Planner,
    Request,
    Schedule,
    cost_s,
    next_fixed_step,
)
from acquisition.plans.plan import Kind, Step
from acquisition.sessions.notes import Note, Topic
from acquisition.sessions.records import FrameRecord
from acquisition.sessions.watcher import SessionSoFar, Watcher
from acquisition.types import Pixels

PATIENCE_S = 1.5  # the longest that the rig waits for a proposal
_GIVE_UP_S, _POLL_S = 120.0, 1.0
_RESERVE_S, _LEAST_EXPOSURE_S = 10.0, 5.0
_T = TypeVar("_T")


class Peaks(Watcher):
    """The brightest counts per second of each band and angle so far."""

    def __init__(self) -> None:
        self.counts_per_s: dict[tuple[str | None, float | None], float] = {}
        self._steps: list[Step] = []

    def on_opening(self, session: SessionSoFar) -> None:
        self._steps = [*session.plan.steps]
        for slot, record in session.records.items():
            self.on_frame(slot, record, session.pixels(slot))

    def on_notes(self, notes: Sequence[Note]) -> None:
        self._steps += [note.step for note in notes if note.topic == Topic.CHOSEN]

    def on_frame(self, slot: int, record: FrameRecord, pixels: Pixels) -> None:
        if (step := self._steps[record.step]).kind is Kind.LIGHT:
            self.counts_per_s[step.band, step.angle_deg] = peak_counts_per_s(step, pixels)


class Steering:
    """The planner works one frame behind, so that the rig does not wait for it.

    Each answer is a whole schedule. The rig follows the latest, and the fixed plan if it has none.
    """

    def __init__(
        self, run: Run, luciferin: Luciferin, limits: Limits, planner: Planner, peaks: Peaks
    ) -> None:
        self._run, self._luciferin, self._limits, self._peaks = run, luciferin, limits, peaks
        self._planner: Planner | None = planner
        self._schedule: Schedule | None = None
        self._asked: tuple[int, float] | None = None  # after that many chosen steps, and when
        self._began_s = run.now_s(), time.monotonic()  # the planner's present work

    @property
    def ends_s(self) -> float:
        return (self._luciferin.loaded_s or 0) + self._limits.longest_s - _RESERVE_S

    def choose(self) -> None:
        """Note the next step, or else why there is none."""
        run, chosen = self._run, self._chosen
        is_looking = len(chosen) < len({*self._limits.sides_deg})
        choice = self._quick_look(chosen) if is_looking else self._next(chosen)
        if isinstance(choice, str):
            self._luciferin.look_back(self.ends_s + _RESERVE_S / 2)
            run.recorder.note(Note(Topic.ENDED, run.now_s(), choice))
            run.announce(choice)
            return
        run.recorder.note(Note.of(Topic.CHOSEN, run.now_s(), choice.step, choice.reason))
        if not is_looking and self._planner and self._asked is None:
            self._guarded(
                partial(self._planner.ask, Request(self._limits, run.now_s(), self.ends_s))
            )
            self._asked = len(chosen) + 1, run.now_s()

    @property
    def _chosen(self) -> list[Step]:
        return [note.step for note in self._run.recorder.notes if note.topic == Topic.CHOSEN]

    def _quick_look(self, chosen: Sequence[Step]) -> Choice:
        """Every side is seen, however little time is left."""
        limits, here_deg = self._limits, self._run.plan.steps[-1].angle_deg or 0
        unseen = {*limits.sides_deg} - {step.angle_deg for step in chosen}
        angle_deg = min(sorted(unseen), key=lambda it: abs(it - here_deg))
        ideal_s = limits.target_counts / self._luciferin.look(angle_deg)
        step = Step(
            Kind.LIGHT,
            standard_exposure_s(ideal_s, limits.quick_look_s),
            limits.bands[0],
            angle_deg,
        )
        return Choice(step, "A quick look at each side comes first.")

    def _next(self, chosen: Sequence[Step]) -> Choice | str:
        self._collect(chosen)
        run, schedule = self._run, self._schedule
        left_s, choice = self.ends_s - run.now_s(), None
        if schedule and schedule.choices:
            choice, self._schedule = (
                schedule.choices[0],
                replace(schedule, choices=schedule.choices[1:]),
            )
        elif not schedule and (
            step := next_fixed_step(self._limits, chosen, self._peaks.counts_per_s, left_s)
        ):
            why = "The planner is still at work" if self._planner else "There is no planner"
            choice = Choice(step, f"{why}, so this is the next band of the brightest side.")
        if choice and run.plan.open_steps > 1:
            step = choice.step
            spare_s = left_s - cost_s(chosen[-1], step, run.conditions)
            exposure_s = step.exposure_s if spare_s >= 0 else int(step.exposure_s + spare_s)
            if spare_s >= 0 or exposure_s >= _LEAST_EXPOSURE_S:
                return replace(choice, step=replace(step, exposure_s=float(exposure_s)))
        return self._ending(is_cut_short=choice is not None)

    def _ending(self, *, is_cut_short: bool) -> str:
        schedule, why = self._schedule, "every side has been seen in every band"
        if is_cut_short and self._run.plan.open_steps <= 1:
            why = "the session is full"
        elif is_cut_short or (schedule and not schedule.is_enough):
            why = f"the animal's {self._limits.longest_s / 60:g} minutes are used"
        elif schedule:
            why = "more frames would add little"
        unknown = "Without the planner, it is not known how bright a source could have been missed."
        return f"The scan ends, because {why}. {schedule.detection_limit if schedule else unknown}"

    def _collect(self, chosen: Sequence[Step]) -> None:
        """Take the planner's answer, if that is ready or nearly so."""
        if self._planner is None or self._asked is None:
            return
        run, (asked_after, asked_s) = self._run, self._asked
        # A simulated rig skips its exposures, so its planner is given their time here.
        rig_s, real_s = self._began_s
        ends_s = max(real_s + min(run.now_s() - rig_s, _GIVE_UP_S), time.monotonic()) + PATIENCE_S
        waited_from_s, answer = run.now_s(), None
        # It is asked in short waits, between which the operator can stop the scan.
        for _ in range(math.ceil((ends_s - time.monotonic()) / _POLL_S)):
            if answer or not self._planner or (left_s := ends_s - time.monotonic()) <= 0:
                break
            run.interruptions.raise_if_aborted()
            answer = self._guarded(partial(self._planner.answer, min(_POLL_S, left_s)))
        run.wait_until(min(rig_s + time.monotonic() - real_s, waited_from_s + PATIENCE_S))
        if answer:
            self._accept(answer, chosen[asked_after:])
        elif self._planner and run.now_s() - asked_s > _GIVE_UP_S:
            self._give_up(f"has not answered for {run.now_s() - asked_s:.0f} s")

    def _accept(self, answer: Schedule, taken_since: Sequence[Step]) -> None:
        if refused := [it.step for it in answer.choices if not self._limits.allow(it.step)]:
            self._give_up(
                f"proposed {refused[0].exposure_s:g} s of {refused[0]}, which is not allowed"
            )
            return
        seen = {(step.band, step.angle_deg) for step in taken_since}
        choices = [it for it in answer.choices if (it.step.band, it.step.angle_deg) not in seen]
        self._schedule, self._asked = replace(answer, choices=choices), None
        self._began_s = self._run.now_s(), time.monotonic()

    def _guarded(self, call: Callable[[], _T]) -> _T | None:
        """Whatever goes wrong in the planner must not end the scan."""
        try:
            return SystemClock().within(PATIENCE_S, call)
        except TimeoutError:
            self._give_up("hangs")
        except Exception as error:
            self._give_up(f"failed ({error})")
        return None

    def _give_up(self, what: str) -> None:
        self._planner = self._schedule = None
        self._run.warn("planner", f"The planner {what}. The scan goes on with a fixed plan.")
