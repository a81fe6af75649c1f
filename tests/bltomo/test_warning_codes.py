"""A warning is made with its code, which is stable, and the manual explains it."""

import ast
import copy
import json
import pickle
import re
import shutil
from dataclasses import asdict
from pathlib import Path

import numpy as np
import pytest
import tifffile

import bltomo
from acquisition import read_session
from acquisition.types import Notice
from bltomo import warning_codes
from bltomo.cohort.outcome import Outcome
from bltomo.console.explorer import describe
from bltomo.console.folder import Folder
from bltomo.formats.frames_table import read_frames
from bltomo.formats.ledger import Ledger
from bltomo.results.merging import merged_warnings
from bltomo.study.attachments import attached_study
from bltomo.visit import UNNAMED
from bltomo.warning_codes import OTHER, said_once
from calibration.types import Nonlinearity
from reconstruction.types import Caution
from tests.animals import write_mice
from tests.files import write_click
from tests.helpers import QUICK, ROOT, run

PACKAGES = "acquisition", "bltomo", "calibration", "hardware_sims", "processing", "reconstruction"
MAKERS = "Caution", "Notice", ".warn", "._warn"
V1 = ROOT / "tests" / "data" / "v1" / "named"


def trees():
    paths = (path for name in PACKAGES for path in (ROOT / name).rglob("*.py"))
    return {it.relative_to(ROOT).as_posix(): ast.parse(it.read_text("utf-8")) for it in paths}


def is_text(node):
    if isinstance(node, ast.IfExp):
        return is_text(node.body) or is_text(node.orelse)
    if isinstance(node, ast.BinOp):
        return is_text(node.left) or is_text(node.right)
    if isinstance(node, ast.List | ast.Tuple):
        return any(map(is_text, node.elts))
    if isinstance(node, ast.ListComp | ast.GeneratorExp):
        return is_text(node.elt)
    return isinstance(node, ast.JoinedStr) or (
        isinstance(node, ast.Constant) and isinstance(node.value, str)
    )


def given_as_warnings(tree):
    """The expressions that go where warnings go. Some such places are typed as plain strings."""
    for node in ast.walk(tree):
        match node:
            case ast.FunctionDef(name=name) if "warnings" in name:
                ends = (it for it in ast.walk(node) if isinstance(it, ast.Yield | ast.Return))
                yield from (it.value for it in ends)
            case ast.Call(func=ast.Attribute(value=to, attr="append" | "extend"), args=[value]):
                if "warnings" in ast.unparse(to):
                    yield value
            case ast.Assign(targets=[to], value=value) | ast.AugAssign(target=to, value=value):
                if re.search(r"warnings?$", ast.unparse(to)):
                    yield value
            case ast.keyword(arg="warnings", value=value):
                yield value


def test_no_warning_is_made_without_a_code():
    bare = [
        f"{name}:{node.lineno}"
        for name, tree in trees().items()
        for node in given_as_warnings(tree)
        if is_text(node)
    ]
    assert bare == []


@pytest.mark.parametrize(
    "source",
    [
        "def my_warnings():\n    yield f'{1} is new.'",
        "def warnings():\n    return ['New.' for _ in ()]",
        "ledger.warnings.append('New.')",
        "warnings += ['New.']",
        "replace(it, warnings=(*it.warnings, 'New.'))",
    ],
)
def test_a_bare_warning_would_be_noticed(source):
    assert any(map(is_text, given_as_warnings(ast.parse(source))))


def test_the_manual_has_a_heading_for_each_code_and_no_other():
    made = {
        node.args[0].value
        for tree in trees().values()
        for node in ast.walk(tree)
        if isinstance(node, ast.Call) and ast.unparse(node.func).endswith(MAKERS)
        if isinstance(node.args[0], ast.Constant)
    }
    headings = re.findall(
        r"(?m)^### (.*)", (ROOT / "docs/reference/warnings.md").read_text("utf-8")
    )
    assert sorted(headings) == sorted({*made, Nonlinearity.code, OTHER})
    assert {*warning_codes._STORED_PHRASES} <= {*headings}


@pytest.mark.parametrize(
    ("warning", "code"),
    [
        ("The frame of 625-675 at 0 degrees is saturated.", "saturated"),
        ("Animal 2 has 3 saturated pixels, so its flux is too low.", "saturated"),
        ("l1: The method did not converge, so its sources may be misplaced.", "not-converged"),
        ("20% of the map's power is in basins too weak to list.", "regularisation"),
        ("Something new.", "other"),
    ],
)
def test_a_stored_sentence_is_known_by_its_words(warning, code):
    assert bltomo.code_of(warning) == code


@pytest.mark.parametrize(
    "warning",
    [Caution("pose", "New.", kind="new", image="a"), Notice("fault", "New."), Nonlinearity("New.")],
)
def test_a_code_survives_pickling_and_copying(warning):
    protocols = range(pickle.HIGHEST_PROTOCOL + 1)
    twins = [pickle.loads(pickle.dumps(warning, protocol)) for protocol in protocols]
    twins += [copy.copy(warning), copy.deepcopy(warning)]
    twins += asdict(Outcome("a", Path(), UNNAMED, warnings=(warning,)))["warnings"]
    for twin in twins:
        assert (twin, bltomo.code_of(twin), vars(twin)) == ("New.", warning.code, vars(warning))


@pytest.mark.slow
def test_a_tissues_name_does_not_change_a_code(lab):
    names = ", ".join(f'{label} = "The live estimate"' for label in range(1, 6))
    tissues = f'tissues = {{ {names} }}\nstand_ins = {{ "The live estimate" = "liver" }}'
    study = lab / "study.toml"
    text = re.sub(r'(?m)^optics = "optics.csv".*', tissues, study.read_text("utf-8"))
    study.write_text(text, "utf-8")
    sentence = "The optics of liver stand in for those of The live estimate."
    assert f"{sentence} [stand-in]" in run("inspect", study).stderr

    bltomo.scan(study, "named.h5", rig="rig.toml", calibration="calibration.h5")
    result = bltomo.replay("named.h5", "out", **QUICK)
    assert {it: bltomo.code_of(it) for it in result.warnings}[sentence] == "stand-in"
    assert f"{sentence} [stand-in]" in run("inspect", "out/result.json").stderr
    assert {"text": sentence, "code": "stand-in"} in describe(Folder(lab), lab / "out")["warnings"]
    assert Folder(lab).warning("Set the sphere for The live estimate.")["code"] == OTHER


def test_files_of_version_1_keep_their_codes(tmp_path):
    stored = json.loads((V1 / "result.json").read_text("utf-8"))["warnings"]
    inspected = bltomo.inspect(V1 / "result.json")["warnings"]
    assert [*map(bltomo.code_of, stored)] == [it.code for it in inspected] == ["stand-in"] * 2
    (attached,) = attached_study(read_session(V1 / "session.h5")).warnings
    assert (attached, attached.code) == (stored[0], "stand-in")

    bltomo.replay(shutil.copy(V1 / "session.h5", tmp_path), tmp_path / "out", **QUICK)
    written = json.loads((tmp_path / "out" / "result.json").read_text("utf-8"))
    assert written["warning_codes"] == [*map(bltomo.code_of, written["warnings"])]
    assert "stand-in" in written["warning_codes"]


def test_the_clicks_of_a_sequence_share_one_warning(tmp_path):
    for name in "a", "b", "c":
        write_click(tmp_path / name, np.zeros((120, 120)))
    for name in "a", "c":
        (tmp_path / name / "background.TIF").unlink()
    (dark,) = [it for it in bltomo.inspect(tmp_path)["warnings"] if "dark frame" in it]
    assert re.fullmatch(r"The dark frame of a .* The same holds for c \([\d.]+ counts\)\.", dark)
    assert dark.code == bltomo.code_of(str(dark)) == "ivis"


def test_the_images_of_a_flux_share_one_warning(tmp_path):
    for name in "a", "b", "c":
        write_mice(tmp_path / "day" / name, [(-54, 27, 4e6)])
        (tmp_path / "day" / name / "background.TIF").unlink()
    (dark,) = bltomo.flux(tmp_path / "day", tmp_path / "out", report=False).warnings
    assert re.fullmatch(r"a: The dark .* holds for b \([\d.]+ counts\); c \(.*\)\.", dark)
    assert dark.code == "ivis"


def test_the_files_of_a_frames_table_share_one_warning(tmp_path):
    rows = ["file,kind,band_nm,angle_deg,exposure_s"]
    for name in "a", "b", "c":
        turned = [(274, "H", 1, 3, True)]
        tifffile.imwrite(tmp_path / f"{name}.tif", np.ones((8, 8), np.uint16), extratags=turned)
        rows.append(f"{name}.tif,light,600-650,0,1")
    (tmp_path / "frames.csv").write_text("\n".join(rows))
    read_frames(tmp_path / "frames.csv", ledger := Ledger())
    (warning,) = said_once(ledger.warnings)
    assert re.fullmatch(r"a\.tif has a tag .* The same holds for b\.tif; c\.tif\.", warning)


def test_a_cohort_says_which_images_of_which_member():
    def dark(*images):
        each = (Caution("ivis", f"{it} lacks a dark.", kind="dark", image=it) for it in images)
        return pickle.loads(pickle.dumps(said_once(each)))

    named = Caution("stand-in", "The live estimate is like liver.")
    merged = merged_warnings({"m1": [*dark("a"), named], "m2": dark("b", "c"), "m3": [named]})
    assert [(it.code, it) for it in merged] == [
        ("ivis", "m1: a lacks a dark. The same holds for m2: b; c."),
        ("stand-in", "m1, m3: The live estimate is like liver."),
    ]
