"""Retakes at the operator's wish, and watchers that follow a recording."""

from dataclasses import replace

from acquisition import read_session
from acquisition.engine.orchestrator import Orchestrator
from acquisition.plans.plan import Kind
from acquisition.plans.planning import Photography, scan_plan
from acquisition.sessions.watcher import Watcher
from tests.helpers import NEARLY_ROOM, Scripted, tiny_rig

PLAN = scan_plan(NEARLY_ROOM, [0, 90], {"575-625": 5}, darks=1)


class Retaker(Watcher):
    def __init__(self, operator):
        self.operator, self.seen = operator, []

    def on_frame(self, slot, record, pixels):
        self.seen.append(record.step)
        if self.seen == [0, 1]:
            for step in 1, 2, 99:  # the others are yet to come, or do not exist
                self.operator.retake(step)

    def on_rejecting(self, slot):
        self.seen.append(f"slot {slot}")


class Broken(Watcher):
    def on_event(self, event):
        raise RuntimeError


def test_a_retake_replaces_its_frame_and_a_broken_watcher_is_dropped(tmp_path, caplog):
    watchers = [Broken(), retaker := Retaker(operator := Scripted())]
    path = tmp_path / "a.h5"
    Orchestrator(tiny_rig(), PLAN, path, operator=operator, watchers=watchers).record({})
    assert retaker.seen == [0, 1, "slot 1", 1, 2]
    assert {slot: it.step for slot, it in read_session(path).records.items()} == {0: 0, 2: 1, 3: 2}
    assert caplog.text.count("A watcher failed") == 1


def test_photographs_may_come_first_but_not_before_the_subject():
    def kinds(conditions):
        lamp = Photography("575-625", 0.1)
        plan = scan_plan(conditions, [0], {"575-625": 5}, 1, 0, lamp, photographs_first=True)
        return [step.kind for step in plan.steps]

    assert kinds(NEARLY_ROOM) == [Kind.PHOTOGRAPH, Kind.DARK, Kind.LIGHT]
    waiting = replace(NEARLY_ROOM, waits_for_subject=True)
    assert kinds(waiting) == [Kind.DARK, Kind.PHOTOGRAPH, Kind.LIGHT]
