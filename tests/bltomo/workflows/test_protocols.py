"""Adaptive scans with their real planner, and scans that spare the animal's time."""

import numpy as np
import pytest

import bltomo
from acquisition import read_session
from acquisition.plans.plan import Kind
from bltomo.cohort.outcome import Member
from bltomo.visit import UNNAMED
from bltomo.workflows.reconstructing.session_inputs import session_inputs
from calibration.dark import Dark, dark_between
from reconstruction import GlowingBall
from tests.helpers import (
    LOPSIDED,
    QUICK,
    SCAN,
    Scripted,
    assert_found,
    assert_refused,
    edit,
    run,
)

FILES = {"rig": "rig.toml", "calibration": "calibration.h5"}
SPARING = (
    'exposure_s = "auto"\nlongest_exposure_s = 20\nload_after_darks = true\nreuse_darks = true'
)


def scan(out, operator=None, **options):
    operator = operator or Scripted()
    return bltomo.scan("study.toml", out, **FILES, operator=operator, **options), operator.heard


def set_scan(lab, keys):
    edit(lab / "study.toml", r"^\[scan\][\s\S]*?(?=^\[reconstruction\])", f"[scan]\n{keys}\n\n")


def darks_s(session):
    return sorted(it.started_s for it in session.records.values() if it.kind == Kind.DARK)


def test_an_adaptive_scan_is_stopped_resumed_and_replayed(lab):
    set_scan(lab, 'plan = "adaptive"\nlongest_min = 5')
    edit(lab / "rig.toml", "^seed = 0", "seed = 0\npeak_min = 8")
    operator, estimates = Scripted(), []

    def progress(task, done, total):
        if task == "Recording" and done == 9:
            operator.abort()

    with pytest.raises(KeyboardInterrupt):
        scan("a.h5", operator, injected_min=1, progress=progress)
    assert not bltomo.inspect("a.h5")["is_complete"]
    session, heard = scan("a.h5", resume=True, live=estimates.append)
    facts = bltomo.inspect("a.h5")
    assert session.is_complete
    assert facts["animal_minutes"] <= 5
    assert {0, 90, 180, 270} <= {*facts["angles_deg"]}
    assert any("it should" in each["reason"] for each in facts["chosen"])
    assert "could have been missed" in facts["ending"] in heard
    assert estimates[-1].sources

    result = bltomo.replay("a.h5", "out", **QUICK)
    assert_found(result.sources, [LOPSIDED], share=0.15)
    assert not {"incomplete", "unused-key", "decay"} & {*map(bltomo.code_of, result.warnings)}


def test_the_next_animal_has_the_days_darks_unless_they_no_longer_hold(lab):
    set_scan(lab, SPARING)
    first, heard = scan("1.h5")
    assert heard[0].startswith("The camera is ready. Load the subject")
    assert max(darks_s(first)) < first.notes[0].time_s
    second, heard = scan("2.h5")
    assert darks_s(second) == darks_s(first)
    assert "The darks of 1.h5 still hold" in heard[0]
    assert_found(bltomo.replay("2.h5", "out", **QUICK).sources, [LOPSIDED])

    edit(lab / "rig.toml", "^seed = 0", "seed = 0\nsensor_warmer_by_c = 5")
    third, heard = scan("3.h5")
    assert "New darks are taken, because the hot pixels are 1.6 times" in heard[0]
    assert not {*darks_s(third)} & {*darks_s(first)}


def test_a_dark_between_two_exposures_has_the_charge_and_the_noise_between():
    short, long = (
        Dark(np.full((2, 2), level), np.full((2, 2), level > 600), noise, 3)
        for level, noise in ((600.0, 3), (640.0, 5))
    )
    dark = dark_between({0: short, 40: long}, 10)
    assert (dark.counts[0, 0], dark.noise_counts**2) == pytest.approx((610, 13))
    assert dark.hot.all()
    assert dark_between({0: short, 40: long}, 41) is None


@pytest.mark.parametrize(("power_nw", "has_failed"), [(1.5, True), (10, False)])
def test_an_animal_far_dimmer_than_last_time_may_have_a_failed_injection(lab, power_nw, has_failed):
    edit(lab / "rig.toml", "^power_nw = .*", "power_nw = 30")
    scan("day0.h5", subject="m1")
    edit(lab / "rig.toml", "^power_nw = .*", f"power_nw = {power_nw}")
    heard = scan("day7.h5", subject="m1")[1]
    assert sum("The injection may have failed" in each for each in heard) == has_failed
    warnings = session_inputs(Member("", lab / "day7.h5", UNNAMED)).warnings
    assert ("injection" in map(bltomo.code_of, warnings)) == has_failed


def test_an_injection_after_the_first_frame_spoils_the_result(lab):
    def progress(task, done, _):
        if (task, done) == ("Recording", 6):
            operator.report_injection()

    scan("a.h5", operator := Scripted(), progress=progress)
    result = bltomo.replay("a.h5", "out", method="l1", **QUICK)
    assert any("minutes after its first frame" in each for each in result.warnings)
    assert "injection" in result.verdict.sentence


def test_a_dry_run_foretells_the_minutes_and_the_error_bars(lab):
    planned = bltomo.dry_run("study.toml", **FILES, source=LOPSIDED)
    (found,) = bltomo.replay("session.h5", "out", **QUICK).sources
    expected = planned.expected_errors
    assert expected.power_sd_share == pytest.approx(found.power_sd_nw / found.power_nw, rel=0.4)
    assert expected.position_sd_mm == pytest.approx(np.mean(found.position_sd_mm), rel=0.4)

    set_scan(lab, "angles_deg = [180]\nexposure_s = 1")
    poorer = bltomo.dry_run("study.toml", **FILES, source=LOPSIDED).expected_errors
    assert poorer.position_sd_mm > 1.5 * expected.position_sd_mm
    assert poorer.detection_limit_nw > 5 * expected.detection_limit_nw

    set_scan(lab, "exposure_s = 10\nload_after_darks = true")
    minutes = bltomo.dry_run("study.toml", **FILES).animal_minutes
    assert scan("a.h5")[0].animal_minutes == pytest.approx(minutes, rel=0.15)
    with pytest.raises(bltomo.InputError, match="outside the body"):
        bltomo.dry_run("study.toml", **FILES, source=GlowingBall((90, 0, 0), 1, 1))


def test_a_fixed_plan_must_keep_to_its_limit_and_an_injection_must_be_a_time(lab):
    assert_refused(run(*SCAN, "--injected", -3), "from 0 to 180")
    set_scan(lab, "longest_min = 1")
    assert_refused(run(*SCAN), "longest_min is 1", 'plan = "adaptive"')


def test_photographs_have_their_own_angles(lab):
    set_scan(lab, "angles_deg = [0]\nphotograph_angles_deg = [0, 45, 200]")
    steps = scan("a.h5")[0].plan.steps
    assert [it.angle_deg for it in steps if it.kind is Kind.PHOTOGRAPH] == [0, 45, 200]
    assert read_session("a.h5").plan.open_steps == 0
