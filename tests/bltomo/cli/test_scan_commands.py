"""demo, init, calibrate, scan and replay, as users run them."""

import csv
import json
import shutil
from dataclasses import replace

import h5py
import meshio
import numpy as np
import pytest

import bltomo
from acquisition import read_session
from bltomo.formats.anatomy.vtu import write_mesh
from hardware_sims.camera import SimulatedCamera
from hardware_sims.device import SimulatedDevice
from hardware_sims.phantoms import CUBE, CYLINDER
from reconstruction import GlowingBall, Source
from tests.helpers import LOPSIDED, QUICK, SCAN, assert_found, assert_refused, edit, run


def test_the_demo_finds_its_sources_and_its_session_alone_replays_the_same(tmp_path):
    folder, alone = tmp_path / "demo", tmp_path / "alone"
    outcome = run("demo", "-o", folder)
    assert outcome.exit_code == 0
    assert "2 sources" in outcome.stdout
    assert "100%" in outcome.stderr
    result, truth = (json.loads((folder / n).read_text()) for n in ("result.json", "truth.json"))
    shares = [source.pop("escaped_share") for source in truth["sources"]]
    found = [Source(**source) for source in result["sources"]]
    assert_found(found, [GlowingBall(**source) for source in truth["sources"]])
    assert all(0 < each["575-625"] < each["625-675"] < each["675-725"] < 1 for each in shares)
    assert (result["format_version"], result["method"], result["warnings"]) == (1, "sources", [])

    with (folder / "sources.csv").open(newline="") as file:
        powers_nw = [float(row["power_nw"]) for row in csv.DictReader(file)]
    assert powers_nw == [source.power_nw for source in found]
    volume = meshio.read(folder / "source.vtu")
    corners = volume.cells_dict["tetra"]
    volumes_mm3 = np.linalg.det(np.diff(volume.points[corners], axis=1)) / 6
    total_nw = volumes_mm3 @ volume.point_data["source_nw_per_mm3"][corners].mean(axis=1)
    assert total_nw == pytest.approx(result["total_power_nw"])

    alone.mkdir()
    shutil.move(folder / "session.h5", alone)
    shutil.rmtree(folder)
    assert run("replay", alone / "session.h5", "-o", alone, "--no-report").exit_code == 0
    again = json.loads((alone / "result.json").read_text())
    assert (again["sources"], again["bands"]) == (result["sources"], result["bands"])


def test_the_cube_runs_as_init_writes_it(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert run("init", ".", "--phantom", "cube").exit_code == 0
    edit(tmp_path / "rig.toml", "^seed = 0", "mesh_size_mm = 1.0")
    assert "600-650" in run("calibrate", "rig.toml", "-o", "calibration.h5", "--no-report").stdout
    assert "has all 18 frames" in run(*SCAN).stdout
    result = bltomo.replay("new.h5", "out", report=False)
    assert_found(result.sources, CUBE.sources)
    assert result.warnings == ()


def test_any_angles_and_bands_with_a_subject_lying_along_y(lab):
    mesh = CYLINDER.mesh(2.0)
    write_mesh(
        lab / "anatomy.vtu", replace(mesh, nodes_mm=mesh.nodes_mm[:, [0, 2, 1]] * [1, 1, -1])
    )
    edit(lab / "study.toml", r"\[0, 0, 15\]", "[0, 15, 0]")
    edit(lab / "study.toml", r"\[0, 0, 0\]", "[90, 0, 0]")
    edit(
        lab / "study.toml",
        r"\[0, 90, 180, 270\]",
        '[-40, 75.5, 200]\nbands = ["675-725", "625-675"]',
    )
    assert run(*SCAN).exit_code == 0
    result = bltomo.replay("new.h5", "out", **QUICK)
    assert_found(result.sources, [replace(LOPSIDED, position_mm=(4, 21, 5))])
    assert list(result.reconstruction.fits) == ["675-725", "625-675"]


def test_a_session_holds_nothing_of_the_simulations_truth(recorded):
    attachments = read_session(recorded / "session.h5").attachments
    assert "simulation" not in json.loads(attachments["rig.json"])
    assert not any(b"radius_mm" in content for content in attachments.values())


def test_replay_takes_another_study_or_calibration(lab):
    plain = bltomo.replay("session.h5", "a", **QUICK)
    assert_found(plain.sources, [LOPSIDED])
    edit(lab / "study.toml", r'" = (0\.\d+)', lambda match: f'" = {float(match[1]) / 2}')
    halved = bltomo.replay("session.h5", "b", study="study.toml", **QUICK)
    assert halved.total_power_nw == pytest.approx(2 * plain.total_power_nw, rel=1e-4)

    edit(lab / "rig.toml", "^seed = 0", "seed = 5")
    edit(lab / "rig.toml", r"^levels_nw_per_mm2 = .*", "levels_nw_per_mm2 = [1e-3, 2e-3, 4e-3]")
    bltomo.calibrate("rig.toml", "other.h5", report=False)
    warnings = " ".join(bltomo.replay("session.h5", "c", calibration="other.h5", **QUICK).warnings)
    assert "the calibration is of simulated CCD number 5" in warnings
    assert "above the calibrated range" in warnings
    assert "below the calibrated range" in warnings


@pytest.mark.parametrize(
    ("error", "status"), [(bltomo.HardwareError("Readout hung."), 3), (KeyboardInterrupt(), 130)]
)
def test_a_scan_cut_short_has_its_exit_status_and_still_replays(lab, monkeypatch, error, status):
    expose, frames = SimulatedCamera.expose, iter(range(100))

    def failing(*args, **options):
        if next(frames) >= 14:
            raise error
        return expose(*args, **options)

    monkeypatch.setattr(SimulatedCamera, "expose", failing)
    assert run(*SCAN).exit_code == status
    result = bltomo.replay("new.h5", "out", **QUICK)
    assert_found(result.sources, [LOPSIDED])
    assert "lacks 625-675 at 270 degrees; 675-725 at 270 degrees" in result.warnings[0]


@pytest.mark.parametrize(
    ("file", "old", "new", "cause"),
    [
        ("study.toml", "anatomy.vtu", "gone.vtu", "gone.vtu: there is no such file"),
        ("study.toml", "angles_deg", "angles", "Unknown key angles. Did you mean angles_deg?"),
        ("study.toml", r"\[0, 0, 15\]", "[0, 0, 150]", "The images miss the subject"),
        ("study.toml", "^looks_at_mm.*", "", "has no looks_at_mm"),
        ("study.toml", '"sources"', '"source"', "Did you mean sources?"),
        ("study.toml", '5" = 10', '5" = 0', "[scan] exposure_s.575-625 is 0"),
        (
            "study.toml",
            '^"675-725" = 10',
            "",
            "675-725 is in the scan but not in [scan] exposure_s",
        ),
        ("optics.csv", "^4,.*\n", "", "tissue label 4 with no optics"),
        ("optics.csv", "675-725", "675-730", "no optics for band 675-725"),
        ("rig.toml", '^3 = "675-725"', "", "The filter wheel has no band 675-725"),
        ("rig.toml", "^band = .*", 'band = "open"', "The filter wheel has no band open"),
        ("rig.toml", '"cylinder"', '"cube"', "the simulated cube glows in 600-650"),
        ("rig.toml", '"simulated"', '"simulate"', "Did you mean simulated?"),
        ("study.toml", "^repeats = 0", "repeats = 5", "more than the number of angles"),
        ("rig.toml", "^binning = 8", "binning = 3", "binning is 3"),
        ("rig.toml", "= -110", "= -200", "temperature_c is -200"),
        ("rig.toml", "distance_mm = 130", "distance_mm = 140", "[geometry] has changed"),
        ("rig.toml", r"\[4.0, -5.0", "[40.0, -5.0", "not wholly inside"),
        ("rig.toml", "^driver", "drivers", "It has no driver"),
    ],
)
def test_bad_input_is_refused_before_a_device_is_touched(lab, monkeypatch, file, old, new, cause):
    monkeypatch.setattr(SimulatedDevice, "connect", lambda _: pytest.fail("A device was touched."))
    edit(lab / file, old, new)
    assert_refused(run(*SCAN), cause)
    assert not (lab / "new.h5").exists()


@pytest.mark.parametrize(
    "words",
    [
        (*SCAN[:-1], "session.h5"),
        ("calibrate", "rig.toml", "-o", "calibration.h5"),
        ("init", "."),
        ("demo", "-o", "."),
    ],
    ids=lambda words: words[0],
)
def test_nothing_that_was_recorded_or_typed_is_overwritten(lab, words):
    before = {path: path.read_bytes() for path in lab.iterdir()}
    assert_refused(run(*words), "never overwritten")
    assert {path: path.read_bytes() for path in lab.iterdir()} == before


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["gone.h5"], "no such file"),
        (["study.toml"], "use bltomo reconstruct"),
        (["anatomy.vtu"], "not a session file"),
        (["calibration.h5"], "not a bltomo session"),
        (["calibration-frames.h5"], "no frames of a subject"),
        (["session.h5", "--calibration", "session.h5"], "not a calibration"),
        (["session.h5", "--model", "difusion"], "Did you mean diffusion?"),
    ],
)
def test_replay_refuses_the_wrong_file_or_option(lab, words, cause):
    assert_refused(run("replay", *words, "-o", "out"), cause)


def test_replay_names_a_damaged_frame_and_can_do_without_it(lab):
    with h5py.File("session.h5", "r+") as file:
        file["frames"][7, 3, 3] += 1
    named = "frame 7 (light, 625-675, 90 degrees)"
    assert_refused(run("replay", "session.h5", "-o", "out"), named, "--skip-damaged")
    result = bltomo.replay("session.h5", "out", skip_damaged=True, **QUICK)
    assert_found(result.sources, [LOPSIDED])
    assert named in result.warnings[0]
