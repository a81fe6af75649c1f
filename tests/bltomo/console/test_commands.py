"""The console's jobs, through the requests that its page makes."""

import ast
import io
import re
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import bltomo
from acquisition import read_session
from bltomo.cohort.members import members_of
from bltomo.cohort.outcome import Member
from bltomo.console.explorer import _section_mm
from bltomo.console.folder import Folder
from bltomo.formats.ledger import Ledger
from bltomo.visit import UNNAMED
from bltomo.workflows.reconstructing.ivis_inputs import split_by_animal
from bltomo.workflows.reconstructing.reconstruct import study_inputs
from reconstruction.geometry.ellipsoids import TiltedEllipsoid
from tests.animals import write_mice
from tests.consoles import serving
from tests.helpers import edit, set_table


def analysed(console, command, **fields):
    assert console.command(command, **fields) == {}
    return console.until(lambda state: state["analysis"]["outcome"])["analysis"]


def test_frames_are_marked_and_the_clock_starts_when_the_animal_is_loaded(console, lab):
    edit(lab / "study.toml", "load_after_darks = false", "load_after_darks = true")
    set_table(lab / "study.toml", "scan.exposure_s", "575-625 = 0.001\n625-675 = 10\n675-725 = 900")
    edit(lab / "study.toml", r"angles_deg = \[.*\]", "angles_deg = [0]")
    console.command("scan", live=False)
    waiting = console.until(lambda state: state["jobs"]["scan"]["question"])["jobs"]["scan"]
    assert "Load the subject" in waiting["question"]["text"]
    assert waiting["asleep_s"] is None
    assert waiting["left_s"] == pytest.approx(910, abs=10)
    console.command("answer", number=waiting["question"]["number"])
    ended = console.ended("scan")
    assert [cell["mark"] for cell in ended["cells"][-3:]] == ["weak", None, "saturated"]
    assert 910 < ended["asleep_s"] < 960
    assert "saturated" in [message["code"] for message in ended["messages"]]
    assert Image.open(io.BytesIO(console.get("api/frames/10.png").content)).size == (167, 162)


def test_a_frame_of_a_finished_session_is_taken_again(console, lab):
    before = read_session(lab / "session.h5")
    console.command("show_session", session="session.h5")
    console.command("retake", step=5)
    assert console.ended("scan")["outcome"] == "finished"
    after = read_session(lab / "session.h5")
    times_s = [{it.step: it.started_s for it in each.records.values()} for each in (before, after)]
    assert [step for step in times_s[0] if times_s[0][step] != times_s[1][step]] == [5]
    assert len(after.records) == len(before.records)


def test_each_file_is_listed_as_what_it_is(console):
    listed = {
        kind: [it["name"] for it in each]
        for kind, each in console.json("overview")["files"].items()
    }
    assert listed == {
        "anatomies": ["anatomy.vtu"],
        "calibrations": ["calibration.h5"],
        "tables": ["optics.csv"],
        "rigs": ["rig.toml"],
        "sessions": ["session.h5"],
        "studies": ["study.toml"],
    }


def test_a_refusal_is_said_in_the_folders_own_names(console, lab):
    edit(lab / "study.toml", "anatomy.vtu", "absent.vtu")
    console.command("scan")
    ended = console.ended("scan")
    assert ended["outcome"] == "failed"
    assert ended["problem"].startswith("absent.vtu: there is no such file")
    (lab / "session.h5").write_bytes(b"cut")
    assert "damaged" in console.json("overview")["files"]["sessions"][0]["problem"]


def test_a_sphere_worked_by_hand_and_a_calibration_that_cannot_go_on(console, lab):
    simulated = (lab / "rig.toml").read_text()
    by_hand = 'driver = "operator"\nunit = "nW/mm2"\nlevel_names = ["dim", "half", "full"]'
    set_table(lab / "rig.toml", "sphere", by_hand)

    def asked():
        job = console.until(lambda state: state["jobs"]["calibrate"]["question"])["jobs"]
        return job["calibrate"]["question"]

    console.command("calibrate")
    while "Type its reading" not in (question := asked())["text"]:
        console.command("answer", number=question["number"])
    assert question["text"].startswith("Set the sphere to dim")
    console.command("stop")
    assert console.ended("calibrate")["reminders"] == ["Switch the sphere off."]
    (lab / "rig.toml").write_text(simulated)
    console.command("calibrate")
    assert console.ended("calibrate")["outcome"] == "finished"


@pytest.mark.slow
def test_a_cohort_from_a_table(console, lab):
    (lab / "who.csv").write_text("file,subject,group,day\nsession.h5,m1,a,0\nabsent.h5,m2,a,0\n")
    assert console.json("overview")["files"]["listings"][0]["name"] == "who.csv"
    done = analysed(console, "reconstruct", names=["who.csv"])
    assert (done["outcome"], done["problem"][:22]) == ("finished", "1 of the inputs failed")
    results = {it["name"]: it["kind"] for it in console.json("overview")["files"]["results"]}
    assert results == {done["out"]: "cohort", f"{done['out']}/session": "result"}
    figure = console.get(f"api/figures/0?name={done['out']}/session")
    assert Image.open(io.BytesIO(figure.content)).format == "PNG"


def test_ivis_images_need_no_rig(tmp_path):
    write_mice(tmp_path / "day0", [(-18, 27, 5e6), (18, 27, 9e6)], rights_mm=(-18, 18))
    (tmp_path / "light.csv").write_text("no spectrum")
    with serving(tmp_path) as console:
        assert [it["name"] for it in console.json("overview")["files"]["ivis"]] == ["day0"]
        done = analysed(console, "flux", names=["day0"])
        assert (tmp_path / done["out"] / "flux.csv").exists()
        order = {"name": "day0", "spectrum": "light.csv", "side": "back"}
        assert (
            "light.csv holds no spectrum" in console.command("reconstruct_ivis", **order)["refused"]
        )
        (tmp_path / "light.csv").write_text("nm,power\n500,0\n610,1\n750,0\n")
        assert (
            console.command("reconstruct_ivis", **order) == console.command("stop_analysis") == {}
        )
        assert console.json("state")["analysis"]["outcome"] == "stopped"
        order["spectrum"] = "firefly"
        assert console.command("reconstruct_ivis", **order) == console.command("stop_analysis")
    assert 'bands = ["open"]' in (tmp_path / "day0.toml").read_text()
    assert 'spectrum = "firefly"' in (tmp_path / "day0-2.toml").read_text()


def test_a_slice_through_a_tilted_source_lies_on_its_surface():
    axes_mm = np.array([[3, 1, 0.5], [1, 2, 0], [0.5, 0, 1]])
    source = TiltedEllipsoid(np.array([1.0, 2, 3]), axes_mm)
    points_mm = np.insert(_section_mm(source, 1, 3.2), 1, 3.2, axis=1)
    assert source.radii(points_mm) == pytest.approx(1)
    assert not len(_section_mm(source, 2, 5))


def test_a_table_or_a_study_is_listed_or_its_fault_is_said(tmp_path):
    texts = {
        "own.csv": "Folder,Mouse,Group,Day\na,m1,g,0",
        "kinds.csv": "file,subject,kind\na,m1,nude",
        "lost.csv": "Image,Mouse,Group,Day\na,m1,g,0",
        "light.csv": "nm,power\n500,0\n610,1\n750,0",
        "names.csv": "label,name\n1,muscle\n2,lung\n3,bone",
        "study.toml.txt": '[subject]\natlas = "mouse"\n[measurement]\nivis = "a"',
    }
    for name, text in texts.items():
        (tmp_path / name).write_text(text)
    with serving(tmp_path) as console:
        files = console.json("overview")["files"]
        assert "no longer there" in console.json("result?name=gone")["refused"]
        assert "measurement" in console.json("text?name=study.toml.txt")["text"]
    names = {kind: {it["name"] for it in each} for kind, each in files.items()}
    assert (names["listings"], names["studies"]) == ({"own.csv", "kinds.csv"}, {"study.toml.txt"})
    assert "no column named file" in files["unusable"][0]["problem"]
    assert [it["name"] for it in files["tables"] if it.get("is_spectrum")] == ["light.csv"]


def test_the_named_mice_of_a_table_are_the_ones_to_reconstruct(tmp_path):
    write_mice(tmp_path / "day0", [(-54, 27, 5e6)], rights_mm=(-54, -18, 54))
    rows = "day0,1,a,g,0,dorsal,\nday0,4,d,g,0,dorsal,\n,,c,g,0,,died"
    (tmp_path / "who.csv").write_text(f"file,slot,subject,group,day,view,fate\n{rows}")
    with serving(tmp_path) as console:
        assert console.command("reconstruct", names=["who.csv"]) == console.command("stop_analysis")
    members = members_of([tmp_path / "who-studies.xlsx"], Ledger(), split_by_animal)
    assert [(it.visit.subject, it.name) for it in members] == [
        ("a", "day0-animal-1"),
        ("d", "day0-animal-3"),
    ]


def test_a_console_inside_a_clicks_folder_writes_a_study_that_can_be_read(tmp_path):
    write_mice(click := tmp_path / "AB1", [(18, 27, 5e6)], rights_mm=(-18, 18))
    with serving(click) as console:
        order = {"name": ".", "spectrum": "firefly", "side": "back", "animal": 2, "subject": "m"}
        assert console.command("reconstruct_ivis", **order) == console.command("stop_analysis")
        (study,) = console.json("overview")["files"]["studies"]
    assert study["name"] == "AB1-animal-2.toml"
    assert study_inputs(Member("", click / study["name"], UNNAMED)).visit.subject == "m"


def test_advice_names_the_consoles_buttons_and_no_flags(tmp_path):
    root = Path(bltomo.__file__).parents[1]
    # The other flags belong to the terminal alone, or to a calibration's own file names.
    modules = [*(root / "bltomo/formats").rglob("*.py"), *(root / "bltomo/study").glob("*.py")]
    modules += [*(root / "bltomo/workflows/reconstructing").glob("*.py")]
    modules += (root / "reconstruction/geometry").glob("*.py")
    texts = [
        node.value
        for module in modules
        for node in ast.walk(ast.parse(module.read_text("utf-8")))
        if isinstance(node, ast.Constant) and re.search(r" --[a-z]", str(node.value))
    ]
    assert len(texts) >= 5
    assert not [text for text in map(Folder(tmp_path).plain, texts) if " --" in text]
