"""A simulated mouse whose light fades during its scan, with no frame repeated."""

import numpy as np
import pytest
import tifffile

import bltomo
from bltomo.formats.frames_table import read_frames
from bltomo.formats.ledger import Ledger
from hardware_sims.mouse import TUMOUR
from tests.helpers import Page, edit, set_table


@pytest.mark.slow
def test_a_fading_mouse_has_the_power_of_the_scans_start(tmp_path, monkeypatch):
    monkeypatch.chdir(bltomo.init(tmp_path, phantom="mouse"))
    rig, study = tmp_path / "rig.toml", tmp_path / "study.toml"
    edit(rig, "^seed = 0", "half_life_s = 900")
    edit(rig, "^mesh_size_mm = 1.0", 'mesh_size_mm = 1.4\nmodel = "diffusion"')
    edit(study, '^atlas = "mouse"', 'size_mm = 1.8\natlas = "mouse"')
    set_table(study, "scan", "exposure_s = 80\nphotographs = true")
    bltomo.calibrate("rig.toml", "calibration.h5", report=False)
    bltomo.scan("study.toml", "session.h5", rig="rig.toml", calibration="calibration.h5")
    result = bltomo.replay("session.h5", "out", model="diffusion")
    (source,), kinetics = result.sources, result.corrections["kinetics"]
    assert abs(source.power_nw - TUMOUR.power_nw) < 1.5 * source.power_sd_nw < 0.4 * TUMOUR.power_nw
    assert (kinetics["peak_min"], kinetics["last_share"] < 0.6) == (None, True)
    page = Page(tmp_path / "out/report.html")
    assert "The rise and fall of the light" in page.figures
    assert result.verdict.sentence in page.text
    assert "The powers are those at the start of the scan" in page.text


@pytest.mark.parametrize(
    ("times", "injected_s", "cause"),
    [
        (("8", "10,5"), -480, None),
        (("", ""), None, None),
        (("8", ""), None, "1 of the light frames in frames.csv have no time_min"),
        (("0", "2"), None, "too soon to count from an injection"),
    ],
)
def test_a_tables_times_count_from_the_injection_or_draw_a_warning(
    tmp_path, times, injected_s, cause
):
    rows = ["file;kind;band_nm;angle_deg;exposure_s;Time (min)"]
    for number, time_min in enumerate(times):
        tifffile.imwrite(tmp_path / f"{number}.tif", np.zeros((8, 8), np.uint16))
        rows.append(f"{number}.tif;light;600-620;{90 * number};60;{time_min}")
    (tmp_path / "frames.csv").write_text("\n".join(rows))
    assert read_frames(tmp_path / "frames.csv", ledger := Ledger()).injected_s == injected_s
    assert [cause in warning for warning in ledger.warnings] == ([True] if cause else [])
