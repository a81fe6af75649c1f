"""A warning's code is stable, and the manual explains it."""

import ast
import re

import pytest

import bltomo
from bltomo.warning_codes import OTHER, PHRASES
from tests.helpers import ROOT

PACKAGES = "acquisition", "bltomo", "calibration", "processing", "reconstruction"


def test_every_phrase_is_still_said_somewhere():
    paths = (path for name in PACKAGES for path in (ROOT / name).rglob("*.py"))
    trees = (ast.parse(it.read_text("utf-8")) for it in paths if it.stem != "warning_codes")
    constants = (
        node for tree in trees for node in ast.walk(tree) if isinstance(node, ast.Constant)
    )
    said = "\n".join(str(node.value) for node in constants)
    assert [it for phrases in PHRASES.values() for it in phrases if it not in said] == []


def test_the_manual_has_a_heading_for_each_code_and_no_other():
    headings = re.findall(
        r"(?m)^### (.*)", (ROOT / "docs/reference/warnings.md").read_text("utf-8")
    )
    assert sorted(headings) == sorted([*PHRASES, OTHER])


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
def test_a_warning_is_known_by_its_words(warning, code):
    assert bltomo.code_of(warning) == code
