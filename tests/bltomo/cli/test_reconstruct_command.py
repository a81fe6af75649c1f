"""reconstruct, from a table and from images."""

import json
from dataclasses import replace

import numpy as np
import pytest
import tifffile
from PIL import Image

import bltomo
from acquisition import read_session
from bltomo.formats.anatomy.vtu import write_mesh
from bltomo.study.attachments import attached_calibration
from hardware_sims.phantoms import CYLINDER
from tests.helpers import LOPSIDED, assert_found, assert_refused, edit, glow_of, run, side_light

RECONSTRUCT = ("reconstruct", "study.toml", "-o", "out", "--no-report")


def add_to_study(lab, text):
    edit(lab / "study.toml", 'model = "auto"', 'model = "diffusion"\n' + text)
    return lab


@pytest.fixture
def table(lab):
    light = side_light(glow_of(LOPSIDED), 0.05)
    columns = [light["575-625"].points_mm, *(each.exitance_nw_per_mm2 for each in light.values())]
    header = ",".join(["x_mm", "y_mm", "z_mm", *light])
    np.savetxt("light.csv", np.column_stack(columns), "%.5g", ",", header=header, comments="")
    return add_to_study(lab, '[measurement]\nexitance = "light.csv"')


@pytest.fixture
def images(lab):
    """The recorded scan, as another lab's camera would have saved it."""
    session = read_session("session.h5")
    calibration, rows = attached_calibration(session), ["file,kind,band_nm,angle_deg,exposure_s"]
    for slot, record in session.records.items():
        tifffile.imwrite(f"{slot}.tif", session.pixels(slot))
        rows.append(f"{slot}.tif,{record.kind},{record.band},{record.angle_deg},10")
    (lab / "frames.csv").write_text("\n".join(rows))
    tifffile.imwrite("flat.tif", 3000 * calibration.flats["625-675"])
    slopes = [f'bands."{band}".slope = {line.slope}' for band, line in calibration.lines.items()]
    camera = "distance_mm = 130\nfocal_length_px = 343.75\nprincipal_point_px = [83.25, 80.75]"
    tables = ['[measurement]\nimages = "frames.csv"', "[camera]", camera, "[calibration]"]
    return add_to_study(lab, "\n".join([*tables, 'exposure_s = 4\nflat = "flat.tif"', *slopes]))


def test_from_a_table(table):
    assert "1 source with a total power of " in run(*RECONSTRUCT).stdout
    stored = json.loads((table / "out/result.json").read_text())
    assert stored["sources"][0]["position_mm"] == pytest.approx(LOPSIDED.position_mm, abs=0.4)
    assert 0.05 < min(stored["sources"][0]["position_sd_mm"]) < 0.3
    assert stored["model"] == "diffusion"
    assert set(stored["inputs_sha256"]) == {"study.toml", "anatomy.vtu", "optics.csv", "light.csv"}


def test_images_give_what_their_session_gives(images):
    foreign = bltomo.reconstruct("study.toml", "a", report=False)
    own = bltomo.replay("session.h5", "b", model="diffusion", report=False)
    assert_found(foreign.sources, own.sources, mm=0.02, share=0.003)
    assert foreign.warnings == ()


def test_saturated_pixels_are_left_out_with_a_warning(images):
    for path in images.glob("[0-9]*.tif"):
        tifffile.imwrite(path, tifffile.imread(path).clip(max=2500))
    result = bltomo.reconstruct("study.toml", "out", report=False)
    assert_found(result.sources, [LOPSIDED])
    assert "Saturated pixels were left out of 625-675 at 0 degrees" in result.warnings[0]


def test_floats_at_another_scale_and_lzw_files_give_the_same(images):
    plain = bltomo.reconstruct("study.toml", "a", report=False)
    for path in images.glob("[0-9]*.tif"):
        Image.fromarray(tifffile.imread(path) / np.float32(65535)).save(
            path, compression="tiff_lzw"
        )
    edit(images / "study.toml", r"slope = (.*)", lambda match: f"slope = {float(match[1]) * 65535}")
    scaled = bltomo.reconstruct("study.toml", "b", report=False)
    assert_found(scaled.sources, plain.sources, mm=0.01, share=0.001)
    assert scaled.warnings == ()


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        (
            ",180.0,",
            ",90,",
            "disagree with earlier views of the same surface: 575-625 at 90 degrees",
        ),
        (r",(\d+0)\.0,", lambda match: f",{np.radians(int(match[1]))},", "radians"),
        (",10$", ",10000", "milliseconds"),
    ],
)
def test_a_slip_in_the_frames_table_draws_a_warning(images, old, new, cause):
    edit(images / "frames.csv", old, new)
    assert cause in run(*RECONSTRUCT).stderr


@pytest.mark.parametrize(("counts", "cause"), [(-20, "too low"), (20, "too high")])
def test_wrong_darks_are_named(images, counts, cause):
    for slot in range(3):
        tifffile.imwrite(f"{slot}.tif", tifffile.imread(f"{slot}.tif").astype(np.int32) + counts)
    assert f"darks that are {cause}" in run(*RECONSTRUCT).stderr


def test_an_impossible_output_folder_is_refused(table):
    assert_refused(run("reconstruct", "study.toml", "-o", "x" * 300), "cannot be written")


def test_an_option_overrides_the_study_and_an_old_report_does_not_linger(table):
    (table / "out").mkdir()
    (table / "out/report.html").write_text("another animal")
    edit(table / "study.toml", "^method.*", 'bands = ["625 - 675 nm"]')
    result = bltomo.reconstruct("study.toml", "out", model="sp3", report=False)
    assert (result.model, list(result.reconstruction.fits)) == ("sp3", ["625-675"])
    assert not (table / "out/report.html").exists()


def test_uncertain_optics_are_not_passed_over_in_silence(table):
    edit(table / "study.toml", "^anisotropy.*", "optics_uncertainty = 0.5")
    assert "The fit scaled the tissues' absorption by" in run(*RECONSTRUCT).stdout
    stored = json.loads((table / "out/result.json").read_text())
    assert stored["optics_factors"]["absorption"] == pytest.approx(1, abs=0.15)
    assert "warning: The optics may be off by 50%" in run(*RECONSTRUCT, "--method", "l1").stderr


def test_optics_per_centimetre_draw_a_warning(table):
    edit(table / "optics.csv", r",([\d.]+)$", lambda match: f",{10 * float(match[1]):.2f}")
    assert "per mm, not per cm" in run(*RECONSTRUCT).stderr


def test_a_mesh_in_metres_is_refused(table):
    mesh = CYLINDER.mesh(4.0)
    write_mesh(table / "anatomy.vtu", replace(mesh, nodes_mm=mesh.nodes_mm / 1000))
    assert_refused(run(*RECONSTRUCT), "anatomy.vtu", "in metres")


@pytest.mark.parametrize(
    ("file", "old", "new", "cause"),
    [
        ("study.toml", "light.csv", "gone.csv", "gone.csv: there is no such file"),
        ("study.toml", r"^\[spectrum\]", "[spectra]", "Did you mean spectrum?"),
        ("study.toml", "= 0.38", "= 38", "The shares add up to"),
        ("study.toml", "= 0.38", "= 0,38", "Use a decimal point"),
        ("study.toml", '"light.csv"', "“light.csv”", "straight quotes"),
        ("study.toml", '"light.csv"', r'"data\\new.csv"', "backslash"),
        ("study.toml", r"^\[measurement\]\n.*", "", "no [measurement] table"),
        ("study.toml", "^exitance", "images", "need a [camera] table"),
        ("study.toml", "1.37", "nan", "refractive_index is nan"),
        ("light.csv", "675-725", "675-730", "lacks band 675-725 and has band 675-730"),
        ("anatomy.vtu", "</Points>", "", "cannot be read as VTU"),
        ("anatomy.vtu", '"label"', '"heat"', 'no cell data "label" (it has: heat)'),
    ],
)
def test_a_bad_table_study_is_refused(table, file, old, new, cause):
    edit(table / file, old, new)
    assert_refused(run(*RECONSTRUCT), cause)


@pytest.mark.parametrize(
    ("file", "old", "new", "cause"),
    [
        ("study.toml", r"\[0, 0, 15\]", "[0, 0, 150]", "The images miss the subject"),
        ("study.toml", "83.25", "10", "outside the mesh's outline"),
        ("study.toml", r'^bands."675-725".*', "", "not in [calibration]"),
        ("frames.csv", "^5.tif", "gone.tif", "gone.tif: there is no such file"),
        ("frames.csv", "^5.tif", "4.tif", "An earlier row lists it too"),
        ("frames.csv", "^5.tif", "optics.csv", "cannot be read as a TIFF"),
        ("frames.csv", "(dark.*),10", r"\1,5", "no dark frame was (the darks are of 5 s)"),
        ("frames.csv", "light,675-725", "light,675-730", "lacks band 675-725"),
        ("frames.csv", "^5.tif,light", "5.tif,flat", "light, dark or photo"),
    ],
)
def test_a_bad_image_study_is_refused(images, file, old, new, cause):
    edit(images / file, old, new)
    assert_refused(run(*RECONSTRUCT), cause)


@pytest.mark.parametrize(("file", "cause"), [("5.tif", "5.tif has 9 × 9"), ("flat.tif", "flat")])
def test_an_image_of_another_size_is_refused(images, file, cause):
    tifffile.imwrite(file, np.ones((9, 9), np.uint16))
    assert_refused(run(*RECONSTRUCT), cause)
