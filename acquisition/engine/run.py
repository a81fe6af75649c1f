"""The state machine of one run, and the frames that it takes."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import TypeVar

from transitions import Machine

from acquisition.control import waits
from acquisition.control.controller import RigController
from acquisition.control.read_back import merge_read_backs, read_back, require_as_planned
from acquisition.devices import Rig
from acquisition.engine.interruptions import Interruptions
from acquisition.engine.states import TRANSITIONS, State
from acquisition.exposure.leak import LeakDetector
from acquisition.exposure.shutter import ShutterMonitor
from acquisition.operator import Operator
from acquisition.plans.plan import Kind, Plan, Step, Timing
from acquisition.sessions.recorder import Recorder
from acquisition.sessions.records import UNCONFIRMED, Event, FrameRecord, Identity
from acquisition.sessions.watcher import Advisor, Watcher
from acquisition.types import HardwareError, LastingError, Notice, Pixels, Progress

_T = TypeVar("_T")


class Run:
    """The table in `states` only decides what may come next.

    Devices are driven from these methods, never from callbacks, because `transitions` does not undo
    a change whose callback fails.
    """

    state: State
    trigger: Callable[[str], bool]

    def __init__(
        self,
        rig: Rig,
        plan: Plan,
        path: Path,
        timing: Timing,
        operator: Operator,
        advisor: Advisor,
        watchers: Iterable[Watcher],
        progress: Progress,
    ) -> None:
        self.conditions, self.timing, self.operator = plan.conditions, timing, operator
        self.advisor, self.progress = advisor, progress
        self.interruptions = Interruptions(operator)
        on_poll = self.interruptions.raise_if_aborted
        self.controller = RigController(rig, plan.conditions, timing, operator, on_poll, self.doubt)
        self.recorder = Recorder(path, plan, watchers)
        self.shutter = ShutterMonitor()
        self._leaks = LeakDetector(plan.conditions.leak_counts)
        self._metering_leaks = defaultdict[int, LeakDetector](
            partial(LeakDetector, plan.conditions.leak_counts)
        )
        table = [list(row) for row in TRANSITIONS]
        Machine(self, states=State, transitions=table, initial=State.IDLE, auto_transitions=False)

    @property
    def plan(self) -> Plan:
        return self.recorder.plan

    def now_s(self) -> float:
        return self.controller.rig.camera.clock.now_s()

    def wait_until(self, ends_s: float) -> None:
        clock = self.controller.rig.camera.clock
        waits.until_time(clock, ends_s, self.interruptions.raise_if_aborted)

    # Getting ready, and recovering

    def connect_devices(self) -> Identity:
        self.enter("connect")
        return self.controller.connect()

    def get_ready(self) -> None:
        """After connecting, or after a fault, bring the camera to its setpoint."""
        if self.state is State.RECOVERING:
            self.connect_devices()
        if self.state is State.CONNECTING:
            self.enter("cool")
            self.controller.cool(self.progress)

    def with_retries(self, work: Callable[[], _T], retries: int | None = None) -> _T:
        """Call `work`, and retry after each fault that is not permanent."""
        failures = 0
        while True:
            try:
                return work()
            except LastingError:
                raise
            except HardwareError as fault:
                if failures == (self.timing.retries if retries is None else retries):
                    raise LastingError(f"{fault} Giving up after try {failures + 1}.") from fault
                self.enter("recover", str(fault))
                self.tell(Notice("fault", f"{fault} Trying again."))
            # Reconnecting can warm a camera, so the first retry does not reconnect.
            self.controller.recover(self.timing.retry_wait_s * 2**failures, reconnect=failures > 0)
            failures += 1

    # Frames

    def take(self, number: int) -> None:
        """Try once to take and store the frame of that step."""
        step = self.plan.steps[number]
        is_dark = step.kind is Kind.DARK
        self.prepare_frame(step, self.conditions.binning, "take_dark" if is_dark else "expose")
        record = self._checked_read_back(number, step)
        with self.interruptions.mid_frame():
            pixels = self.controller.expose(step.exposure_s, open_shutter=not is_dark)
            is_good = False
            try:
                record = merge_read_backs(record, self._read_again(number, step), self.conditions)
                require_as_planned(record, step, self.conditions)
                self._leaks.judge(step, pixels)
                is_good = True
            finally:
                # Even a rejected frame is stored, because the scan may never be repeatable.
                slot = self.recorder.add_frame(pixels, record, good=is_good)
        self.shutter.learn(number, step, slot, pixels, record.sphere_nw_per_mm2)
        self.announce(*self.advisor.on_frame(step, pixels))

    def learn(self, record: FrameRecord, slot: int, pixels: Pixels) -> None:
        """Take account of a stored frame that this run did not take."""
        self._leaks.learn(step := self.plan.steps[record.step], pixels)
        self.shutter.learn(record.step, step, slot, pixels, record.sphere_nw_per_mm2)

    def take_metering(self, step: Step, binning: int) -> Pixels:
        """A frame that is not stored, with retries. Darks of its binning show any leak."""

        def once() -> Pixels:
            is_dark = step.kind is Kind.DARK
            self.prepare_frame(step, binning, "take_dark" if is_dark else "meter")
            pixels = self.take_unrecorded(step, open_shutter=not is_dark)
            self._metering_leaks[binning].judge(step, pixels)
            return pixels

        return self.with_retries(once)

    def take_unrecorded(self, step: Step, *, open_shutter: bool) -> Pixels:
        self._checked_read_back(-1, step)
        pixels = self.controller.expose(step.exposure_s, open_shutter=open_shutter)
        self._checked_read_back(-1, step)
        return pixels

    def prepare_frame(self, step: Step, binning: int, trigger: str) -> None:
        """Set every device for a frame, ending in the state that takes it."""
        self.get_ready()
        self._set_devices(step)
        self.controller.set_binning(binning)
        while self.operator.is_paused:
            self.enter("pause")
            self.tell("Paused, with the shutter closed and nothing moving.")
            self.interruptions.wait_while_paused(self.timing.pause_timeout_s)
            self._set_devices(step)
        self.enter(trigger, f"{step.exposure_s:g} s.")

    def _set_devices(self, step: Step) -> None:
        self.enter("set_lights", f"For {step}.")
        self.controller.set_lights(step)
        if step.angle_deg is not None:
            self.enter("rotate")
            self.controller.turntable.turn_to(step.angle_deg)
        if step.band is not None:
            self.enter("select_filter")
            self.controller.select_filter(step.band)

    def _checked_read_back(self, number: int, step: Step) -> FrameRecord:
        read = read_back(self.controller.rig, self.conditions, number, step)
        require_as_planned(read, step, self.conditions)
        return read

    def _read_again(self, number: int, step: Step) -> FrameRecord:
        """One garbled reply must not cost a finished exposure."""
        try:
            return read_back(self.controller.rig, self.conditions, number, step)
        except HardwareError as fault:
            self.log(f"{fault} Asking again.")
            return read_back(self.controller.rig, self.conditions, number, step)

    # States and messages

    def enter(self, trigger: str, message: str = "") -> None:
        self.trigger(trigger)
        self.log(message)
        self.interruptions.raise_if_aborted()

    def doubt(self, what: str) -> None:
        self.warn("unconfirmed", UNCONFIRMED + what)

    def warn(self, code: str, text: str) -> None:
        self.announce(Notice(code, text))

    def announce(self, *messages: str) -> None:
        for message in messages:
            self.log(message)
            self.tell(message)

    def tell(self, message: str) -> None:
        with suppress(OSError):  # a closed terminal or pipe must not end a run
            self.operator.tell(message)

    def log(self, message: str) -> None:
        self.recorder.log(Event(self.now_s(), self.state.value, message))
