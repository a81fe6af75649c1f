"""The whole chain on the simulated mouse, whose anatomy and optics the study does not know."""

import nibabel
import numpy as np
import pytest

import bltomo
from hardware_sims.mouse import TUMOUR
from tests.helpers import SCAN, Page, assert_refused, edit, run
from tests.mouse import assert_within_bars


@pytest.mark.slow
def test_a_tumour_is_found_from_photographs_alone(tmp_path, monkeypatch):
    monkeypatch.chdir(bltomo.init(tmp_path, phantom="mouse"))
    rig, study = tmp_path / "rig.toml", tmp_path / "study.toml"
    edit(rig, "^mesh_size_mm = 1.0", 'mesh_size_mm = 1.4\nmodel = "diffusion"')
    edit(rig, "^# peak_min", "peak_min")
    edit(study, "^photograph_angles_deg", "# photograph_angles_deg")
    bltomo.calibrate(rig, "calibration.h5", report=False)
    assert_refused(run(*SCAN), "photographs = true")

    edit(study, "^# photograph_angles_deg.*", "photograph_angles_deg = [0, 60, 120, 180, 240, 300]")
    edit(study, '^atlas = "mouse"', 'size_mm = 1.8\natlas = "mouse"')
    assert run(*SCAN, "--injected", 1).exit_code == 0
    assert bltomo.inspect("new.h5")["animal_minutes"] <= 10
    result = bltomo.replay("new.h5", "out", model="diffusion")
    (source,) = result.sources
    assert_within_bars(source, TUMOUR.position_mm, TUMOUR.power_nw)
    assert max(source.position_sd_mm) < 1.2
    kinetics = result.corrections["kinetics"]
    assert abs(kinetics["peak_min"] - 10) < 2 * kinetics["peak_sd_min"]
    assert "The anatomy's outline on each photograph" in Page(tmp_path / "out/report.html").figures

    anatomy, target = (nibabel.load(f"out/{name}.nii.gz") for name in ("anatomy", "target"))
    inside_mm = nibabel.affines.apply_affine(target.affine, np.argwhere(target.dataobj).mean(0))
    voxel = nibabel.affines.apply_affine(np.linalg.inv(anatomy.affine), inside_mm).round()
    label = anatomy.dataobj[*voxel.astype(int)]
    assert f"{label},{source.tissue}" in (tmp_path / "out/anatomy.csv").read_text().splitlines()
