from dataclasses import replace

import h5py
import numpy as np
import pytest
from transitions import MachineError

from acquisition import HardwareError, read_session
from acquisition.orchestrator import Orchestrator
from acquisition.plan import Kind, Plan, scan_plan, sphere_plan
from acquisition.session_layout import REJECTED
from acquisition.states import State
from acquisition.types import PlanError
from tests.helpers import CONDITIONS, small_rig

PLAN = scan_plan(CONDITIONS, [0, 133.3333], {"675-725": 5, "575-625": 20}, darks=2)


def before_call(device, method, number, act):
    """Run `act` just before that call of the device's method."""
    original, calls = getattr(device, method), iter(range(1, 10**6))

    def patched(*args, **options):
        if next(calls) == number:
            act()
        return original(*args, **options)

    setattr(device, method, patched)


def fail(error):
    def act(*_):
        raise error

    return act


def assert_safe(rig):
    assert not rig.camera.shutter_open
    assert rig.stage.position(np.inf) == rig.stage.position()
    assert not any(device.connected for device in rig.devices().values())


def test_a_scan_records_what_the_devices_report(tmp_path):
    rig = small_rig()
    orchestrator = Orchestrator(rig, PLAN)
    orchestrator.run(tmp_path / "s.h5", {"note": b"kept"})
    session = read_session(tmp_path / "s.h5")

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
    assert (session.plan, session.attachments["note"], session.missing_steps()) == (
        PLAN,
        b"kept",
        [],
    )

    view = ["rotating", "selecting filter", "exposing"]
    path = ["connecting", "cooling", *["taking dark"] * 4, *view * 4, "making safe", "finished"]
    assert [event.state for event in session.events] == path
    assert orchestrator.state is State.FINISHED
    assert_safe(rig)


def test_the_table_forbids_exposing_before_cooling():
    orchestrator = Orchestrator(small_rig(), PLAN)
    orchestrator.trigger("connect")
    with pytest.raises(MachineError):
        orchestrator.trigger("expose")


def test_a_sphere_run_records_the_meter_and_ends_with_the_lamp_off(tmp_path):
    rig = small_rig(sphere=True)
    Orchestrator(rig, sphere_plan(CONDITIONS, [0.2, 0.1], 5, repeats=2)).run(tmp_path / "s.h5", {})
    records = read_session(tmp_path / "s.h5").records.values()
    readings = [record.sphere_nw_per_mm2 for record in records if record.kind == Kind.SPHERE]
    assert readings == pytest.approx([0.1] * 6 + [0.2] * 6, rel=0.08)
    assert rig.sphere.level_nw_per_mm2 == 0


@pytest.mark.parametrize("error", [KeyboardInterrupt(), HardwareError("It broke.")], ids=repr)
@pytest.mark.parametrize(
    ("device", "method", "call", "frames"),
    [
        ("camera", "temperature_c", 5, 0),
        ("camera", "expose", 2, 1),
        ("wheel", "is_moving", 2, 4),
        ("stage", "is_moving", 6, 6),
        ("camera", "expose", 8, 7),
    ],
)
def test_any_stop_is_safe_and_keeps_the_frames(tmp_path, error, device, method, call, frames):
    rig = small_rig()
    before_call(getattr(rig, device), method, call, fail(error))
    with pytest.raises(type(error)):
        Orchestrator(rig, PLAN).run(tmp_path / "s.h5", {})
    session = read_session(tmp_path / "s.h5")
    assert [session.pixels(slot).shape for slot in session.records] == [(60, 64)] * frames
    assert session.missing_steps() == list(PLAN.steps[frames:])
    assert session.events[-1].state == "stopped"
    assert_safe(rig)


@pytest.mark.parametrize(
    ("upset", "cause"),
    [
        (lambda rig: rig.camera.cool_to(0), "The camera is at"),
        (lambda rig: rig.wheel.select(2), "The wheel is at slot 2"),
        (lambda rig: rig.stage.turn_to(3), "The stage is at 3.00"),
    ],
)
def test_a_frame_spoiled_as_it_is_taken_is_kept_but_does_not_count(tmp_path, upset, cause):
    rig = small_rig()
    before_call(rig.camera, "expose", 5, lambda: upset(rig))
    with pytest.raises(HardwareError, match=cause):
        Orchestrator(rig, PLAN).run(tmp_path / "s.h5", {})
    assert list(read_session(tmp_path / "s.h5").records) == [0, 1, 2, 3]
    with h5py.File(tmp_path / "s.h5") as file:
        assert file["done"][4] == REJECTED
        assert file["frames"][4].min() > 500


@pytest.mark.parametrize(
    ("limit", "cause"),
    [
        ({"cooling_timeout_s": 100}, "did not settle"),
        ({"stage_timeout_s": 1}, "stage was still moving"),
        ({"wheel_timeout_s": 0.5}, "wheel was still moving"),
    ],
)
def test_every_wait_has_a_deadline(tmp_path, limit, cause):
    rig, plan = small_rig(), replace(PLAN, conditions=replace(CONDITIONS, **limit))
    with pytest.raises(HardwareError, match=cause):
        Orchestrator(rig, plan).run(tmp_path / "s.h5", {})
    assert_safe(rig)


def test_a_device_that_will_not_stop_is_reported_and_the_rest_are_made_safe(tmp_path):
    rig = small_rig()
    rig.stage.stop = fail(HardwareError("No reply."))
    with pytest.raises(HardwareError, match="Could not confirm stopping the stage: No reply"):
        Orchestrator(rig, PLAN).run(tmp_path / "s.h5", {})
    assert read_session(tmp_path / "s.h5").missing_steps() == []
    assert_safe(rig)


def test_a_failed_connection_leaves_no_file(tmp_path):
    rig = small_rig()
    rig.stage.connect = fail(HardwareError("No port."))
    with pytest.raises(HardwareError, match="No port"):
        Orchestrator(rig, PLAN).run(tmp_path / "s.h5", {})
    assert list(tmp_path.iterdir()) == []
    assert_safe(rig)


def test_plans_are_checked_without_hardware():
    assert Plan.from_json(PLAN.to_json()) == PLAN
    with pytest.raises(PlanError, match="no band 500-550"):
        scan_plan(CONDITIONS, [0], {"500-550": 1}, darks=1)
    with pytest.raises(PlanError, match="above zero"):
        scan_plan(CONDITIONS, [0], {"575-625": 0}, darks=1)
    with pytest.raises(PlanError, match="sphere"):
        Orchestrator(small_rig(), sphere_plan(CONDITIONS, [1], 1, repeats=2))
