"""A lab's own anatomy and tables, through a scan, to the files that it works with."""

import json
import shutil

import h5py
import nibabel
import numpy as np
import pytest
from scipy import ndimage

import bltomo
from bltomo.cohort.listing import is_cohort_table
from tests.files import SECRET, write_nifti
from tests.helpers import LOPSIDED, QUICK, SCAN, assert_refused, edit, run, set_table

# In micrometres, with x and y swapped and z running down.
AFFINE_UM = np.array([[0, 400, 0, -13e3], [400, 0, 0, -13e3], [0, 0, -1000, 31.5e3], [0, 0, 0, 1]])


def test_a_session_of_a_label_volume_and_named_tissues_is_enough_alone(lab):
    at_mm = (
        nibabel.affines.apply_affine(AFFINE_UM, np.moveaxis(np.indices((66, 66, 34)), 0, -1)) / 1e3
    )
    labels = (np.hypot(at_mm[..., 0], at_mm[..., 1]) < 12) & (abs(at_mm[..., 2] - 15) < 15)
    write_nifti(lab / "ct.nii.gz", labels.astype(np.float32), AFFINE_UM, "micron")
    (lab / "light.csv").write_text("wavelength_nm,power\n500,0\n620,1\n740,0\n")
    study = lab / "study.toml"
    set_table(
        study,
        "subject",
        'anatomy = "ct.nii.gz"\nsize_mm = 2.5\n'
        "crop = { from_mm = [-20, -20, 0], to_mm = [20, 20, 26] }\n"
        'tissues = { 1 = "gut" }\nstand_ins.gut = "bowel"',
    )
    edit(
        study,
        r"^\[spectrum\].*\n(.+\n)*",
        '[emission]\nspectrum = "light.csv"\nphotons_per_s_per_cell = 1000\n'
        'bands = ["575-625", "625-675", "675-725"]\n',
    )
    assert "not this study's anatomy" in run(*SCAN).stderr  # for the crop
    with_files = bltomo.replay("new.h5", "first", study=study, **QUICK)
    for name in "ct.nii.gz", "light.csv", "study.toml":
        (lab / name).unlink()

    result = bltomo.replay("new.h5", "out", **QUICK)
    assert (result.sources, result.warnings) == (with_files.sources, with_files.warnings)
    for words in "bowel stand in for those of gut", "Source 1 lies in gut", "was cropped":
        assert words in " ".join(result.warnings)
    assert bltomo.inspect("out/source.nii.gz")["kind"] == "source map"
    source = json.loads((lab / "out/result.json").read_text())["sources"][0]
    assert source["position_mm"] == pytest.approx(LOPSIDED.position_mm, abs=3)  # other optics
    assert source["cells"] == pytest.approx(source["power_nw"] * 3.121e6, rel=1e-3)

    image = nibabel.load("out/source.nii.gz")
    density = image.get_fdata()
    assert (image.shape, image.header.get_xyzt_units()[0]) == (labels.shape, "micron")
    assert image.affine == pytest.approx(AFFINE_UM)
    assert density.sum() * 0.16 == pytest.approx(result.total_power_nw, rel=1e-4)
    centre_mm = nibabel.affines.apply_affine(AFFINE_UM, ndimage.center_of_mass(density)) / 1e3
    found_mm = [each.position_mm for each in result.sources]
    assert centre_mm == pytest.approx(
        np.average(found_mm, 0, [each.power_nw for each in result.sources]), abs=0.3
    )
    assert SECRET.encode() not in (lab / "new.h5").read_bytes()


def test_the_mapped_surface_light_can_be_a_measurement(lab):
    first = bltomo.replay("session.h5", "out", **QUICK)
    set_table(
        lab / "study.toml", "reconstruction", '[measurement]\nexitance = "out/surface-light.csv"'
    )
    again = bltomo.reconstruct("study.toml", "again", **QUICK)
    for band, fit in first.reconstruction.fits.items():
        measured = again.reconstruction.fits[band].measured
        assert measured.points_mm == pytest.approx(fit.measured.points_mm, abs=1e-4)
        assert measured.exitance_nw_per_mm2 == pytest.approx(fit.measured.exitance_nw_per_mm2)
    assert_refused(run("reconstruct", "study.toml", "-o", "out"), "is an input")

    shutil.copy("out/surface-light.csv", "later.csv")
    (lab / "all.txt").write_text("file\tmeasurement\nstudy.toml\t\nstudy.toml\tlater.csv\n")
    cohort = bltomo.reconstruct(["all.txt"], "both", **QUICK)
    assert {each.name: each.sources for each in cohort.outcomes} == dict.fromkeys(
        ["study", "later"], again.sources
    )
    assert not is_cohort_table((lab / "study.toml").rename("study.toml.txt"))


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        ("session.h5", "session"),
        ("calibration.h5", "calibration"),
        ("calibration-frames.h5", "session"),
        ("rig.toml", "rig"),
        ("study.toml", "study"),
        ("optics.csv", "table of optics"),
    ],
)
def test_inspect_describes_our_own_files(recorded, name, kind):
    assert json.loads(run("inspect", recorded / name, "--json").stdout)["kind"] == kind
    assert "muscle" in (said := run("inspect", recorded / name).stdout) or "625-675" in said


def test_a_plan_or_session_beyond_the_limits_is_refused(lab):
    edit(lab / "study.toml", "^darks = 3", "darks = 3_000_000_000")
    assert_refused(run(*SCAN), "the limit is 50,000")
    with h5py.File("session.h5", "r+") as file:
        del file["frames"]
        file.create_dataset("frames", (20, 10**6, 10**6), "<u2", chunks=(1, 9, 9))
    assert_refused(run("replay", "session.h5", "-o", "out"), "The limits are")
