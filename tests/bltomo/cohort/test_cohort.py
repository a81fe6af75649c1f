"""Many sessions at once, and growth over time."""

import csv
import math
import os
import shutil
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from datetime import date
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from scipy.spatial.transform import Rotation

import bltomo
from bltomo.cohort import running
from bltomo.cohort.body import Body
from bltomo.cohort.growth import courses_of, fit_growth, group_growth
from bltomo.cohort.lesions import lesions_of
from bltomo.cohort.members import members_of
from bltomo.cohort.outcome import Member, Outcome
from bltomo.formats.ledger import Ledger
from bltomo.visit import UNNAMED, Visit
from reconstruction import Source
from tests.files import write_workbook
from tests.helpers import QUICK, SCAN, Page, append, assert_refused, edit, run, set_table

DOUBLING_DAYS = 4.5


def rows(path):
    with Path(path).open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def test_ten_sessions_of_a_growing_source_give_its_doubling_time(lab):
    set_table(lab / "study.toml", "scan", 'bands = ["625-675"]\nangles_deg = [0, 270]\ndarks = 2')
    set_table(lab / "study.toml", "scan.exposure_s", '"625-675" = 10')
    edit(lab / "rig.toml", "^mesh_size_mm = 1.1", 'mesh_size_mm = 1.4\nmodel = "diffusion"')
    files = {"rig": "rig.toml", "calibration": "calibration.h5"}
    for day in range(0, 20, 2):
        edit(lab / "rig.toml", "^power_nw = .*", f"power_nw = {0.3 * 2 ** (day / DOUBLING_DAYS)}")
        bltomo.scan("study.toml", f"day{day}.h5", **files, subject="M1", group="control", day=day)
    with ThreadPoolExecutor(2) as executor:
        cohort = bltomo.replay(lab.glob("day*.h5"), "out", executor=executor, **QUICK)
    (course,) = cohort.courses
    assert (course.subject, course.group, course.days) == ("M1", "control", [*range(0, 20, 2)])
    assert course.growth.doubling_days == pytest.approx(DOUBLING_DAYS, rel=0.05)
    assert float(rows("out/growth.csv")[0]["doubling_days"]) == course.growth.doubling_days
    assert len(rows("out/sources.csv")) == 10
    (lesion,) = cohort.lesions
    assert len(lesion.sightings) == 10
    assert all(0 < it.own_sd_nw < it.source.power_sd_nw for it in lesion.sightings)


def test_a_table_of_sessions_runs_in_processes_past_a_bad_file(lab):
    (lab / "week 2").mkdir()
    shutil.copy("session.h5", "week 2")
    (lab / "bad.h5").write_bytes((lab / "session.h5").read_bytes()[:9000])
    name, group = "=1+<b>$x$", "007"
    listed = [
        ["bad.h5", name, group, 3],
        ["session.h5", name, group, 0],
        ["week 2\\session.h5", name, group, 7],
    ]
    book = openpyxl.load_workbook(
        write_workbook(lab / "all.xlsx", a=[["File", "Subject", "Group", "Day"], *listed])
    )
    for cell in book.active["B"]:
        cell.data_type = "s"
    book.save("all.xlsx")

    outcome = run("replay", "all.xlsx", "-o", "out", "--jobs", 2, "--model", "diffusion")
    assert outcome.exit_code == 2
    assert "bad.h5 is not a session file, or is damaged" in outcome.stderr
    assert "copies of one measurement" in outcome.stderr
    assert [
        (row["session"], row["status"], row["subject"]) for row in rows("out/sessions.csv")
    ] == [
        ("lab-bad", "failed", f"'{name}"),
        ("lab-session", "ok", f"'{name}"),
        ("week 2-session", "ok", f"'{name}"),
    ]
    cells = openpyxl.load_workbook("out/results.xlsx")["sources"][2][1:3]
    assert [(cell.value, cell.data_type) for cell in cells] == [(name, "s"), (group, "s")]
    assert bltomo.inspect("out/week 2-session")["day"] == 7
    page = Page(lab / "out/report.html")
    assert name in page.text
    assert len(page.figures) == 5
    assert "./week%202-session/report.html" in page.addresses
    assert_refused(run("replay", "session.h5", "-o", "out"), "out holds a cohort")


def test_a_session_keeps_who_it_is_of(lab):
    edit(lab / "study.toml", r"^\[subject\]", '[subject]\nname = 12\ngroup = "treated"')
    set_table(lab / "study.toml", "scan", 'bands = ["625-675"]\nangles_deg = [0]')
    assert run(*SCAN, "--subject", "M 3", "--day", 0).exit_code == 0
    facts = bltomo.inspect("new.h5")
    assert [facts[key] for key in ("subject", "group", "day")] == ["M 3", "treated", 0]
    assert (facts["frames_done"], facts["frames_planned"]) == (4, 4)
    assert_refused(run(*SCAN, "--resume", "--subject", "M 4"), "subject is M 4, and was M 3")
    assert bltomo.replay("new.h5", "out", study="study.toml", **QUICK).visit.subject == "M 3"


def test_what_would_spoil_the_whole_cohort_is_refused_at_once(lab):
    both = "replay", "session.h5", "other.h5", "-o"
    assert_refused(run(*both, "out", "--method", "l2"), "no method l2")
    assert_refused(run(*both, "out", "--study", "gone.toml"), "gone.toml")
    assert_refused(run("replay", "session.h5", "./session.h5", "-o", "out"), "listed twice")
    append((lab / "optics.csv").rename("sessions.csv"), "")
    assert_refused(run(*both, "."), "sessions.csv exists")


def crash_on_b(member, *_):
    if member.name == "b":
        os._exit(1)
    raise bltomo.InputError(f"{member.name} ran")


def test_a_worker_that_dies_costs_only_its_own_session(tmp_path):
    members = [Member(name, Path(name), UNNAMED) for name in "bc"]
    dead, other = running.outcomes(members, tmp_path, crash_on_b, 2, None)
    assert "BrokenProcessPool" in dead.error
    assert other.error == "c ran"


def test_folders_are_named_apart():
    def names(*files):
        return [each.name for each in members_of(map(Path, files), Ledger())]

    assert names("a/x.h5", "a/y.h5") == ["x", "y"]
    assert names("m1/d/x.h5", "m2/d/X.h5") == ["m1-d-x", "m2-d-X"]
    assert names("x.h5", "x.hdf5") == ["1-x", "2-x"]


def test_a_table_may_give_dates(tmp_path):
    rows = [["file", "Date"], ["a.h5", date(2026, 3, 4)], ["b.h5", "2026-03-11"]]
    first, second = members_of([write_workbook(tmp_path / "a.xlsx", a=rows)], Ledger())
    assert second.visit.recorded_s - first.visit.recorded_s == 7 * 86400
    (tmp_path / "a.csv").write_text("file,date\na.h5,03/04/2026")
    with pytest.raises(bltomo.InputError, match="Write it as 2026-03-04"):
        members_of([tmp_path / "a.csv"], Ledger())


def test_a_fit_and_its_standard_error():
    growth = fit_growth([0, 1, 2, 9], [1, math.exp(-0.4), math.exp(-1), 0], [0] * 4)
    assert (growth.rate_per_day, growth.points) == pytest.approx((-0.5, 3))
    assert growth.rate_sd_per_day == pytest.approx(0.1 / 3**0.5)
    assert growth.doubling_days == pytest.approx(-2 * math.log(2))
    assert fit_growth([0, 0.001], [1, 2], [0, 0]) is None
    by_luck = fit_growth([0, 1, 2], [1, 2, 4], [0.1, 0.2, 0.4])
    assert (by_luck.rate_sd_per_day, by_luck.is_clear) == (pytest.approx(0.1 / 2**0.5), True)


def test_two_days_cannot_show_growth():
    growth = fit_growth([0, 7], [1, 2], [0.01, 0.01])
    assert (growth.doubling_days, growth.rate_sd_per_day) == (pytest.approx(7), None)
    assert not growth.is_clear


def test_a_source_that_does_not_grow_is_seldom_said_to():
    powers_nw = np.random.default_rng(0).lognormal(0, 0.2, (400, 3))
    assert (
        np.mean([fit_growth([0, 7, 14], each, 0.05 * each).is_clear for each in powers_nw]) < 0.08
    )


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("file,grup\na.h5,x", "Name it group"),
        ("file,day\na.h5,2026-03-04", "name the column date"),
        ("x_mm,y_mm,z_mm\n1,2,3", "name it under a study"),
    ],
)
def test_a_table_that_could_mix_animals_up_is_refused(tmp_path, text, cause):
    (tmp_path / "a.csv").write_text(text)
    assert_refused(run("replay", tmp_path / "a.csv", "-o", tmp_path / "out"), cause)


def test_subjects_are_kept_apart_and_what_is_left_out_is_said():
    def seen(name, visit, fits=True, **powers_nw):
        sources = tuple(Source((0, 0, 0), nw, tissue) for tissue, nw in powers_nw.items())
        return Outcome(name, Path(name), visit, sources, explains_the_light=fits)

    outcomes = [
        seen("a", Visit("m1", "A", None, 1e9 + 86400), liver=4, lung=4),
        seen("b", Visit("M1", "a", None, 1e9), liver=1, lung=1),
        seen("c", Visit("m1", "A", None, 1e9 + 2 * 86400), fits=False, liver=900),
        seen("d", Visit("m1", "B", None, 1e9), liver=1),
        seen("e", Visit(None, "A", None, 1e9), liver=1),
        seen("f", Visit("m2", "A"), liver=1),
    ]
    first, second = courses_of(outcomes, warnings := [])
    assert (first.days, second.days, second.growth) == ([0, 1, 2], [0], None)
    for growth in first.growth, first.by_tissue["lung"]:
        assert growth.doubling_days == pytest.approx(0.5)
    assert [each.growth.points for each in group_growth([first, second])] == [1]
    for warning, words in zip(
        warnings, ("known for e", "known for f", "m1 is in more"), strict=True
    ):
        assert words in warning


def test_each_lesion_is_followed_however_the_animal_lies():
    organs_mm = {
        "brain": [0, 0, 30],
        "liver": [2, -3, 0],
        "left": [-6, 3, -10],
        "right": [6, 3, -8],
    }
    lesions_mm, outcomes = np.array([[-5.0, 2, -9], [5, 2, -9], [0, 0, 28]]), []
    for day, powers_nw in enumerate([[4, 1], [2, 3], [1, 9, 0.5]]):
        turn = Rotation.from_euler("zx", [180 * day, 10 * day], degrees=True)
        centres_mm = {name: turn.apply(mm) + 20 * day for name, mm in organs_mm.items()}
        found = zip(turn.apply(lesions_mm) + 20 * day, powers_nw, strict=False)
        sources = [Source(tuple(mm), nw, "muscle", kind="focal") for mm, nw in found]
        sources.sort(key=lambda each: -each.power_nw)
        outcome = Outcome(str(day), Path(), Visit("m", "g", day), tuple(sources), (), True)
        outcomes.append(replace(outcome, body=Body(np.zeros((1, 3)), centres_mm)))
    shrinking, growing, new = lesions_of(*courses_of(outcomes, []))
    rates = [each.growth.rate_per_day for each in (shrinking, growing)]
    assert rates == pytest.approx(np.log([0.5, 3]))
    assert (new.sightings[0].day, new.sightings[0].position_mm) == (2, pytest.approx((0, 0, 28)))
