"""A whole IVIS study: regions, spots, who is who, and what goes into the paper."""

import csv
import shutil
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from PIL import Image

import bltomo
from bltomo.formats.ivis import photograph
from tests.animals import FIELD_MM, write_mice
from tests.helpers import Page, assert_refused, run
from tests.studies import ABDOMEN_MM, DAYS, HEAD_MM, RATES, STEADY, write_study

TWO_MM = -18, 18


@pytest.fixture(autouse=True)
def _in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def rows(path):
    with Path(path).open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def measured(table, **options):
    Path("who.csv").write_text(table)
    return bltomo.flux("who.csv", "out", report=False, **options)


def test_from_the_images_to_the_papers_figure(tmp_path):
    outcome = run(
        "flux", write_study(tmp_path), "-o", "out", "--region", "Head", "--scale", "1e5,1e8"
    )
    assert (outcome.exit_code, "steady-glow" in outcome.stderr) == (0, False)
    with_it, without = rows("out/group-effects.csv")
    assert (without["control"], without["points"]) == ("vehicle", "without doubtful")
    assert float(without["difference_per_day"]) == pytest.approx(-0.2, abs=0.01)
    assert float(without["fold_low"]) < np.exp(-0.2 * 21) < float(without["fold_high"])
    assert float(with_it["p_value"]) > 10 * float(without["p_value"])
    doubted = {(it["subject"], it["day"]) for it in rows("out/flux.csv") if "failed" in it["flag"]}
    assert doubted == {("drug 1", "14.0")}

    book = openpyxl.load_workbook("out/prism.xlsx")
    groups, names, *days = book["flux"].values
    assert (groups[1:], names[2]) == (("vehicle",) * 3 + ("drug",) * 3, "vehicle 2")
    assert ([row[0] for row in days], days[-1][2]) == ([*DAYS], None)
    assert ("vehicle 2", 18, 1, None) in book["survival"].values
    for name in "grid", "curves", "survival":
        assert Path(f"out/{name}.pdf").read_bytes().startswith(b"%PDF")
        assert ">vehicle" in Path(f"out/{name}.svg").read_text("utf-8")
        with Image.open(f"out/{name}.png") as picture:
            assert picture.width / picture.info["dpi"][0] * 25.4 <= 180.1
    assert "†" in Path("out/grid.svg").read_text("utf-8")
    page = Page(Path("out/report.html"))
    assert all(each.startswith("data:") for each in page.addresses)
    assert page.text.index("fold change in head flux") < page.text.index("Mice by day")
    assert "exposure: 10 s" in Path("out/methods.txt").read_text("utf-8")


def test_the_spots_give_the_tumours_rates_with_no_region_named(tmp_path):
    fluxes = bltomo.flux(write_study(tmp_path), "out", report=False)
    (flattened,) = (each for each in fluxes.warnings if bltomo.code_of(each) == "steady-glow")
    assert "Choose the region head" in flattened
    tumours = [each for each in rows("out/spots.csv") if each["region"] == "head"]
    rates = [float(each["rate_without_doubtful_per_day"]) for each in tumours]
    assert rates == pytest.approx([RATES[each["group"]] for each in tumours], abs=0.015)
    (new,) = (each for each in fluxes.spots if each.is_new)
    assert (len(tumours), new.series.subject, new.first_day) == (6, "vehicle 3", 14)
    assert new.series.values[-1] == pytest.approx(2e5 * 21, rel=0.1)


def test_a_drawn_region_and_an_roi_follow_the_body():
    write_mice("a", [(-18, HEAD_MM, 4e6), (-12, ABDOMEN_MM, 1e7), (-26, ABDOMEN_MM, 3e6)], [-18])
    write_mice("b", [(30, HEAD_MM, 4e6), (36, ABDOMEN_MM, 4e7), (22, ABDOMEN_MM, 3e6)], [30], 1)
    per_mm = len(bltomo.read_ivis("a").radiance) * 4 / FIELD_MM
    x, y, size = per_mm * np.array([FIELD_MM / 2 - 12, FIELD_MM / 2 - ABDOMEN_MM, 14])
    roi = f"Shape=Circle;Xc={x};Yc={y};Width={size};Height={size};Label=Flank 1;"
    Path("a/AnalyzedClickInfo.txt").write_text(f"*** ROIs:\nROI 1:\t{roi}\n")
    table = "file,subject,group,day\na,m,g,0\nb,m,g,7"
    fluxes = measured(table, region="flank")
    assert fluxes.series[0].values == pytest.approx([1e7, 4e7], rel=0.05)
    assert fluxes.series[0].values[0] == pytest.approx(
        bltomo.inspect("a")["rois"][0]["flux_photons_per_s"]
    )

    spot = max(fluxes.spots, key=lambda each: each.series.values[-1])
    head = "Region,From nose (percent),Right percent,length_percent,width_percent"
    Path("drawn.csv").write_text(
        f"{head}\nSide,{spot.from_nose_percent:.0f},{spot.right_percent:.0f},16,16"
    )
    drawn = measured(table, region="side", regions="drawn.csv")
    assert drawn.series[0].values == pytest.approx([1e7, 4e7], rel=0.05)
    assert_refused(
        run("flux", "who.csv", "-o", "out", "--region", "tail"), "no region tail", "Flank"
    )
    assert Path("out/flux.csv").is_file()


def test_a_background_is_taken_from_control_animals_or_from_a_region():
    spots = [(x, ABDOMEN_MM, STEADY) for x in (-54, -18, 18)]
    write_mice("a", [*spots, (18, HEAD_MM, 5e6)], (-54, -18, 18), exposure_s=2)
    table = "file,animal,subject,group,day\na,1,x,naive,0\na,2,y,naive,0\na,3,m,tumour,0"
    (series,) = measured(table, background="Naive").series
    assert series.values == pytest.approx([5e6], rel=0.1)
    fluxes = measured(table, background="abdomen", control="naive")
    regions = fluxes.animals[0].regions
    assert regions["abdomen"].photons_per_s > STEADY / 2
    assert (fluxes.series[0].flags, fluxes.series[0].is_detected) == ([("noise floor",)], [False])


def test_views_and_reporters_are_never_pooled():
    for name, flux, turns in ("back0", 4e6, 0), ("belly0", 6e7, 2), ("back7", 1.6e7, 0):
        write_mice(name, [(0, HEAD_MM, flux)], [0], turns, exposure_s=1, after_s=turns * 60)
    lines = "back0,m,g,0,dorsal,", "belly0,m,g,0,ventral,", "back7,m,g,7,Dorsal,"
    for column in "view", "reporter":
        fluxes = measured("\n".join([f"file,subject,group,day,{column},exclude", *lines]))
        assert [each.title for each in fluxes.comparisons] == ["dorsal", "ventral"]
        assert fluxes.comparison.series[0].growth.doubling_days == pytest.approx(3.5, rel=0.1)
    unclear = measured("\n".join(["file,subject,group,day,note,exclude", *lines]))
    assert unclear.series[0].days == [7]
    assert any("two images or more of m on day 0" in each for each in unclear.warnings)
    fluxes = measured(
        "\n".join(["file,subject,group,day,note,exclude", *lines]).replace("ventral,", ",woke")
    )
    assert fluxes.series[0].days == [0, 7]
    assert "(woke, n = 1)" in Path("out/methods.txt").read_text("utf-8")


def test_a_time_course_gives_its_peak_and_two_cages_are_refused():
    for minutes, flux in (5, 4e6), (10, 9e6), (15, 7e6):
        write_mice(f"course/{minutes}", [(-18, HEAD_MM, flux)], TWO_MM, after_s=60 * minutes)
    table = "file,animal,subject,group,day\ncourse,1,a,g,0\ncourse,2,b,g,0"
    assert measured(table, region="head").series[0].values == pytest.approx([9e6], rel=0.03)
    write_mice("course/other", [], (-40, 5), after_s=1200)
    assert_refused(run("flux", "who.csv", "-o", "out"), "holds images of different cages")
    Path("who.csv").write_text(table.replace(",b,", ",A,"))
    assert_refused(run("flux", "who.csv", "-o", "out"), "the name of 2 animals")


def test_clicks_are_found_at_every_depth_and_an_empty_folder_is_named():
    Path("day/empty").mkdir(parents=True)
    assert_refused(run("flux", "day", "-o", "out"), "has no ClickInfo.txt")
    write_mice("day/XX01", [(0, 0, 1e6)], (0,))
    write_mice("day/XX02_SEQ/XX02_001", [(0, 0, 1e6)], (0,), after_s=600)
    found = bltomo.flux("day", "out", report=False)
    assert [each.image for each in found.animals] == ["XX01", "XX02_001"]


def test_only_new_or_changed_images_are_measured_when_a_day_is_added(monkeypatch, tmp_path):
    monkeypatch.setenv("BLTOMO_CACHE", str(tmp_path / "cache"))
    outlined, find = [], photograph.find_animals
    monkeypatch.setattr(photograph, "find_animals", lambda *it: outlined.append(1) or find(*it))
    write_mice("a", [(0, HEAD_MM, 4e6)], [0])
    write_mice("b", [(0, HEAD_MM, 8e6)], [0], after_s=600)
    table = "file,slot,subject,group,day\na,1,m,g,0"
    first = measured(table).series[0].values
    assert measured(f"{table}\nb,1,m,g,7").series[0].values[0] == first[0]
    assert len(outlined) == 2

    shutil.rmtree("a")
    write_mice("a", [(0, HEAD_MM, 2e6)], [0])
    assert measured(table).series[0].values == pytest.approx([2e6], rel=0.1)
