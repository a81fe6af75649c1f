"""IVIS folders, written here from a known radiance. `test_samples` has the vendor's own."""

import json
import shutil
from functools import cache

import numpy as np
import pytest
import tifffile
from scipy.interpolate import LinearNDInterpolator

import bltomo
from bltomo.formats.ivis.sequence import bands_in, read_sequence
from bltomo.formats.ledger import Ledger
from bltomo.formats.optics_table import format_tissues
from hardware_sims.animal import Tumour
from hardware_sims.phantoms import optics_table
from reconstruction import Box, GlowingBall, predict
from reconstruction.anatomy.meshing import mesh_body
from tests.files import IVIS_FILTERS, SECRET, ivis_pixels_mm, write_click
from tests.helpers import QUICK, append, assert_found, assert_refused, edit, run
from tests.mouse import Mouse, assert_within_bars, write_mouse

RIGHT_MM, UP_MM = ivis_pixels_mm(4)
SPOT = 4e6 * np.exp(-((RIGHT_MM + 16.5) ** 2 + (UP_MM - 11) ** 2) / 8)  # in the middle of ROI 1
SPOT_PHOTONS_PER_S = 4 * np.pi * 4e6 * np.pi * 8 / 100


def flux_share(facts):
    return facts["rois"][0]["flux_photons_per_s"] / SPOT_PHOTONS_PER_S


def test_counts_become_radiance_without_cosmic_rays_or_the_headers_text(tmp_path):
    folder = write_click(tmp_path / "click", SPOT, 660)
    counts = tifffile.imread(folder / "luminescent.TIF")
    counts[33, 25] += 30000
    tifffile.imwrite(folder / "luminescent.TIF", counts)

    outcome = run("inspect", folder / "ClickInfo.txt", "--json")
    facts = json.loads(outcome.stdout)
    assert flux_share(facts) == pytest.approx(1, abs=0.01)
    assert facts["rois"][0]["offset_mm"] == [-16.5, 11]
    assert facts["cosmic_ray_pixels"] == [[33, 25]]
    assert facts["recorded"] == "2022-01-05T17:42:59+00:00"
    assert facts["warnings"] == [
        "ROI 2 was left out, because it is rotated, or is no circle or square."
    ]
    assert SECRET.casefold() not in outcome.output.casefold()
    assert bltomo.read_ivis(folder).radiance == pytest.approx(SPOT, abs=0.06 * SPOT.max())


@pytest.mark.parametrize("content", [None, b"II*\0", np.full((120, 120), 65534, np.uint16)])
def test_a_lost_dark_is_estimated_with_a_warning(tmp_path, content):
    folder = write_click(tmp_path / "click", SPOT / 30, exposure_s=30)
    edit(folder / "ClickInfo.txt", "Level:\t502", "Level:\t505", "latin-1")
    (dark := folder / "background.TIF").unlink()
    if content is not None:
        dark.write_bytes(content) if isinstance(content, bytes) else tifffile.imwrite(dark, content)
    facts = bltomo.inspect(folder)
    assert ("missing" if content is None else "corrupt") in facts["warnings"][0]
    assert 30 * flux_share(facts) == pytest.approx(1, abs=0.06)  # the bias alone gives over 1.13


def with_bias(folder, name, counts):
    tifffile.imwrite(folder / f"{name}.TIF", counts.astype(np.uint16))
    section = f"*** {name} image:\t{name}.TIF\nData Multiplier:\t1\n\n*** photographic"
    edit(folder / "ClickInfo.txt", r"\*\*\* photographic", section, "latin-1")


def test_a_clicks_own_bias_frame_stands_in_for_a_dark_and_shows_the_drift(tmp_path):
    folder = write_click(tmp_path / "click", SPOT / 30, exposure_s=30)
    true = bltomo.read_ivis(folder).radiance
    light, ramp = tifffile.imread(folder / "luminescent.TIF"), np.indices(SPOT.shape)[1] // 4
    tifffile.imwrite(folder / "luminescent.TIF", light + np.uint16(6))  # unknown to the header
    with_bias(folder, "readbias", np.full(SPOT.shape, 500))
    with_bias(folder, "readbiasonly", np.full(SPOT.shape, 508))
    assert bltomo.read_ivis(folder).radiance == pytest.approx(true, abs=1)

    for name in "background", "readbias":
        (folder / f"{name}.TIF").unlink()
    tifffile.imwrite(folder / "luminescent.TIF", (light + ramp).astype(np.uint16))
    tifffile.imwrite(folder / "readbiasonly.TIF", (507 + ramp).astype(np.uint16))
    assert 30 * flux_share(facts := bltomo.inspect(folder)) == pytest.approx(1, abs=0.04)
    assert "read bias frame was used instead" in facts["warnings"][0]


BALL, SPECTRUM = GlowingBall((3, -2, 6), 0.5, 0.02), {"610-630": 0.2, "650-670": 0.1}
OPTICS = optics_table(SPECTRUM, {"resin": [(0.04, 1.0), (0.01, 0.9)]})
STUDY = """
[subject]
phantom.box = { from_mm = [-10, -8, 0], to_mm = [10, 8, 10] }
size_mm = 1.3
optics = "optics.csv"
[spectrum]
"610-630" = 0.2
"650-670" = 0.1
[measurement]
ivis = "sequence"
[pose]
looks_at_mm = [0, 0, 10]
[ivis]
offset_mm = [12, -9]
"""


@cache
def top_light(band):
    """The exitance at any x and y of the block's top, from a finer mesh than the study's."""
    mesh = mesh_body(Box((0, 0, 5), (20, 16, 10)), 0.7)
    top = mesh.nodes_mm[:, 2] == 10
    light = predict(mesh, OPTICS, SPECTRUM, [BALL], model="diffusion")[band]
    at_nodes = (light.emitted_nw @ light.at_nodes_per_mm2)[top]
    return LinearNDInterpolator(mesh.nodes_mm[top, :2], at_nodes, fill_value=0)


@pytest.fixture
def sequence(tmp_path, monkeypatch):
    """The top of a block, at two binnings, beside another glowing thing."""
    for band, nominal, binning in zip(SPECTRUM, IVIS_FILTERS, (4, 8), strict=True):
        right_mm, up_mm = ivis_pixels_mm(binning)
        exitance = top_light(band)(right_mm - 12, up_mm + 9)
        centre_nm, width_nm, *_ = IVIS_FILTERS[nominal]
        photon_nj = 6.626e-34 * 2.998e8 / (centre_nm * 1e-9) * 1e9
        radiance = 1.107 * exitance / np.pi * 100 / photon_nj * width_nm / 20
        radiance += 5 * radiance.max() * np.exp(-((right_mm + 20) ** 2 + (up_mm - 15) ** 2) / 30)
        write_click(
            tmp_path / "sequence" / f"a_{nominal}", radiance, nominal, 60 / binning, binning
        )
    write_click(tmp_path / "sequence" / "a_open", SPOT)
    write_click(tmp_path / "sequence" / "a_lit", SPOT, 620, extra="Image Subtype:\tfluorescent\n")
    (tmp_path / "optics.csv").write_text(format_tissues(OPTICS.tissues))
    (tmp_path / "study.toml").write_text(STUDY)
    monkeypatch.chdir(tmp_path)
    return tmp_path


def test_a_sequence_seen_from_above_gives_the_source(sequence):
    result = bltomo.reconstruct("study.toml", "out", model="diffusion")
    assert_found(result.sources, [BALL], mm=0.3)
    for band, fit in result.reconstruction.fits.items():
        true = top_light(band)(fit.measured.points_mm[:, :2])
        assert fit.measured.exitance_nw_per_mm2.sum() == pytest.approx(true.sum(), rel=0.015)
    said = " ".join(result.warnings)
    for words in "a_lit (fluorescence), a_open (open filter)", "not been checked", "was cropped":
        assert words in said
    assert result.visit.recorded_s == 1641404579
    assert not any(SECRET.encode() in file.read_bytes() for file in (sequence / "out").iterdir())
    assert [click["filter_nm"] for click in bltomo.inspect("sequence")["clicks"]] == [
        620,
        660,
        None,
    ]

    assert bands_in([sequence / "sequence"]) == ("610-630", "650-670", "open")

    left_out = STUDY + '[reconstruction]\nleave_out = [{ band = "610-630", angle_deg = 0 }]'
    (sequence / "left.toml").write_text(left_out)
    assert_refused(run("reconstruct", "left.toml", "-o", "out"), "only one frame")
    edit(sequence / "study.toml", "12, -9", "120, -9")
    assert_refused(run("reconstruct", "study.toml", "-o", "out"), "outside the image", "offset_mm")
    edit(sequence / "study.toml", "650-670", "635-685")
    edit(sequence / "optics.csv", "650-670", "635-685")
    assert_refused(run("reconstruct", "study.toml", "-o", "out"), "no click of band 635-685")


def test_an_open_filter_sees_the_whole_spectrum_through_the_cameras_response(tmp_path):
    study = write_mouse(tmp_path)
    edit(study, "^bands = .*", "")  # the click's own filter gives the band
    append(study, 'rotation_deg = [90, 0, 0]\n[measurement]\nivis = "click"')
    write_click(tmp_path / "click", 0 * SPOT)
    mouse, tumour = Mouse(study), Tumour((-2.0, 3.0, -5.0), 1.0, 0.05)

    # The header's response is for each photon, and its calibration is for light of 640 nm.
    nm = np.arange(480, 780.0)
    centres_nm, _, _, per_photon = np.transpose([*IVIS_FILTERS.values()])
    power = np.exp(-(((nm - 610) / 55) ** 2))
    response = np.interp(nm, centres_nm, per_photon) * nm
    share = power @ response / response[nm == 640].item() / power.sum()
    assert mouse.spectrum == {"open": pytest.approx(share, rel=0.01)}

    light = mouse.light(tumour)["open"]
    top = light.subset(light.points_mm[:, 1] > 0)
    at_mm = top.points_mm[:, 0], -top.points_mm[:, 2]
    exitance = LinearNDInterpolator(np.transpose(at_mm), top.exitance_nw_per_mm2, 0)(
        RIGHT_MM, UP_MM
    )
    photon_nj = 6.626e-34 * 2.998e8 / 640e-9 * 1e9
    shutil.rmtree(tmp_path / "click")
    write_click(tmp_path / "click", 1.08 * exitance.clip(0) / np.pi * 100 / photon_nj)
    (source,) = bltomo.reconstruct(study, tmp_path / "out", report=False).sources
    assert_within_bars(source, tumour.position_mm, tumour.power_nw, times=3)
    assert source.position_sd_mm[1] > 1.3 * source.position_sd_mm[2]  # along the line of sight


def test_repeated_clicks_correct_the_sources_change(sequence):
    def top_light_at(out):
        result = bltomo.reconstruct("study.toml", out, method="tikhonov", **QUICK)
        fits = result.reconstruction.fits.values()
        return result, [fit.measured.exitance_nw_per_mm2.sum() for fit in fits]

    _, steady = top_light_at("steady")
    # The red band comes 100 s later, and an open click at 200 s has a quarter of the first's light.
    edit(sequence / "sequence/a_660/ClickInfo.txt", "3724249379", "3724249479", "latin-1")
    shutil.rmtree(sequence / "sequence/a_open")
    glow = 4e6 * np.exp(-((RIGHT_MM - 12) ** 2 + (UP_MM + 9) ** 2) / 8)
    for name, share, after_s in ("first", 1, 1), ("last", 0.25, 201):
        write_click(sequence / "sequence" / name, share * glow, after_s=after_s)
    result, corrected = top_light_at("fading")
    middles_s = np.array([7.5, 100 + 3.75])
    assert np.divide(corrected, steady) == pytest.approx(2 ** (middles_s / 100), rel=0.02)
    assert result.corrections["decay"]["shares"] == pytest.approx((1, 0.25), rel=0.02)

    write_click(sequence / "sequence" / "next_day", glow, 620, after_s=86_400)
    assert_refused(run("reconstruct", "study.toml", "-o", "out"), "both of band 610-630")


@pytest.mark.parametrize("has_bias", [True, False])
def test_a_dark_of_another_exposure_time_is_scaled(tmp_path, has_bias):
    folder = write_click(tmp_path / "click", SPOT / 100, 660)
    shape = tifffile.imread(folder / "background.TIF").shape
    tifffile.imwrite(folder / "background.TIF", np.full(shape, 5000 + 30 * 50, np.uint16))
    stated = "Background Exposure (Seconds):\t300\n"
    if has_bias:
        tifffile.imwrite(folder / "readbias.TIF", np.full(shape, 500, np.uint16))
        stated += "*** readbias image:\treadbias.TIF\nData Multiplier:\t1\n"
    edit(folder / "ClickInfo.txt", "^(Read Bias Level:\t500\n)", rf"\1{stated}", "latin-1")
    facts = bltomo.inspect(folder)
    assert 100 * flux_share(facts) == pytest.approx(1, abs=0.25)


def test_clicks_that_are_not_used_stop_no_sequence(tmp_path):
    write_click(tmp_path / "a", SPOT, 620)
    named = write_click(tmp_path / "deeper/b", SPOT, "DsRed")
    (write_click(tmp_path / "c", SPOT, 660) / "luminescent.TIF").unlink()
    assert_refused(run("inspect", named), "has a name (DsRed) and no wavelength")
    assert bands_in([tmp_path]) == ("610-630", "650-670")
    assert [*read_sequence([tmp_path], ["610-630"], ledger := Ledger()).by_band] == ["610-630"]
    assert "c (unreadable), b (a filter with no wavelength)" in ledger.warnings[0]
    with pytest.raises(bltomo.InputError, match="lacks its luminescent image"):
        read_sequence([tmp_path], ["650-670"], Ledger())
