import signal
import threading
import time
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from transitions import MachineError

from acquisition import HardwareError, read_session
from acquisition.clock import SystemClock
from acquisition.control.watchdog import with_watchdog
from acquisition.engine.orchestrator import Guidance, Orchestrator
from acquisition.engine.states import _AT_WORK, TRANSITIONS, State
from acquisition.exposure.metering import Metering
from acquisition.plans.plan import Kind, Plan, Timing
from acquisition.plans.planning import Photography, duration_s, scan_plan, sphere_plan
from acquisition.types import PlanError
from hardware_sims.scenes import SphereScene
from tests.helpers import (
    CONDITIONS,
    ROOT,
    Scripted,
    assert_safe,
    before_call,
    fail,
    small_rig,
    tiny_rig,
)

PLAN = scan_plan(CONDITIONS, [0, 133.3333], {"675-725": 5, "575-625": 20}, darks=2)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "s.h5"


def test_a_scan_records_what_the_devices_report(path):
    rig = small_rig()
    orchestrator = Orchestrator(rig, PLAN, path)
    orchestrator.record({"note": b"kept"})
    session = read_session(path)

    records = list(session.records.values())
    assert [(r.kind, r.exposure_s) for r in records[:4]] == [("dark", s) for s in (5, 5, 20, 20)]
    assert [(r.band, r.filter_slot, r.angle_deg, r.exposure_s) for r in records[4:]] == [
        ("675-725", 3, 0, 5),
        ("575-625", 1, 0, 20),
        ("675-725", 3, 133.33375, 5),  # the stage's nearest step, not the angle asked for
        ("575-625", 1, 133.33375, 20),
    ]
    assert all(0 < record.temperature_c + 110 <= 0.5 for record in records)
    assert session.pixels(4).mean() > session.pixels(0).mean() + 0.5
    assert (session.plan, session.attachments) == (PLAN, {"note": b"kept"})
    took_s = session.events[-1].time_s - records[0].started_s
    assert duration_s(PLAN.steps, CONDITIONS) == pytest.approx(took_s, rel=0.1)

    darks = ["setting lights", "taking dark"] * 4
    views = ["setting lights", "rotating", "selecting filter", "exposing"] * 4
    states = ["connecting", "cooling", *darks, *views, "making safe", "finished"]
    assert [event.state for event in session.events] == states
    assert orchestrator.run.state is State.FINISHED
    assert_safe(rig)


def test_the_table_forbids_exposing_before_cooling(path):
    orchestrator = Orchestrator(small_rig(), PLAN, path)
    orchestrator.run.trigger("connect")
    with pytest.raises(MachineError):
        orchestrator.run.trigger("expose")


def diagram():
    """The table as a Mermaid flowchart, for the manual."""
    lines = ["flowchart TD", '    AT_WORK(["any state from connecting to recovering"])']
    lines += [f'    {state.name}["{state}"]' for state in State]
    for trigger, sources, destination in TRANSITIONS:
        names = ["AT_WORK"] if sources is _AT_WORK else [state.name for state in sources]
        lines += [f"    {name} -->|{trigger}| {destination.name}" for name in names]
    return "\n".join(lines)


def test_the_manuals_diagram_is_that_of_the_table():
    assert diagram() in (ROOT / "CONTRIBUTING.md").read_text("utf-8")


def test_a_sphere_run_records_the_meter_and_ends_with_the_sphere_off(path):
    rig = small_rig(sphere=True)
    Orchestrator(rig, sphere_plan(CONDITIONS, ["625-675"], 2, 5, repeats=2), path).record({})
    records = read_session(path).records.values()
    readings = [record.sphere_nw_per_mm2 for record in records if record.kind == Kind.SPHERE]
    assert readings == pytest.approx([0.1, 0.1, 0.2, 0.2], rel=0.08)
    assert rig.sphere.true_nw_per_mm2 == 0


def test_repeats_are_spread_to_the_end_and_photographs_come_last():
    plan = scan_plan(CONDITIONS, [0, 90, 180, 270], {"625-675": 5}, 1, 2, Photography("575-625", 1))
    assert [(step.kind[0], step.angle_deg) for step in plan.steps] == [
        *[("d", None), ("l", 0), ("l", 90), ("r", 0), ("l", 180), ("l", 270), ("r", 0)],
        *[("p", angle) for angle in (0, 90, 180, 270)],
    ]


def test_the_subject_is_asked_for_once_the_darks_are_done(path):
    rig, operator, frames_by_then = small_rig(), Scripted(), []
    before_call(operator, "ask", 1, lambda: frames_by_then.append(len(rig.camera.shots)))
    plan = replace(PLAN, conditions=replace(CONDITIONS, waits_for_subject=True))
    Orchestrator(rig, plan, path, operator=operator).record({})
    assert (frames_by_then, len(operator.heard)) == ([1 + 4], 1)


def test_a_shutter_stuck_open_spoils_no_dark(path):
    rig = tiny_rig()
    expose = rig.camera.expose
    rig.camera.expose = lambda time_s, open_shutter: expose(time_s, open_shutter=True)
    with pytest.raises(HardwareError, match="Check that the shutter closes"):
        Orchestrator(rig, PLAN, path, operator=Scripted()).record({})
    assert read_session(path).records == {}


def test_a_wheel_that_an_earlier_run_left_between_filters_is_set_again(path):
    rig = small_rig()
    rig.wheel.is_moving, rig.wheel._path = lambda: False, (2.6, 2.6)  # it reports slot 3
    before_call(rig.wheel, "select", 1, lambda: vars(rig.wheel).pop("is_moving"))
    Orchestrator(rig, PLAN, path).record({})
    assert rig.camera.shots[5].shown == {("675-725", 0)}


@pytest.mark.skipif(not hasattr(signal, "SIGHUP"), reason="Windows has no SIGHUP")
def test_a_lost_terminal_ends_nothing(path):
    rig, operator = small_rig(), Scripted()
    operator.tell = fail(BrokenPipeError())
    before_call(rig.camera, "expose", 3, lambda: signal.raise_signal(signal.SIGHUP))
    before_call(rig.camera, "expose", 4, fail(HardwareError("Passing.")))
    before_call(rig.camera, "expose", 7, lambda: signal.raise_signal(signal.SIGINT))
    with pytest.raises(KeyboardInterrupt):
        Orchestrator(rig, PLAN, path, operator=operator).record({})
    assert len(read_session(path).records) == 5


def test_a_device_is_not_reconnected_while_an_abandoned_call_holds_it():
    release = threading.Event()
    stuck = SimpleNamespace(clock=SystemClock(), close_shutter=release.wait, connect=lambda: "it")
    camera = with_watchdog(
        replace(small_rig(), camera=stuck), Timing(reply_timeout_s=0.05), set()
    ).camera
    with pytest.raises(HardwareError, match="hung"):
        camera.close_shutter()
    with pytest.raises(HardwareError, match="still busy"):
        camera.connect()
    release.set()
    assert camera.connect() == "it"


@pytest.mark.parametrize(("brightness", "expected_s"), [(1e-4, 120), (0.5, 20), (900, 0.01)])
def test_metering_finds_an_exposure_for_faint_and_blinding_light(path, brightness, expected_s):
    def spot(_):
        return np.pad(np.full((10, 10), brightness), [(10, 10), (11, 11)])

    rig, conditions = small_rig(scene=SphereScene(spot)), replace(CONDITIONS, binning=2)
    plans = []

    def replan(exposures_s):
        plans.append(scan_plan(conditions, [0], exposures_s, darks=1))
        return plans[-1]

    metering = Metering(["625-675"], [0], 2, 1e5, 65535, 120, replan)
    Orchestrator(
        rig, replace(PLAN, conditions=conditions), path, guidance=Guidance(metering)
    ).record({})
    assert read_session(path).plan == plans[-1]
    assert plans[-1].steps[-1].exposure_s == pytest.approx(expected_s, rel=0.51)


def test_a_pause_waits_between_frames_and_the_scan_then_goes_on(path):
    rig, operator = small_rig(), Scripted()
    orchestrator = Orchestrator(rig, PLAN, path, operator=operator)
    before_call(rig.camera, "expose", 3, operator.pause)
    thread = threading.Thread(target=orchestrator.record, args=({},))
    thread.start()
    while orchestrator.run.state is not State.PAUSED and thread.is_alive():
        time.sleep(0.01)
    time.sleep(0.1)
    frames_while_paused = len(rig.camera.shots)
    operator.resume()
    thread.join()
    assert frames_while_paused == 3
    assert operator.heard[0].startswith("Paused")
    assert read_session(path).missing_steps() == []


def test_a_forgotten_pause_ends_in_a_safe_stop(path):
    rig, operator = small_rig(), Scripted()
    operator.pause()
    timing = Timing(pause_timeout_s=0.01)
    with pytest.raises(HardwareError, match="paused for over"):
        Orchestrator(rig, PLAN, path, operator=operator, timing=timing).record({})
    assert_safe(rig)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.parametrize(("presses", "frames"), [(1, 5), (2, 4)])
def test_one_signal_lets_the_frame_finish_and_a_second_does_not(path, number, presses, frames):
    rig, handler = small_rig(), signal.getsignal(number)
    before_call(
        rig.camera, "expose", 6, lambda: [signal.raise_signal(number) for _ in range(presses)]
    )
    with pytest.raises(KeyboardInterrupt):
        Orchestrator(rig, PLAN, path, operator=Scripted()).record({})
    assert len(read_session(path).records) == frames
    assert signal.getsignal(number) is handler
    assert_safe(rig)


def test_one_bad_reply_after_an_exposure_does_not_cost_the_frame(path):
    rig = small_rig()
    before_call(rig.wheel, "slot", 2, fail(HardwareError("Garbled.")))
    Orchestrator(rig, PLAN, path).record({})
    assert len(rig.camera.shots) == 1 + len(PLAN.steps)
    assert "Garbled. Asking again." in [event.message for event in read_session(path).events]


def test_a_stage_is_homed_before_its_first_move_and_never_on_connecting(path):
    rig, homed_at = small_rig(), []
    before_call(rig.stage, "home", 1, lambda: homed_at.append(len(rig.camera.shots)))
    before_call(rig.stage, "home", 2, fail(AssertionError()))
    Orchestrator(rig, replace(PLAN, conditions=replace(CONDITIONS, home_stage=True)), path).record(
        {}
    )
    assert homed_at == [5]


def test_a_device_that_hangs_while_stopping_is_reported_and_the_rest_are_made_safe(path):
    rig, forever = small_rig(), threading.Event()
    lamp = SimpleNamespace(connect=str, disconnect=str, set_level=str, switch_off=forever.wait)
    lamp.clock = SystemClock()
    with pytest.raises(
        HardwareError, match="Could not confirm switching the lamp off: The lamp hung"
    ):
        Orchestrator(
            replace(rig, lamp=lamp), PLAN, path, timing=Timing(reply_timeout_s=0.5)
        ).record({})
    forever.set()
    assert read_session(path).missing_steps() == []
    assert_safe(rig)


def test_a_bug_in_a_driver_still_leaves_the_rig_safe(path):
    rig = small_rig()
    before_call(rig.stage, "is_moving", 22, fail(ZeroDivisionError()))
    with pytest.raises(ZeroDivisionError):
        Orchestrator(rig, PLAN, path).record({})
    assert read_session(path).events[-1].state == "stopped"
    assert_safe(rig)


def test_a_binning_that_fails_only_when_used_is_found_before_cooling(path):
    rig = small_rig()
    rig.camera.expose, rig.camera.cool_to = (
        fail(HardwareError("Bad buffer.")),
        fail(AssertionError()),
    )
    with pytest.raises(HardwareError, match="Bad buffer"):
        Orchestrator(rig, PLAN, path, operator=Scripted()).record({})


def test_a_turning_stage_is_polled_gently(path):
    rig, polls_s = small_rig(), []
    is_moving = rig.stage.is_moving
    rig.stage.is_moving = lambda: is_moving() and not polls_s.append(rig.stage.clock.now_s())
    Orchestrator(rig, PLAN, path).record({})
    assert 1 < len(polls_s) / np.ptp(polls_s) < 5


def test_a_failed_connection_leaves_no_file(path):
    rig = small_rig()
    rig.stage.connect = fail(HardwareError("No port."))
    with pytest.raises(HardwareError, match="No port"):
        Orchestrator(rig, PLAN, path, operator=Scripted()).record({})
    assert list(path.parent.iterdir()) == []
    assert_safe(rig)


def test_plans_are_checked_without_hardware(path):
    assert Plan.from_json(PLAN.to_json()) == PLAN
    with pytest.raises(PlanError, match="no band 500-550"):
        scan_plan(CONDITIONS, [0], {"500-550": 1}, darks=1)
    with pytest.raises(PlanError, match="above zero"):
        scan_plan(CONDITIONS, [0], {"575-625": 0}, darks=1)
    with pytest.raises(PlanError, match="sphere"):
        Orchestrator(small_rig(), sphere_plan(CONDITIONS, ["575-625"], 1, 1, repeats=2), path)
