"""The flux, the export and the spectrum of a session, and the spectrum from an IVIS."""

import csv
import json
from xml.etree import ElementTree

import numpy as np
import pytest
import tifffile

import bltomo
from bltomo.formats.ledger import Ledger
from bltomo.rig.instrument import Instrument
from bltomo.study import read_study
from reconstruction.optics.measured_spectrum import band_powers, fit_spectrum
from reconstruction.optics.reporters import Reporter
from reconstruction.optics.spectra import photons_per_nj
from tests.files import IVIS_FILTERS, ivis_pixels_mm, write_click
from tests.helpers import assert_refused, run, set_table

REPORTER = Reporter(peak_nm=635, width_nm=90).power()


def test_each_view_has_its_flux_and_together_they_hold_the_light_that_leaves(lab):
    assert run("flux", "session.h5", "-o", "out").exit_code == 0
    with (lab / "out/flux.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["filter"] == "650.0"]
    assert [float(row["angle_deg"]) for row in rows] == [0, 90, 180, 270]
    glow = Instrument(lab / "rig.toml").emission()
    escaped_nw = 3 * glow.phantom.spectrum["625-675"] * glow.escaped_shares("625-675")[0]
    # Each view's flux supposes that it shines so in every direction. The wall shines sideways.
    mean = np.mean([float(row["flux_photons_per_s"]) for row in rows]) / photons_per_nj(650)
    assert 1.0 < mean / escaped_nw < 1.7
    assert (lab / "out/flux-session 625-675 at 90.png").exists()


def test_the_export_has_the_calibrated_frames_with_their_bands_angles_and_times(lab):
    assert run("export", "session.h5", "-o", "frames.ome.tif").exit_code == 0
    with tifffile.TiffFile("frames.ome.tif") as file:
        light, ome = file.asarray(), ElementTree.fromstring(file.ome_metadata)
    frames = json.loads(ome.find(".//{*}Description").text)["frames"]
    assert (light.shape[0], light.dtype, len(frames)) == (12, np.float32, 12)
    assert ome.findall(".//{*}Channel")[4].get("Name") == "625-675 at 90 degrees"
    assert (frames[4]["band_nm"], frames[4]["angle_deg"]) == ("625-675", 90)
    planes = ome.findall(".//{*}Plane")
    assert [float(it.get("DeltaT")) for it in planes] == [it["started_s"] for it in frames]
    glow = Instrument(lab / "rig.toml").emission()
    on_the_wall = glow.mesh.surface.triangles[abs(glow.mesh.surface.normals[:, 2]) < 0.5]
    peak = glow.exitance_nw_per_mm2("625-675")[on_the_wall].max()
    assert light[1::3].max() == pytest.approx(1.1 * peak, rel=0.15)
    assert bltomo.inspect("frames.ome.tif")["frames"] == 12
    assert_refused(run("export", "session.h5", "-o", "frames.ome.tif"), "never overwritten")
    assert_refused(run("export", "calibration-frames.h5", "-o", "x.ome.tif"), "no frames of a")


def test_bands_give_back_a_spectrum_that_is_not_the_models():
    edges_nm = np.array([[low, low + 20.0] for low in range(540, 700, 20)])
    red = Reporter(650, 40).power()
    true = type(red)(red.wavelengths_nm, Reporter(590, 70).power().values + 0.5 * red.values)
    powers = band_powers(true, edges_nm)
    curve, _ = fit_spectrum(edges_nm, powers, 0.01 * powers)
    assert band_powers(curve, edges_nm) == pytest.approx(powers, rel=1e-3)
    assert curve.values.sum() == pytest.approx(true.values.sum(), rel=0.06)


def write_dish(folder, photons_per_s, half_life_s=np.inf, order=(620, 660)):
    dish = np.hypot(*ivis_pixels_mm(4)) < 15
    area_cm2 = dish.sum() * (6.6 / 120) ** 2
    total_nw = photons_per_s / photons_per_nj(REPORTER.mean_nm)
    for number, nominal in enumerate(order):
        centre_nm, width_nm = IVIS_FILTERS[nominal][:2]
        edges_nm = centre_nm + width_nm * np.array([[-0.5, 0.5]])
        power_nw = total_nw * band_powers(REPORTER, edges_nm)[0] / REPORTER.values.sum()
        flux = power_nw * photons_per_nj(centre_nm) * 0.5 ** (300 * number / half_life_s)
        radiance = dish * flux / (4 * np.pi * area_cm2)
        write_click(folder / f"{number}", radiance, nominal, after_s=300 * number)
    return folder


def test_a_dish_gives_a_spectrum_that_a_study_can_use_and_the_light_of_one_cell(lab):
    dish = write_dish(lab / "dish", 5e9, half_life_s=900, order=(620, 660, 620))
    found = bltomo.spectrum(dish, "own.csv", cells=1e6)
    assert found.peak_nm == pytest.approx(635, abs=1.5)
    assert found.photons_per_s_per_cell == pytest.approx(5000, rel=0.03)
    assert any("These filters see only 3" in each for each in found.warnings)

    set_table(lab / "study.toml", "spectrum", "")
    text = (lab / "study.toml").read_text().replace("[spectrum]", "")
    bands = '["575-625", "625-675", "675-725"]'
    (lab / "study.toml").write_text(f'{text}\n[emission]\nspectrum = "own.csv"\nbands = {bands}')
    study = read_study(lab / "study.toml", ledger := Ledger())
    share = band_powers(REPORTER, np.array([[625, 675]]))[0] / REPORTER.values.sum()
    assert study.settings.spectrum["625-675"] == pytest.approx(share, rel=0.03)
    assert not ledger.warnings


def test_a_dish_that_is_saturated_dark_or_seen_through_one_filter_is_refused(tmp_path):
    cases = {
        "saturated": (5e12, (620, 660)),
        "no clear light": (0, (620, 660)),
        "2 filters": (5e9, (620,)),
    }
    for number, (cause, (photons_per_s, order)) in enumerate(cases.items()):
        dish = write_dish(tmp_path / f"{number}", photons_per_s, order=order)
        assert_refused(run("spectrum", dish, "-o", tmp_path / "s.csv"), cause)
    assert not (tmp_path / "s.csv").exists()


def test_a_sessions_spectrum_is_that_of_the_light_that_the_camera_sees(lab):
    found = bltomo.spectrum("session.h5", "own.csv")
    glow = Instrument(lab / "rig.toml").emission()
    seen = [share * glow.escaped_shares(band)[0] for band, share in glow.phantom.spectrum.items()]
    shares = [share for share, _ in found.shares.values()]
    assert shares[1] / shares[2] == pytest.approx(seen[1] / seen[2], rel=0.15)
