"""Adaptive scans, with a stand-in for the planner."""

import os
import threading
from dataclasses import replace
from itertools import count

import h5py
import pytest

from acquisition import HardwareError, read_session
from acquisition.engine.orchestrator import Adapting, Orchestrator
from acquisition.engine.steering import PATIENCE_S
from acquisition.plans.plan import Kind
from acquisition.sessions import writer as session_writer
from acquisition.sessions.notes import Topic, reasons_of
from acquisition.types import SessionError
from tests.acquisition.sessions.test_kills import Disk, Killed
from tests.faulty_runs import ANGLES_DEG, LIMITS, Run, StandInPlanner, adaptive
from tests.helpers import Scripted, tiny_rig


@pytest.fixture
def path(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "fsync", lambda _: None)
    return tmp_path / "s.h5"


def lights(session):
    return [(it.band, it.angle_deg) for it in session.plan.steps if it.kind is Kind.LIGHT]


def test_every_side_is_seen_and_then_the_planner_is_followed(path):
    session = Run(path, planner=StandInPlanner()).go()
    assert lights(session)[:2] == [("675-725", 120), ("675-725", 30)]
    assert lights(session)[3:] == [("575-625", 75)] * 2
    assert [*reasons_of(session.plan, session.notes).values()][-1] == "It is a test."
    assert session.notes[-1].topic == Topic.ENDED
    assert "would add little. Nothing could have been missed." in session.notes[-1].text


def test_the_last_monitor_frame_repeats_an_early_view(path):
    session = Run(path, planner=StandInPlanner()).go()
    *earlier, last = (it for it in session.notes if it.topic == Topic.MONITOR)
    assert last.series in {it.series for it in earlier if it.step.angle_deg in ANGLES_DEG}
    assert last.time_s > max(it.started_s for it in session.records.values())


@pytest.mark.parametrize(
    ("habit", "said"), [("dies", "its process has ended"), ("raves", "not allowed"), ("hangs", "")]
)
def test_a_planner_that_fails_leaves_the_fixed_plan(path, habit, said):
    run = Run(path, planner=StandInPlanner(habit))
    session = run.go()
    assert sorted(lights(session)[2:]) == sorted((b, a) for b in LIMITS.bands for a in ANGLES_DEG)
    assert said in " ".join(run.operator.heard)
    assert "not known how bright a source could have been missed" in session.notes[-1].text
    for note in (it for it in session.notes if it.topic == Topic.CHOSEN):
        busy_s = max(it.time_s for it in session.events if it.time_s < note.time_s)
        longest_exposure_s = 5
        assert note.time_s - busy_s < longest_exposure_s + PATIENCE_S + 0.1


def test_a_planner_that_never_returns_is_left_behind(path):
    planner, never = StandInPlanner(), threading.Event()
    planner.answer = lambda _: never.wait()
    run = Run(path, planner=planner)
    assert run.go().is_complete
    assert "The planner hangs" in " ".join(run.operator.heard)
    never.set()


@pytest.mark.parametrize("longest_s", [1, 45, 60])
def test_the_time_limit_holds_but_never_costs_a_side(path, longest_s):
    plan, guidance = adaptive(None)
    adapting = Adapting(replace(LIMITS, longest_s=longest_s), StandInPlanner("dies"))
    guidance = replace(guidance, adapting=adapting)
    Orchestrator(tiny_rig(), plan, path, operator=Scripted(), guidance=guidance).record({})
    session = read_session(path)
    assert {angle_deg for _, angle_deg in lights(session)} == {*ANGLES_DEG}
    assert len(lights(session)) == 2 or 60 * session.animal_minutes <= longest_s
    assert "minutes are used" in session.notes[-1].text


def test_killed_at_any_write_it_resumes_to_a_whole_scan(path, monkeypatch):
    for limit in count(0, 7):
        path.unlink(missing_ok=True)
        monkeypatch.setattr(session_writer, "os", disk := Disk(limit, Killed(), torn=True))
        try:
            Run(path, planner=StandInPlanner()).orchestrator.record({})
        except (Killed, HardwareError):
            assert disk.left < 0
        monkeypatch.setattr(session_writer, "os", os)
        if disk.left >= 0:
            break
        earlier = read_session(path)
        Run(path, planner=StandInPlanner()).orchestrator.resume(earlier)
        session = read_session(path)
        assert session.is_complete
        assert session.plan.steps[: len(earlier.plan.steps)] == earlier.plan.steps
        assert all(
            session.records[n].started_s == it.started_s for n, it in earlier.records.items()
        )
    assert limit > 100


def test_a_damaged_note_is_refused(path):
    Run(path, planner=StandInPlanner()).go()
    with h5py.File(path, "r+") as file:
        row = file["notes"][0]
        row["time_s"] += 60
        file["notes"][0] = row
    with pytest.raises(SessionError, match="notes fail their checksum"):
        read_session(path)
