"""The whole chain on the simulated mouse, whose anatomy and optics the study does not know."""

import bltomo
from hardware_sims.mouse import TUMOUR
from tests.helpers import SCAN, Page, assert_refused, edit, run
from tests.mouse import assert_within_bars


def test_a_tumour_is_found_from_photographs_alone(tmp_path, monkeypatch):
    monkeypatch.chdir(bltomo.init(tmp_path, phantom="mouse"))
    rig, study = tmp_path / "rig.toml", tmp_path / "study.toml"
    edit(rig, "^mesh_size_mm = 1.0", 'mesh_size_mm = 1.4\nmodel = "diffusion"')
    edit(study, "^photographs = true", 'bands = ["625-675"]\nphotographs = false')
    bltomo.calibrate(rig, "calibration.h5", report=False)
    assert_refused(run(*SCAN), "photographs = true")

    edit(study, "^photographs = false", "photographs = true")
    edit(study, '^atlas = "mouse"', 'size_mm = 1.8\natlas = "mouse"')
    assert run(*SCAN).exit_code == 0
    result = bltomo.replay("new.h5", "out", model="diffusion")
    (source,) = result.sources
    assert_within_bars(source, TUMOUR.position_mm, TUMOUR.power_nw)
    assert max(source.position_sd_mm) < 1.2
    assert "The anatomy's outline on each photograph" in Page(tmp_path / "out/report.html").figures
