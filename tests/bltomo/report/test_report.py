import csv

import numpy as np
import pytest

import bltomo
from bltomo.report.slices import cut
from bltomo.report.surface import _views
from bltomo.results.summaries import _noise_share
from hardware_sims.phantoms import CYLINDER
from reconstruction import Box, SurfaceLight, mesh_body
from reconstruction.result import BandFit
from tests.helpers import Page, edit, run

NAME = r"=1+1 </script><img src=x onerror=f()> $\frac$ [/b] 肺"


def test_the_report_is_whole_offline_and_keeps_users_text_as_text(lab):
    edit(lab / "optics.csv", "muscle|lungs", lambda _: NAME)
    edit(lab / "study.toml", "^anisotropy.*", "optics_uncertainty = 0.2")
    outcome = run(
        "replay", "session.h5", "-o", "out", "--study", "study.toml", "--model", "diffusion"
    )
    assert "[/b]" in outcome.stdout

    page = Page(lab / "out/report.html")
    assert all(address.startswith("data:") for address in page.addresses)
    assert page.figures == [
        "The measured light over the subject",
        "Three slices. Through source 1",
        "Each source's error bars",
        "Measured against predicted light",
        *(f"Measured and predicted exitance in band {band}" for band in CYLINDER.spectrum),
        *(f"The frames of band {band}" for band in CYLINDER.spectrum),
        "The calibration's fit, residuals and flat field",
    ]
    assert NAME in page.text
    assert "The fit scaled the tissues' absorption by" in page.text
    with (lab / "out/sources.csv").open(encoding="utf-8-sig", newline="") as file:
        assert next(csv.DictReader(file))["tissue"] == "'" + NAME


def test_a_scan_of_a_dark_subject_reports_no_source(lab):
    edit(lab / "rig.toml", r"^\[\[simulation.sources\]\][\s\S]*", "sources = []")
    bltomo.scan("study.toml", "dark.h5", rig="rig.toml", calibration="calibration.h5")
    assert bltomo.replay("dark.h5", "out", model="diffusion").sources == ()
    assert "No source stands out" in Page(lab / "out/report.html").text


@pytest.mark.parametrize(
    ("axis", "level_mm", "area_mm2"), [(2, 15, np.pi * 144), (2, 30, np.pi * 144), (0, 0.0, 720)]
)
def test_a_slice_covers_the_section(axis, level_mm, area_mm2):
    x, y = cut(CYLINDER.mesh(1.5), axis, level_mm)[0].transpose(2, 0, 1)
    shoelace_mm2 = (x * np.roll(y, -1, axis=1) - y * np.roll(x, -1, axis=1)).sum() / 2
    assert shoelace_mm2 == pytest.approx(area_mm2, rel=0.005)


@pytest.mark.parametrize("long_axis", range(3))
def test_a_long_body_has_the_same_end_up_in_every_view(long_axis):
    surface = mesh_body(Box((0, 0, 0), tuple(4 + 8 * np.eye(3)[long_axis])), 2).surface
    views = _views(surface, np.ones(len(surface.triangles)))
    assert [up[long_axis] for _, up in views.values()] == [1] * 4
    for name, (right, up) in views.items():
        towards_viewer = np.cross(right, up)["xyz".index(name[-1])]
        assert towards_viewer == (1 if "+" in name else -1)


def test_the_noise_column_is_the_misfit_of_a_perfect_prediction():
    random, true = np.random.default_rng(0), np.ones(4000)
    measured = true + random.normal(0, 0.5, true.shape)
    light = SurfaceLight(random.uniform(size=(len(true), 3)), measured, 0.25 * true)
    assert _noise_share(light) == pytest.approx(BandFit(light, true, true).misfit_share, rel=0.03)
