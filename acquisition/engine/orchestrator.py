"""Carry out a plan, and record it."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from acquisition.devices import Rig
from acquisition.engine import unlit
from acquisition.engine.darks import reuse_darks
from acquisition.engine.luciferin import Luciferin, Monitoring
from acquisition.engine.run import Run
from acquisition.engine.states import State
from acquisition.engine.steering import Peaks, Steering
from acquisition.exposure.metering import Metering
from acquisition.operator import Operator
from acquisition.plans.adaptive import Limits, Planner
from acquisition.plans.plan import Kind, Plan, Timing
from acquisition.sessions.layout import require_space
from acquisition.sessions.notes import Note, Topic
from acquisition.sessions.reader import Session
from acquisition.sessions.records import Identity
from acquisition.sessions.watcher import Advisor, Watcher
from acquisition.types import HardwareError, PlanError, Progress, SessionError

SAFE = "The rig is safe."
_MOST_WAITING_SHARE = 0.5  # of an adaptive scan's time, for the plateau


@dataclass(frozen=True)
class Adapting:
    limits: Limits
    planner: Planner


@dataclass(frozen=True)
class Guidance:
    """What a run needs besides its plan. Either `adapting` or `metering` fills any open steps.

    If there are none, `metering` chooses the plan's exposures before the session is made. The darks
    of the first suitable one of the `earlier_darks` are used again. A subject that
    `loads_itself` is simulated, so the operator is not asked for it.
    """

    metering: Metering | None = None
    monitoring: Monitoring | None = None
    adapting: Adapting | None = None
    earlier_darks: Iterable[Session] = ()
    loads_itself: bool = False


class Orchestrator:
    """One run of one plan into the session at `path`.

    However a run ends, the rig is made safe and the file is closed.
    """

    def __init__(
        self,
        rig: Rig,
        plan: Plan,
        path: Path,
        *,
        timing: Timing | None = None,
        operator: Operator | None = None,
        advisor: Advisor | None = None,
        watchers: Iterable[Watcher] = (),
        progress: Progress = lambda *_: None,
        guidance: Guidance | None = None,
    ) -> None:
        for kind, name in (Kind.SPHERE, "sphere"), (Kind.PHOTOGRAPH, "lamp"):
            if name not in rig.devices() and any(step.kind is kind for step in plan.steps):
                raise PlanError(f"The plan needs a {name}, and the rig has none.")
        self._guidance, self._peaks = guidance or Guidance(), Peaks()
        watchers = [*watchers, *[self._peaks] * bool(self._guidance.adapting)]
        helpers = timing or Timing(), operator or Operator(), advisor or Advisor()
        self.run = Run(rig, plan, path, *helpers, watchers, progress)
        self._luciferin = Luciferin(self.run, self._guidance.monitoring)
        self._is_loaded = self._has_light = False

    def record(self, attachments: Mapping[str, bytes]) -> None:
        """Make a new session."""
        run, metering = self.run, self._guidance.metering

        def work() -> None:
            identity, plan = self._begin(), run.plan
            if metering and not plan.open_steps:
                require_space(run.recorder.path, metering.largest_plan(), identity, attachments)
                plan = self._metered(metering)
            run.recorder.create(plan, identity, attachments)
            served = reuse_darks(run, identity, self._guidance.earlier_darks)
            self._take_all([number for number in range(len(plan.steps)) if number not in served])

        self._carry_out(work)

    def resume(self, session: Session) -> None:
        """Take the frames that `session` lacks, and those of its frames that are damaged."""
        run, damaged = self.run, session.damaged_slots()
        intact = session.without(damaged)
        run.controller.turntable.last_move_deg = intact.next_move_deg()
        frames = {slot: session.pixels(slot) for slot in intact.records}
        run.recorder.open(intact)
        for slot, record in sorted(intact.records.items(), key=lambda item: item[1].step):
            run.learn(record, slot, frames.pop(slot))
        self._has_light = any(it.kind == Kind.LIGHT for it in session.records.values())
        was_in = any(it.kind != Kind.DARK for it in session.records.values())

        def work() -> None:
            identity = self._begin(was_in=was_in)
            if change := session.identity.change_to(identity, run.conditions.harmless_properties):
                raise SessionError(f"{session.path} cannot be resumed: {change}.")
            for slot in damaged:
                run.warn("incomplete", f"The damaged {session.describe(slot)} will be taken again.")
                run.recorder.reject(slot)
            self._take_all(intact.missing_numbers(), was_in=was_in)

        self._carry_out(work)

    def _carry_out(self, work: Callable[[], None]) -> None:
        with self.run.interruptions.listening():
            try:
                work()
            except BaseException as error:
                self.run.tell("Making the rig safe.")
                for message in self._end("stop", str(error) or type(error).__name__):
                    error.add_note(message)
                raise
            if unconfirmed := self._end("finish", "All frames were taken."):
                raise HardwareError(
                    " ".join([f"All frames are in {self.run.recorder.path}.", *unconfirmed])
                )

    def _begin(self, *, was_in: bool = False) -> Identity:
        run = self.run
        if run.plan.has_subject and not run.conditions.waits_for_subject:
            self._luciferin.note_loading(is_new=not was_in)
        # At the start a wrong port is likelier than a transient fault, so retry less often.
        identity = run.with_retries(run.connect_devices, retries=min(run.timing.retries, 2))
        run.announce(*run.advisor.on_connecting(identity, run.now_s()))
        return identity

    def _metered(self, metering: Metering) -> Plan:
        take = partial(self.run.take_metering, binning=metering.binning)
        exposures_s = metering.choose_exposures_s(take, self.run.conditions.binning)
        chosen = ", ".join(f"{time_s:g} s for {band}" for band, time_s in exposures_s.items())
        self.run.announce(f"The exposures are {chosen}.")
        return metering.replan(exposures_s)

    def _take_all(self, numbers: Sequence[int], *, was_in: bool = False) -> None:
        self._take_steps(numbers, was_in=was_in)
        if self.run.plan.open_steps:
            self._have_loaded(was_in=was_in)
            self._take_open_steps()
        self._retake_wanted(())
        unlit.retake_unlit(self.run, is_final=True)
        self._luciferin.note_reported_injection()

    def _take_steps(self, numbers: Sequence[int], *, was_in: bool = True) -> None:
        run = self.run
        for index, number in enumerate(numbers, start=1):
            if (step := run.plan.steps[number]).kind is not Kind.DARK:
                self._have_loaded(was_in=was_in)
            if step.kind is Kind.LIGHT:
                self._await_the_light()
            self._luciferin.follow(step)
            run.with_retries(partial(run.take, number))
            self._luciferin.follow(step)
            unlit.review_after(run, number)
            total = len(run.plan.steps)
            run.progress(
                "Recording", total - len(numbers) + index, total + bool(run.plan.open_steps)
            )
            self._retake_wanted(numbers[index:])

    def _take_open_steps(self) -> None:
        run, adapting, metering = self.run, self._guidance.adapting, self._guidance.metering
        if adapting:
            limits = adapting.limits
            steering = Steering(run, self._luciferin, limits, adapting.planner, self._peaks)
            self._await_the_light(steering.ends_s - (1 - _MOST_WAITING_SHARE) * limits.longest_s)
            while run.plan.open_steps:
                first = len(run.plan.steps)
                steering.choose()
                unlit.review_after(run, first - 1)
                self._take_steps(range(first, len(run.plan.steps)))
            run.progress("Recording", len(run.plan.steps), len(run.plan.steps))
        elif metering:
            self._await_the_light()
            first, steps = len(run.plan.steps), self._metered(metering).steps
            reason = "Its exposure comes from the test frames."
            notes = [Note.of(Topic.CHOSEN, run.now_s(), step, reason) for step in steps]
            run.recorder.note(*notes, Note(Topic.ENDED, run.now_s()))
            self._take_steps(range(first, len(run.plan.steps)))
        else:
            raise PlanError("The plan has open steps, and nothing to choose them.")

    def _have_loaded(self, *, was_in: bool) -> None:
        run = self.run
        if run.conditions.waits_for_subject and not self._is_loaded:
            run.with_retries(run.get_ready)
            run.enter("pause")
            to_do = "See that the subject has not moved" if was_in else "Load the subject"
            if not self._guidance.loads_itself:
                run.operator.ask(f"The camera is ready. {to_do}, close the box, press Enter.")
            self._is_loaded = True
            self._luciferin.note_loading(is_new=not was_in)

    def _await_the_light(self, until_s: float | None = None) -> None:
        if not self._has_light:
            self._has_light = True
            self._luciferin.wait_for_plateau(until_s)

    def _retake_wanted(self, coming: Sequence[int]) -> None:
        run = self.run
        while (number := run.operator.next_retake()) is not None:
            if number in range(len(run.plan.steps)) and number not in coming:
                run.log(f"The operator asked for the frame of {run.plan.steps[number]} again.")
                run.with_retries(partial(run.take, number))

    def _end(self, outcome: str, reason: str) -> list[str]:
        """Make the rig safe and close the session. Return what could not be confirmed."""
        run = self.run
        try:
            if run.state is State.IDLE:  # interrupted before any device was touched
                return []
            run.trigger("make_safe")
            unconfirmed = run.controller.make_safe()
            for message in unconfirmed or [SAFE]:
                run.log(message)
            unlit.reject_unlit(run)
            if outcome == "finish" and run.shutter.has_seen_only_darkness():
                run.doubt(
                    "the shutter. No frame shows any light from the subject. Unless that is what "
                    "you expect, the shutter may have stayed closed."
                )
            run.trigger(outcome)
            run.log(reason)
            return unconfirmed
        finally:
            run.recorder.close()
