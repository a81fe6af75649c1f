"""check, preview, dry runs, resuming and real drivers, from rig.toml to the session."""

import subprocess
import sys

import h5py
import numpy as np
import pytest
from PIL import Image
from scipy import ndimage

import bltomo
from acquisition import read_session
from bltomo.report.preview import sharpness
from hardware_sims import clock
from hardware_sims.camera import SimulatedCamera
from hardware_sims.faults import FaultKind
from hardware_sims.motion import SimulatedStage, SimulatedWheel
from tests.devices import demo_manager
from tests.faulty_runs import HABITS
from tests.helpers import (
    LOPSIDED,
    QUICK,
    SCAN,
    Scripted,
    append,
    assert_found,
    assert_refused,
    edit,
    fail,
    run,
    set_table,
)

FILES = {"rig": "rig.toml", "calibration": "calibration.h5"}
EMULATED = 'port = "emulated"\nreply_timeout_s = 0.5'
SERIAL_STAGES = {
    "zolix-sc300": f"{EMULATED}\nsteps_per_degree = 800",
    "zolix-mc600": f"{EMULATED}\nsteps_per_degree = 800\nclockwise = true\nhome = true",
    "thorlabs-elliptec": EMULATED,
}
DEMO_CAMERA = (
    'driver = "micro-manager"\npreset = "demo"\nbinning = 8\ntemperature_c = -90\nstable_for_s = 0'
)
DEMO_CONFIG = """Property,Core,Initialize,0
Device,Camera,DemoCamera,DCam
Device,Shutter,DemoCamera,DShutter
Device,Filters,DemoCamera,DWheel
Device,Turntable,DemoCamera,DStage
Property,Core,Initialize,1
Property,Core,Camera,Camera
"""


def scan(**options):
    return bltomo.scan("study.toml", "new.h5", **FILES, **options)


def add_fault(lab, kind, after_frame, more=""):
    append(
        lab / "rig.toml",
        f'[[simulation.faults]]\nkind = "{kind}"\nafter_frame = {after_frame}\n{more}',
    )


def clear_faults(lab):
    edit(lab / "rig.toml", r"^\[\[simulation.faults[\s\S]*", "")


@pytest.fixture
def demo_lab(lab):
    """With Micro-Manager's demo camera, which exposes in real time."""
    demo_manager()
    shutter = 'shutter = { adapter = "DemoCamera", device = "DShutter" }'
    set_table(lab / "rig.toml", "camera", f"{DEMO_CAMERA}\n{shutter}")
    append(lab / "rig.toml", '[micro_manager]\nadapters = "demo"')
    edit(lab / "study.toml", '" = 10$', '" = 0.01')
    return lab


def assert_whole_demo_scan(session):
    lights = [
        (r.angle_deg % 360, r.filter_slot) for r in session.records.values() if r.kind == "light"
    ]
    assert lights == [(angle, slot) for angle in (0, 90, 180, 270) for slot in (1, 2, 3)]
    assert {record.temperature_c for record in session.records.values()} == {-90}
    assert all(session.pixels(slot).shape == (162, 167) for slot in session.records)


@pytest.mark.parametrize("stage", SERIAL_STAGES)
def test_the_demo_camera_scans_with_each_serial_device(demo_lab, stage):
    set_table(demo_lab / "rig.toml", "stage", f'driver = "{stage}"\n{SERIAL_STAGES[stage]}')
    set_table(demo_lab / "rig.toml", "wheel", f'driver = "thorlabs-fw102c"\n{EMULATED}')
    outcome = run(*SCAN)
    assert outcome.exit_code == 0
    assert "The scan's camera is DemoCamera DCam" in outcome.stderr
    assert "the scan is at -90 °C" in outcome.stderr
    assert "The camera is real but the stage is simulated or emulated" in outcome.stderr
    assert_whole_demo_scan(read_session("new.h5"))


def test_a_scan_from_a_micro_manager_configuration_file(demo_lab):
    rig, managed = demo_lab / "rig.toml", 'driver = "micro-manager"'
    (demo_lab / "lab.cfg").write_text(DEMO_CONFIG)
    append(rig, 'config = "lab.cfg"')
    set_table(rig, "camera", f'{DEMO_CAMERA}\nlabel = "Camera"\nshutter.label = "Shutter"')
    set_table(rig, "wheel", f'{managed}\nlabel = "Filters"\nsettle_s = 0.05')
    set_table(
        rig, "stage", f'{managed}\nlabel = "Turntable"\nlimits_deg = [-180, 180]\nsettle_s = 0'
    )
    checked = run("check", "rig.toml")
    assert "wheel: unconfirmed" in checked.stdout
    assert "DemoCamera adapter only repeats what it was last told" in checked.stderr
    assert_whole_demo_scan(scan(operator=Scripted()))
    cautions = " ".join(bltomo.inspect("new.h5")["warnings"])
    assert all(f"Not confirmed: the {name}'s position" in cautions for name in ("wheel", "stage"))


def test_the_test_exposure_can_be_changed(demo_lab):
    edit(demo_lab / "rig.toml", "^binning = 8", "binning = 8\ntest_exposure_s = 60")
    outcome = run("check", "rig.toml")
    assert "asked for 60 s" in outcome.stderr
    assert "test_exposure_s" in outcome.stderr


def test_a_replay_repeats_what_was_not_confirmed(lab):
    append(lab / "rig.toml", '[[simulation.faults]]\nkind = "echoing-wheel"')
    scan(operator=Scripted())
    result = bltomo.replay("new.h5", "out", **QUICK)
    assert_found(result.sources, [LOPSIDED])
    assert any(each.startswith("Not confirmed: the wheel's") for each in result.warnings)


def test_the_simulated_camera_sees_through_emulated_devices(lab):
    set_table(lab / "rig.toml", "stage", f'driver = "zolix-mc600"\n{SERIAL_STAGES["zolix-mc600"]}')
    set_table(lab / "rig.toml", "wheel", f'driver = "thorlabs-fw102c"\n{EMULATED}')
    scan()
    assert_found(bltomo.replay("new.h5", "out", **QUICK).sources, [LOPSIDED])


def test_check_moves_nothing(lab, monkeypatch):
    for device, method in (
        (SimulatedWheel, "select"),
        (SimulatedStage, "turn_to"),
        (SimulatedStage, "home"),
    ):
        monkeypatch.setattr(device, method, fail(AssertionError(method)))
    outcome = run("check", "rig.toml")
    assert (outcome.exit_code, outcome.stdout.count(": ok"), outcome.stderr) == (0, 5, "")


def test_check_lists_every_problem_at_once(demo_lab):
    rig = demo_lab / "rig.toml"
    edit(rig, "^temperature_c = -90", "temperature_c = -110")
    edit(rig, "^binning = 8", "binning = 3")
    edit(rig, "^3 = ", "7 = ")
    set_table(rig, "wheel", f'driver = "thorlabs-fw102c"\n{EMULATED}')
    set_table(rig, "stage", f"driver = 'thorlabs-elliptec'\nport = '{demo_lab / 'absent'}'")
    outcome = run("check", "rig.toml")
    assert outcome.exit_code == 3
    for cause in "holds -100 to 10 °C", "Binning cannot be '3'", "has 6 slots", "may be unplugged":
        assert cause in outcome.stderr


@pytest.mark.parametrize("kind", [kind for kind in FaultKind if kind not in HABITS])
def test_a_lasting_fault_from_the_rig_file_ends_with_status_3_and_resumes(lab, kind):
    add_fault(lab, kind, after_frame=5)
    outcome = run(*SCAN)
    assert outcome.exit_code == 3
    assert "add --resume" in outcome.stderr
    assert 4 <= len(read_session("new.h5").records) < 15
    clear_faults(lab)
    assert run(*SCAN, "--resume").exit_code == 0
    assert sorted(r.step for r in read_session("new.h5").records.values()) == list(range(15))


def test_a_scan_that_never_reached_a_band_replays_without_it(lab):
    add_fault(lab, "hung-readout", after_frame=5)
    assert run(*SCAN).exit_code == 3
    result = bltomo.replay("new.h5", "out", **QUICK)
    assert list(result.reconstruction.fits) == ["575-625", "625-675"]
    assert "It lacks 675-725 at 0 degrees; 575-625 at 90 degrees" in result.warnings[0]


@pytest.mark.parametrize(
    ("file", "old", "new", "cause"),
    [
        ("study.toml", "270", "275", "[scan] angles_deg is"),
        ("study.toml", r"\[0, 0, 15\]", "[0, 0, 14]", "[pose] looks_at_mm is"),
        ("optics.csv", "0.0317", "0.04", "optical properties are different"),
        ("rig.toml", "= -110", "= -100", "[camera] temperature_c is -100.0, and was -110.0"),
        ("rig.toml", "^binning", "gain = 3\nbinning", "[camera] gain is 3"),
        ("rig.toml", "^seed = 0", "seed = 1", "the camera is simulated CCD number 1, and was"),
    ],
)
def test_resume_refuses_a_changed_plan_or_rig(lab, file, old, new, cause):
    add_fault(lab, "hung-readout", after_frame=2)
    assert run(*SCAN).exit_code == 3
    clear_faults(lab)
    edit(lab / file, old, new)
    assert_refused(run(*SCAN, "--resume"), "cannot be resumed", cause)
    assert len(read_session("new.h5").records) == 2


def test_resume_of_a_whole_session_changes_nothing_and_of_none_is_refused(lab):
    before = (lab / "session.h5").read_bytes()
    append(lab / "rig.toml", "[run]\nretries = 9")
    assert run(*SCAN[:-1], "session.h5", "--resume").exit_code == 0
    assert (lab / "session.h5").read_bytes() == before
    assert_refused(run(*SCAN, "--resume"), "no such file to resume")


def test_resume_takes_damaged_frames_again(lab):
    with h5py.File("session.h5", "r+") as file:
        for slot in 0, 7:
            file["frames"][slot, 3, 3] += 1
    edit(
        lab / "rig.toml", "^exposure_s = 4", "exposure_s = 5"
    )  # of the sphere, which is not in use
    outcome = run(*SCAN[:-1], "session.h5", "--resume")
    assert "The damaged frame 7 (light, 625-675, 90 degrees) will be taken again" in outcome.stderr
    session = read_session("session.h5")
    assert (session.damaged_slots(), session.missing_steps()) == ([], [])


def test_a_frame_with_the_shutter_stuck_is_told_of_and_can_be_left_out(lab, monkeypatch):
    expose, numbers = SimulatedCamera.expose, iter(range(99))

    def sticking(camera, exposure_s, open_shutter):
        return expose(camera, exposure_s, open_shutter=next(numbers) != 5 and open_shutter)

    monkeypatch.setattr(SimulatedCamera, "expose", sticking)
    edit(lab / "rig.toml", r"^\[camera\]", "[run]\nretake_unlit = false\n[camera]")
    assert "The frame of 625-675 at 0 degrees shows no light" in run(*SCAN).stderr
    assert "disagree" in bltomo.replay("new.h5", "a", **QUICK).warnings[0]
    append(lab / "study.toml", 'leave_out = [{ band = "625-675", angle_deg = 360 }]')
    result = bltomo.replay("new.h5", "b", study="study.toml", **QUICK)
    assert_found(result.sources, [LOPSIDED])
    assert "disagree" not in " ".join(result.warnings)


@pytest.mark.parametrize("repeats", [1, 2])
def test_a_frame_that_is_left_out_is_no_measure_of_the_decay(lab, monkeypatch, repeats):
    expose, numbers = SimulatedCamera.expose, iter(range(99))

    def cut_short(camera, exposure_s, open_shutter):
        first = open_shutter and next(numbers) == 0
        return expose(camera, exposure_s / 2 if first else exposure_s, open_shutter=open_shutter)

    monkeypatch.setattr(SimulatedCamera, "expose", cut_short)
    edit(lab / "study.toml", "^repeats = 0", f"repeats = {repeats}")
    step = next(step for step in scan().plan.steps if step.kind == "light")
    append(lab / "study.toml", f'leave_out = [{{ band = "{step.band}", angle_deg = 0 }}]')
    result = bltomo.replay("new.h5", "out", study="study.toml", **QUICK)
    assert_found(result.sources, [LOPSIDED])
    assert ("decay" in result.corrections) == (repeats == 2)
    assert ("decay was not corrected" in " ".join(result.warnings)) == (repeats == 1)


def test_leaving_out_every_frame_of_a_band_is_refused(lab):
    views = ", ".join(f'{{ band = "625-675", angle_deg = {deg} }}' for deg in (0, 90, 180, 270))
    append(lab / "study.toml", f"leave_out = [{views}]")
    outcome = run("replay", "session.h5", "-o", "out", "--study", "study.toml")
    assert_refused(outcome, "leave_out", "no frame of 625-675 is left")


def test_a_leak_does_not_shorten_automatic_exposures(lab):
    edit(lab / "study.toml", '" = 10$', '" = "auto"')
    clean = scan(operator=Scripted()).plan
    (lab / "new.h5").unlink()
    add_fault(lab, "light-leak", after_frame=2, more="lasts_s = 10")
    assert scan(operator=Scripted()).plan == clean


def test_a_calibration_resumes_in_the_middle_of_a_level(lab):
    calibrate = "calibrate", "rig.toml", "-o", "c.h5", "--no-report"
    add_fault(lab, "unplugged-port", after_frame=42, more='device = "sphere"')
    assert run(*calibrate).exit_code == 3
    clear_faults(lab)
    assert_refused(run(*calibrate), "Add --resume")
    resumed = bltomo.calibrate("rig.toml", "c.h5", resume=True, report=False)
    whole = bltomo.calibrate("rig.toml", "d.h5", report=False)
    assert len(read_session("c-frames.h5").records) == 3 + 1 + 7 * 3 * 3
    assert resumed.sensor.gain_e_per_count == pytest.approx(2, rel=0.02)
    for band, line in whole.lines.items():
        assert resumed.lines[band].slope == pytest.approx(line.slope, rel=0.003)


def test_a_leak_stops_a_calibration(lab):
    add_fault(lab, "light-leak", after_frame=0)
    assert "Light is leaking in" in run("calibrate", "rig.toml", "-o", "c.h5").stderr


def test_a_dry_run_lists_the_plan_and_its_duration(lab):
    outcome = run(*SCAN, "--dry-run")
    assert "675-725 at 270 degrees" in outcome.stdout
    assert not (lab / "new.h5").exists()
    assert_refused(run(*SCAN[:-1], "session.h5", "--dry-run"), "never overwritten")
    plan, session = bltomo.dry_run("study.toml", **FILES), read_session("session.h5")
    took_s = session.events[-1].time_s - session.records[0].started_s
    assert plan.duration_s == pytest.approx(took_s, rel=0.1)
    assert f"15 frames in about {int(plan.duration_s // 60)} min" in outcome.stdout


def test_automatic_exposures_fill_the_range_without_saturating(lab):
    edit(lab / "study.toml", '^("6.*") = 10$', r'\1 = "Auto"')
    edit(lab / "study.toml", "^darks", "longest_exposure_s = 500\ndarks")
    session = scan(operator=Scripted())
    lights = {slot: record for slot, record in session.records.items() if record.kind == "light"}
    for band in "625-675", "675-725":
        frames = [session.pixels(slot) for slot, record in lights.items() if record.band == band]
        assert 20000 < max(ndimage.median_filter(frame, 3).max() for frame in frames) < 45000
    darks_s = {record.exposure_s for record in session.records.values() if record.kind == "dark"}
    assert darks_s == {record.exposure_s for record in lights.values()} > {10}
    assert scan(resume=True).plan == session.plan
    assert_found(bltomo.replay("new.h5", "out", **QUICK).sources, [LOPSIDED])


@pytest.mark.parametrize(
    ("file", "old", "new", "cause"),
    [
        ("rig.toml", "^binning = 8", "binning = 4", "calibration is at binning 8"),
        ("rig.toml", "^binning", "gain = 1\nbinning", "Gain is 4 electrons per count, but was 2"),
        ("rig.toml", "= -110", "= -90", "made at -110 °C"),
        ("study.toml", '" = 10$', '" = 300', "aturated"),
    ],
)
def test_a_calibration_that_does_not_fit_is_warned_of_at_the_rig_and_in_the_result(
    lab, file, old, new, cause
):
    edit(lab / file, old, new)
    assert cause in run(*SCAN).stderr
    result = bltomo.replay("new.h5", "out", **QUICK)
    assert cause in " ".join(result.warnings)
    if "Gain" not in cause:
        assert_found(result.sources, [LOPSIDED])


def test_a_subject_that_fills_the_frame_is_not_taken_for_a_leak(lab):
    edit(lab / "rig.toml", "^focal_length_px = 2750", "focal_length_px = 9000")
    bltomo.calibrate("rig.toml", "close.h5", report=False)
    outcome = run(*SCAN[:5], "close.h5", *SCAN[6:])
    assert (outcome.exit_code, "a light leak would go unnoticed" in outcome.stderr) == (0, True)


def test_an_old_calibration_is_warned_of(lab, monkeypatch):
    later_s = clock.time.time() + 400 * 86400
    monkeypatch.setattr(clock.time, "time", lambda: later_s)
    assert "400 days apart" in run(*SCAN, "--dry-run").stderr


def test_the_preview_is_a_picture_with_the_outline_on_it(lab):
    outcome = run("preview", "study.toml", "--rig", "rig.toml", "-o", "p.png", "--angle", "-30")
    assert outcome.exit_code == 0
    with Image.open("p.png") as picture:
        assert (np.array(picture.convert("RGB")) == [255, 157, 0]).all(axis=2).sum() > 200


def test_sharpness_falls_with_blur():
    card = np.pad(np.full((60, 60), 9000.0), 40) + np.random.default_rng(0).normal(
        600, 20, (140, 140)
    )
    scores = [sharpness(ndimage.gaussian_filter(card, blur_px)) for blur_px in (0, 1, 2, 4)]
    assert np.all(np.diff(scores) < -0.05)


def test_answers_can_be_piped_in_and_their_end_is_a_safe_stop(lab):
    set_table(
        lab / "rig.toml", "sphere", 'driver = "operator"\nunit = "nW/mm2"\nlevel_names = [1, 2, 3]'
    )
    command = [sys.executable, "-m", "bltomo", "calibrate", "rig.toml", "-o", "c.h5", "--no-report"]
    first = subprocess.run(command, input=b"\n" + b"0.001\n" * 3, capture_output=True)
    assert (first.returncode, b"Nobody answered" in first.stderr) == (3, True)
    rest = b"0.004\n" * 3 + b"0.02\n" * 3
    assert subprocess.run([*command, "--resume"], input=rest, capture_output=True).returncode == 0
