"""A shutter that stays closed is told apart from a view that is truly dark."""

from dataclasses import replace

import numpy as np
import pytest

from acquisition import HardwareError, read_session
from acquisition.engine.orchestrator import Orchestrator
from acquisition.plans.plan import Timing
from acquisition.plans.planning import scan_plan, sphere_plan
from hardware_sims.clock import SimulatedClock
from hardware_sims.faults import Fault, FaultKind, Faults
from hardware_sims.sensor import CCD
from tests.faulty_runs import Run
from tests.helpers import NEARLY_ROOM, Scripted, small_rig

BLUE, RED = "575-625", "675-725"
PLAN = scan_plan(NEARLY_ROOM, [0, 90, 180], {BLUE: 5, RED: 5}, darks=1)
SENSOR = CCD(shape=(16, 16), hot_share=0, cosmic_rays_per_s=0)


class Spot:
    def __init__(self, dimmed):
        self.dimmed = dimmed

    def brightness_nw_per_mm2(self, band, angle_deg, *_):
        return np.pad(np.full((6, 6), 0.5 * self.dimmed.get((band, angle_deg), 1)), 5)


def rig_with(*, stuck_after=None, lasts_s=np.inf, dimmed=None, sphere=False):
    stuck = [Fault(FaultKind.STUCK_SHUTTER, stuck_after, lasts_s=lasts_s)] * bool(stuck_after)
    faults = Faults(SimulatedClock(), stuck)
    return small_rig(sensor=SENSOR, faults=faults, scene=Spot(dimmed or {}), sphere=sphere)


def record(rig, path, plan=PLAN, **timing):
    operator = Scripted()
    Orchestrator(rig, plan, path, timing=Timing(**timing), operator=operator).record({})
    return " ".join(operator.heard)


def dark_views(path):
    session = read_session(path)
    lights = {slot: each for slot, each in session.records.items() if each.kind != "dark"}
    return [
        (each.band, each.angle_deg)
        for slot, each in lights.items()
        if session.pixels(slot)[8, 8] < session.pixels(0)[8, 8] + 100
    ]


@pytest.mark.parametrize("lasts_s", [8, 18], ids=["one frame", "a whole view"])
@pytest.mark.parametrize("after", range(1, 7))
def test_frames_that_the_shutter_missed_are_taken_again(tmp_path, after, lasts_s):
    heard = record(rig_with(stuck_after=after, lasts_s=lasts_s), path := tmp_path / "s.h5")
    assert "The shutter had stayed closed" in heard
    assert (dark_views(path), read_session(path).missing_steps()) == ([], [])


def test_a_missed_frame_of_the_sphere_is_taken_again(tmp_path):
    plan = sphere_plan(NEARLY_ROOM, [BLUE], levels=2, exposure_s=5, repeats=2)
    record(rig_with(stuck_after=4, lasts_s=1, sphere=True), path := tmp_path / "s.h5", plan)
    assert len(dark_views(path)) == 1  # the blank


def test_a_level_of_the_sphere_that_is_too_dim_to_see_is_not_blamed_on_the_shutter(tmp_path):
    plan = sphere_plan(NEARLY_ROOM, [BLUE, RED], levels=2, exposure_s=5, repeats=2)
    rig = small_rig(sensor=SENSOR, sphere=True, levels=(1e-6, 0.2))
    assert "shutter" not in record(rig, path := tmp_path / "s.h5", plan)
    assert len(dark_views(path)) >= 4


def test_a_shutter_that_stays_shut_stops_the_scan_and_a_resumed_run_makes_up_for_it(tmp_path):
    with pytest.raises(HardwareError, match="The shutter does not open"):
        record(rig_with(stuck_after=3), path := tmp_path / "s.h5")
    assert (dark_views(path), len(read_session(path).missing_steps())) == ([], 4)
    Orchestrator(rig_with(), PLAN, path).resume(read_session(path))
    assert (dark_views(path), read_session(path).missing_steps()) == ([], [])


def test_a_view_that_is_truly_dark_is_kept_after_one_of_its_frames_is_tried_again(tmp_path):
    far_side = [(BLUE, 90), (RED, 90)]
    heard = record(rig_with(dimmed=dict.fromkeys(far_side, 0)), path := tmp_path / "s.h5")
    assert heard.count("Testing the shutter") == heard.count("still dark") == 1
    assert sorted(dark_views(path)) == far_side


def test_a_band_that_fades_with_its_view_costs_no_time(tmp_path):
    rig = rig_with(dimmed={(BLUE, 0): 0.1, (BLUE, 90): 0, (BLUE, 180): 0.1, (RED, 90): 0.05})
    assert record(rig, tmp_path / "s.h5") == ""


def test_retakes_can_be_switched_off(tmp_path):
    record(rig_with(stuck_after=3, lasts_s=8), path := tmp_path / "s.h5", retake_unlit=False)
    assert dark_views(path) == [(BLUE, 90)]


def test_a_scan_without_any_light_says_that_the_shutter_is_in_doubt(tmp_path):
    record(rig_with(stuck_after=1), path := tmp_path / "s.h5", replace(PLAN, steps=PLAN.steps[:3]))
    assert read_session(path).unconfirmed()[0].startswith("Not confirmed: the shutter.")


def test_a_shutter_that_comes_free_only_for_the_photographs_is_still_in_doubt(tmp_path):
    stuck = Fault(FaultKind.STUCK_SHUTTER, after_frame=1, delay_s=0.6, lasts_s=42)
    session = Run(tmp_path / "s.h5", [stuck]).go()
    assert session.unconfirmed()[0].startswith("Not confirmed: the shutter.")
