"""Scans with faults, judged against what the simulated camera truly saw.

A wait without a deadline fails an assertion in the simulated clock, so a hang cannot pass. The
tests and the soak in benchmarks/ share this.
"""

import math
from dataclasses import replace

import h5py
import numpy as np

from acquisition import HardwareError, read_session
from acquisition.engine.luciferin import Monitoring
from acquisition.engine.orchestrator import Adapting, Guidance, Orchestrator
from acquisition.engine.states import State
from acquisition.exposure.metering import Metering
from acquisition.plans.adaptive import Choice, Limits, Schedule
from acquisition.plans.plan import Kind, Step
from acquisition.plans.planning import Photography, open_plan, scan_plan
from acquisition.sessions.layout import EMPTY
from hardware_sims.clock import SimulatedClock
from hardware_sims.faults import Fault, FaultKind, Faults
from tests.helpers import NEARLY_ROOM, Scripted, tiny_rig

ANGLES_DEG = [30, 120]
LIMITS = Limits(ANGLES_DEG, [75], ["675-725", "575-625"], 300, 5, 5000)
DEVICES = ["camera", "wheel", "stage", "lamp"]
EVERY_FAULT = [
    *(Fault(kind) for kind in FaultKind if kind is not FaultKind.UNPLUGGED_PORT),
    *(Fault(FaultKind.UNPLUGGED_PORT, device=name) for name in DEVICES),
]
# A scan gets through these even if they last.
HABITS = {FaultKind.ECHOING_WHEEL, FaultKind.ECHOING_STAGE, FaultKind.BLOCKING_STAGE}
BLIND_PAIRS = {
    "wheel": {FaultKind.ECHOING_WHEEL, FaultKind.WHEEL_JAM},
    "stage": {FaultKind.ECHOING_STAGE, FaultKind.STAGE_STALL},
}


def plan_for(chosen_s):
    exposures_s = {"675-725": 5, "575-625": chosen_s.get("575-625", 5)}
    return scan_plan(NEARLY_ROOM, ANGLES_DEG, exposures_s, 1, 1, Photography("625-675", 0.1))


class StandInPlanner:
    """It proposes two frames and then none, until its `habit` sets in after `good` answers."""

    def __init__(self, habit="works", good=0):
        self.habit, self.good, self.requests = habit, good, []

    def ask(self, request):
        self.requests.append(request)

    def answer(self, timeout_s):
        habit = self.habit if len(self.requests) > self.good else "works"
        if habit == "dies":
            raise RuntimeError("its process has ended")
        if habit == "hangs":
            return None
        step = Step(Kind.LIGHT, 2.0 if habit == "works" else 999.0, "575-625", 75)
        choices = [Choice(step, "It is a test.")] * (len(self.requests) < 3 or habit != "works")
        return Schedule(choices, True, "Nothing could have been missed.")


def adaptive(planner, **options):
    """The plan and the guidance of a small adaptive scan."""
    conditions = replace(NEARLY_ROOM, waits_for_subject=True)
    plan = open_plan(conditions, 1, 5.0, Photography("625-675", 0.1).steps(ANGLES_DEG), 12)
    monitoring = Monitoring("675-725", ANGLES_DEG, 1, 65535, always=True, **options)
    return plan, Guidance(monitoring=monitoring, adapting=Adapting(LIMITS, planner))


class Run:
    def __init__(self, path, faults=(), earlier=None, planner=None, *, metered=False):
        self.path, self.earlier, self.operator = path, earlier, Scripted()
        self.faults = Faults(SimulatedClock(earlier.events[-1].time_s if earlier else 0), faults)
        self.rig = tiny_rig(self.faults)
        metering = Metering(["575-625"], ANGLES_DEG, 1, 5000, 65535, 5, plan_for)
        fixed = plan_for({}), Guidance(metering if metered else None)
        plan, guidance = adaptive(planner) if planner else fixed
        self.orchestrator = Orchestrator(
            self.rig, plan, path, operator=self.operator, guidance=guidance
        )
        self.error, self.beyond_seeing, self.unlit_slots = None, None, set()

    def on_entering(self, state, act):
        trigger, pending = self.orchestrator.run.trigger, [act]

        def watched(name):
            trigger(name)
            if self.orchestrator.run.state is State.PAUSED:
                self.operator.resume()
            if self.orchestrator.run.state is state and pending:
                pending.pop()()

        self.orchestrator.run.trigger = watched
        return pending

    def go(self):
        try:
            if self.earlier:
                self.orchestrator.resume(self.earlier)
            else:
                self.orchestrator.record({})
        except (HardwareError, KeyboardInterrupt) as error:
            self.error = error
        self.assert_safe_or_says_so()
        return self.assert_no_wrong_or_lost_frame() if self.path.exists() else None

    def assert_safe_or_says_so(self):
        rig, said = self.rig, " ".join([str(self.error), *getattr(self.error, "__notes__", [])])
        assert not rig.camera.shutter_open or "Could not confirm closing the shutter" in said
        is_turning = rig.stage.position(math.inf) != rig.stage.position()
        assert not is_turning or "Could not confirm stopping the stage" in said
        assert not rig.lamp.level or "Could not confirm switching the lamp off" in said
        assert not any(device.connected for device in rig.devices().values())
        assert self.orchestrator.run.state in {State.FINISHED, State.STOPPED}

    def assert_no_wrong_or_lost_frame(self):
        session, old = read_session(self.path), self.earlier.records if self.earlier else {}
        shots = {shot.started_s: shot for shot in self.rig.camera.shots}
        for slot in session.records.keys() - old.keys():
            record = session.records[slot]
            step, shot = session.plan.steps[record.step], shots[record.started_s]
            # It is read only before and after, and may have cooled a little since its peak.
            assert shot.warmest_c <= 0.5 * math.exp(step.exposure_s / 240)
            if shot.shown != (set() if step.kind is Kind.DARK else {(step.band, step.angle_deg)}):
                self.assert_beyond_seeing_and_warned_of(session, slot, shot)
            # The limit is 10 counts and 1% of the spot. A lamp drowns any leak.
            assert shot.leak_counts < 70 or step.kind is Kind.PHOTOGRAPH
        steps = [record.step for record in session.records.values()]
        assert len(set(steps)) == len(steps)
        given_up = old.keys() - session.records.keys()
        assert not given_up or "Testing the shutter" in " ".join(self.operator.heard)
        assert session.damaged_slots() == []
        assert self.error or session.is_complete
        seen_deg = {step.angle_deg for step in session.plan.steps if step.kind is Kind.LIGHT}
        assert self.error or seen_deg >= {*ANGLES_DEG}
        assert session.events[-1].state in {"finished", "stopped"}

        # While there are spare slots, every frame that was read out is in the file.
        with h5py.File(self.path) as file:
            flags, started_s = file["done"][:], file["records"]["started_s"]
        if (flags == EMPTY).any() and not self.earlier and steps:
            states = [event.state for event in session.events]
            unstored = {time_s for time_s in shots if time_s >= started_s[0]} - set(started_s)
            # A reconnected camera takes a test frame, and a test of the shutter takes two.
            assert len(unstored) < states.count("connecting") + 2 * states.count("metering")
            assert sum(bool(shots[at_s].shown) for at_s in unstored) <= states.count("metering")
        return session

    def assert_beyond_seeing_and_warned_of(self, session, slot, shot):
        """No reading shows the jam of a motor that echoes, or a shutter that never once opened."""
        if not shot.shown and not any(each.shown for each in self.good_glows(session)):
            self.beyond_seeing = "the shutter never opened"
            self.unlit_slots.add(slot)
            assert self.error or "Not confirmed: the shutter" in " ".join(session.unconfirmed())
            return
        self.beyond_seeing = "an echoing motor jammed"
        had = {kind for kind in FaultKind if self.faults.spans_s(kind, 0, math.inf)}
        blind = [name for name, pair in BLIND_PAIRS.items() if pair <= had]
        assert any(f"the {name}'s position" in " ".join(session.unconfirmed()) for name in blind)

    def good_glows(self, session):
        steps = session.plan.steps
        records = [r for r in session.records.values() if steps[r.step].kind is not Kind.PHOTOGRAPH]
        started_s = {record.started_s for record in records}
        return [shot for shot in self.rig.camera.shots if shot.started_s in started_s]


def random_faults(seed):
    """One to four, beginning anywhere in the scan or before it."""
    random = np.random.default_rng(seed)

    def drawn(fault):
        lasts_s = math.inf if random.random() < 0.2 else 10 ** random.uniform(-1, 2)
        if fault.kind in HABITS and random.random() < 0.7:
            return fault  # as in life, where it is the driver's nature
        after_frame, delay_s = random.integers(9), random.uniform(0, 12)
        return replace(fault, after_frame=after_frame, delay_s=delay_s, lasts_s=lasts_s)

    return [
        drawn(EVERY_FAULT[random.integers(len(EVERY_FAULT))]) for _ in range(random.integers(1, 5))
    ]


def random_planner(seed):
    """A third of the scans are adaptive, and most of their planners fail sooner or later."""
    random = np.random.default_rng([seed, 1])
    planner = StandInPlanner(random.choice(["works", "hangs", "dies", "raves"]), random.integers(3))
    return planner if random.random() < 1 / 3 else None


def random_scan(path, seed):
    """Scan with random faults, resume if that stops it, and say how it ended.

    Raises `AssertionError` for a frame that is wrong without a warning, lost or hung.
    """
    run = Run(path, random_faults(seed), planner=random_planner(seed))
    session = run.go()
    if session and not session.is_complete:
        resumed = Run(path, earlier=session, planner=random_planner(seed)).go()
        assert resumed.is_complete
        if run.unlit_slots:
            assert not any(resumed.records.get(n) == session.records[n] for n in run.unlit_slots)
            return "stopped"
    if run.beyond_seeing:
        return f"wrong frames with a warning: {run.beyond_seeing}"
    has_warned = any(hasattr(message, "code") for message in run.operator.heard)
    return "stopped" if run.error else "recovered" if has_warned else "untouched"
