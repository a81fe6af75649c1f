"""A key that is accepted either does something, or draws a warning."""

import pytest

import bltomo
from bltomo.rig.instrument import Instrument
from tests.helpers import ROOT

STUDY = """
[subject]
phantom.box = { from_mm = [0, 0, 0], to_mm = [9, 9, 9] }
size_mm = 3
optics = "optics.csv"
[spectrum]
650 = 1
[measurement]
exitance = "light.csv"
"""


@pytest.mark.parametrize(
    ("keys", "named"),
    [
        ("", None),
        ("[reconstruction]\nleave_out = [{ band = 650, angle_deg = 0 }]", "leave_out"),
        ("[reconstruction.tikhonov]\nmost_steps = 5", "[reconstruction.tikhonov]"),
        ("[ivis]\ndistance_mm = 100", "[ivis]"),
        ("[pose]\nrotation_deg = [0, 0, 90]", "[pose]"),
        ("[calibration]\nexposure_s = 1\nbands.650.slope = 2", "[calibration]"),
        ("[camera]\ndistance_mm = 1\nfocal_length_px = 1\nprincipal_point_px = [1, 1]", "[camera]"),
        ("[scan]\nlongest_exposure_s = 5", "longest_exposure_s"),
        ('[subject.stand_ins]\nresin = "muscle"', "stand_ins"),
    ],
)
def test_a_studys_key_that_does_nothing_is_named(tmp_path, keys, named):
    (tmp_path / "optics.csv").write_text(
        "label,tissue,band_nm,mua_per_mm,musp_per_mm\n1,resin,650,0.01,1\n"
    )
    top = "".join(f"{x},{y},9,{(x * y) % 3 - 1}e-6\n" for x in range(10) for y in range(10))
    (tmp_path / "light.csv").write_text(f"x_mm,y_mm,z_mm,650\n{top}")
    (study := tmp_path / "study.toml").write_text(STUDY + keys)
    warnings = bltomo.reconstruct(study, tmp_path / "out", report=False).warnings
    unused = [each for each in warnings if "does nothing" in each or "was not used" in each]
    assert [named in each for each in unused] == [True] * bool(named)


def test_a_rigs_table_that_no_device_uses_is_named(tmp_path):
    text = (ROOT / "tests" / "data" / "v1" / "rig.toml").read_text("utf-8")
    (rig := tmp_path / "rig.toml").write_text(text + '\n[micro_manager]\nconfig = "a.cfg"\n')
    assert "[micro_manager] does nothing" in Instrument(rig).warnings()[0]
