"""Several mice in IVIS images: their fluxes, and their reconstruction with nothing typed."""

import csv
import shutil
from pathlib import Path

import numpy as np
import openpyxl
import pytest

import bltomo
from benchmarks.preparing import prepared
from bltomo.cohort.members import members_of
from bltomo.formats.ledger import Ledger
from bltomo.workflows.reconstructing.ivis_inputs import split_by_animal
from tests.animals import RIGHTS_MM, write_mice
from tests.helpers import Page, append, assert_refused, run

HEAD_MM, ABDOMEN_MM = 27, -12


@pytest.fixture(autouse=True)
def _in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_each_animals_regions_whichever_way_up_it_lies():
    spots = [(-54, HEAD_MM, 4e6), (-54, ABDOMEN_MM, 1e6), (18, ABDOMEN_MM, 2e6)]
    write_mice("day/up", spots)
    write_mice("day/down", spots, turns=2)
    write_mice("day/empty", [], rights_mm=[])
    outcome = run("flux", "day", "-o", "out")
    assert outcome.exit_code == 2
    assert "shows no animal" in outcome.stderr
    with Path("out/flux.csv").open(newline="") as file:
        rows = {(it["image"], int(it["animal"]), it["region"]): it for it in csv.DictReader(file)}
    assert len(rows) == 2 * 4 * 5
    glowing = {(1, "head"): 4e6, (1, "abdomen"): 1e6, (1, "whole"): 5e6}
    glowing |= {(3, "abdomen"): 2e6, (3, "whole"): 2e6}
    scores = []
    for (image, animal, region), row in rows.items():
        true = glowing.get((animal if image == "up" else 5 - animal, region), 0)
        scores.append(
            (float(row["flux_photons_per_s"]) - true) / float(row["flux_sd_photons_per_s"])
        )
    assert 0.5 < np.std(scores) < 1.3
    assert np.abs(scores).max() < 3.5
    assert all(it.startswith("data:") for it in Page(Path("out/report.html")).addresses)
    assert Path("out/flux-up.png").is_file()


def test_a_table_says_who_is_who_and_the_groups_are_compared():
    rates, lines = np.array([0.30, 0.32, 0.10, 0.12]), ["File;Animal;Subject;Group;Day"]
    names, groups = ["=a", "<b>", "007", "d"], ["control", "control", "drug", "drug"]
    for day in 0, 7:
        write_mice(
            f"d{day}",
            zip(RIGHTS_MM, [HEAD_MM] * 4, 5e6 * np.exp(rates * day), strict=True),
            exposure_s=3,
        )
        lines += [f"d{day};{i + 1};{names[i]};{groups[i]};{day}" for i in range(4)]
    Path("who.csv").write_text("\n".join(lines))
    fluxes = bltomo.flux("who.csv", "out")
    (difference,) = fluxes.comparison.differences
    assert (difference.group, difference.difference_per_day) == (
        "drug",
        pytest.approx(-0.2, abs=0.02),
    )
    assert difference.low_per_day < -0.2 < difference.high_per_day < 0
    sheet = openpyxl.load_workbook("out/results.xlsx")["animals"]
    assert [(cell.value, cell.data_type) for cell in sheet["C"][1:5]] == [(it, "s") for it in names]
    assert "<b>" in Page(Path("out/report.html")).text
    assert_refused(run("reconstruct", "a.toml", "b.toml", "-o", "out"), "holds the fluxes")

    Path("who.csv").write_text("file,animal,subject\nd0,5,e\nd7,,f")
    assert_refused(run("flux", "who.csv", "-o", "out"), "lists animal 5", "one subject for it")
    Path("who.csv").write_text("file,animal,subject\nd0,M2,e")
    assert_refused(run("flux", "who.csv", "-o", "out"), "line 2", "M2", "from 1 at the left")


def test_one_animal_or_all_are_reconstructed_with_no_pose():
    write_mice("click", [(-18, HEAD_MM, 9e7), (18, ABDOMEN_MM, 2e7)], (-18, 18), nominal=620)
    (study := Path("study.toml")).write_text(
        '[subject]\natlas = "mouse"\nsize_mm = 2.2\n[spectrum]\n"610-630" = 0.2\n'
        '[measurement]\nivis = "click"\n'
    )
    members = members_of([study], Ledger(), split_by_animal)
    assert [each.name for each in members] == ["study-animal-1", "study-animal-2"]
    assert_refused(run("compare", study, "-o", "out"), "shows 2 animals", "animal = 1")

    append(study, "[ivis]\nanimal = 2")
    problem = prepared(study).inversion.problem
    light = problem.measurement["610-630"]
    brightest_mm = light.points_mm[light.exitance_nw_per_mm2.argmax()]
    assert brightest_mm[:2] == pytest.approx([18, ABDOMEN_MM], abs=1.5)
    assert problem.uncertainty.anatomy.skin is not None

    shutil.move("click/photograph.TIF", "lost.tif")
    assert_refused(run("reconstruct", study, "-o", "out"), "has no photograph")


def test_a_bright_spot_of_few_pixels_is_no_cosmic_ray():
    image = bltomo.read_ivis(write_mice("click", [(36, ABDOMEN_MM, 9e7)], [30]))
    flux = 4 * np.pi * image.radiance.sum() * (image.pixel_mm / 10) ** 2
    assert (image.cosmic_rays.any(), flux) == (False, pytest.approx(9e7, rel=0.02))
