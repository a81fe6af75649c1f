"""Files written by a release must open, whole, in every later one. Never write these again.

They come from the simulated rig, with a smaller sensor: the cube, with a measured geometry, a
repeated frame, photographs, and one frame rejected for a light leak. Those in `named` are of the
cylinder, as a label volume with a named tissue and a spectrum table. Those in `unfinished` were
stopped part of the way through, by the release that they are named after. Version 2 is an adaptive
scan of the cube, with its calibration and one daily check.
"""

import shutil
from functools import partial

import pytest

import bltomo
from acquisition import read_session
from bltomo.formats.calibration_file import read_calibration
from bltomo.formats.ledger import Ledger
from bltomo.rig.tables import simulated
from bltomo.verification.history import read_history
from hardware_sims.phantoms import CUBE
from hardware_sims.sensor import CCD
from reconstruction import Source
from tests.helpers import QUICK, ROOT, assert_found


@pytest.fixture
def v1(tmp_path):
    return shutil.copytree(ROOT / "tests" / "data" / "v1", tmp_path / "v1")


def test_a_session_of_version_1(v1):
    session = read_session(v1 / "session.h5")
    assert (len(session.records), len(session.events), session.missing_steps()) == (15, 67, [])
    assert (session.records[2].band, session.pixels(2).sum()) == ("650-700", 2917759)
    result = bltomo.replay(v1 / "session.h5", v1 / "out", **QUICK)
    assert_found(result.sources, CUBE.sources)
    assert set(result.corrections) == {"pose", "decay"}


def test_a_calibration_of_version_1(v1):
    calibration = read_calibration(v1 / "calibration.h5", Ledger())
    assert calibration.lines["650-700"].slope == 1.3701621939706451e-06
    assert calibration.lines["600-650"].fit.saturated_nw_per_mm2 == (0.09831674899943958,)
    assert calibration.flats["700-760"].sum() == pytest.approx(2216.282)
    assert calibration.geometry_fit.axis_offset_mm.value == 0.9976625059260928


def test_a_study_and_a_rig_of_version_1_still_match_their_session(v1):
    files = {"rig": v1 / "rig.toml", "calibration": v1 / "calibration.h5"}
    assert len(bltomo.dry_run(v1 / "study.toml", **files).frames) == 15
    assert bltomo.dry_run(v1 / "study.toml", **files, resuming=v1 / "session.h5").frames == ()


def test_a_session_of_a_label_volume_and_its_result(v1):
    stored = bltomo.inspect(v1 / "named" / "result.json")
    result = bltomo.replay(v1 / "named" / "session.h5", v1 / "out", **QUICK)
    assert (stored["subject"], stored["day"], result.visit.group) == ("m1", 7, "control")
    # Its light is a phantom's and not a gut's, so only the place means anything.
    (then,), (now,) = [Source(**each) for each in stored["sources"]], result.sources
    assert now.position_mm == pytest.approx(then.position_mm, abs=0.6)
    assert set(result.reconstruction.tissue_factors) == {"gut", "skin layer", "focal sources"}
    assert result.sources[0].cells == pytest.approx(3.121e6 * result.sources[0].power_nw, rel=1e-3)
    assert "The optics of bowel stand in for those of gut." in result.warnings
    assert bltomo.inspect(v1 / "out" / "source.nii.gz")["shape"] == [26, 26, 32]


@pytest.mark.parametrize("release", ["902a021", "2c5b32f"])
def test_an_unfinished_session_of_a_release_is_resumed(v1, release, monkeypatch):
    monkeypatch.setattr(simulated, "CCD", partial(CCD, shape=(400, 400)))
    before = read_session(path := v1 / "unfinished" / f"{release}.h5")
    frames = {slot: before.pixels(slot) for slot in before.records}
    assert len(before.missing_steps()) == 6
    files = {"rig": v1 / "rig.toml", "calibration": v1 / "calibration.h5"}
    after = bltomo.scan(v1 / "study.toml", path, **files, resume=True)
    assert after.missing_steps() == []
    assert all((after.pixels(slot) == pixels).all() for slot, pixels in frames.items())
    (source,) = bltomo.replay(path, v1 / "out", **QUICK).sources
    assert source.position_mm == pytest.approx(CUBE.sources[0].position_mm, abs=0.6)


def test_the_files_of_version_2(tmp_path):
    v2 = ROOT / "tests" / "data" / "v2"
    session = read_session(v2 / "session.h5")
    assert (len(session.records), len(session.notes), session.missing_steps()) == (10, 15, [])
    assert (session.records[9].band, session.pixels(9).sum()) == ("650-700", 4309571)
    assert (session.notes[1].topic, session.notes[1].time_s) == ("injected", 1798202236.0425)
    assert_found(bltomo.replay(v2 / "session.h5", tmp_path, **QUICK).sources, CUBE.sources)
    assert read_calibration(v2 / "calibration.h5", Ledger()).dark_levels
    (morning,) = read_history(v2 / "verifications.jsonl", Ledger())
    assert (morning.has_passed, morning.checks[1].value) == (True, 600.0836666992187)
