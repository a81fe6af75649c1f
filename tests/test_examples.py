"""Every example runs by itself, draws its picture, and uses public names alone."""

import ast
import os
import subprocess
import sys
from importlib import import_module

import numpy as np
import pytest
from PIL import Image

from tests.helpers import ROOT

PACKAGES = "acquisition", "bltomo", "calibration", "hardware_sims", "processing", "reconstruction"
NOT_INSTALLED = "benchmarks", "tests"
EXAMPLES = sorted((ROOT / "examples").glob("*.py"))
every_example = pytest.mark.parametrize("script", EXAMPLES, ids=lambda path: path.stem)


def internal_names(source):
    """The names that a script takes from this repository and that no package exports."""
    nodes, used, modules = list(ast.walk(ast.parse(source))), [], {}
    for node in nodes:
        if isinstance(node, ast.ImportFrom):
            used += [f"{node.module}.{alias.name}" for alias in node.names]
        elif isinstance(node, ast.Import):
            used += [alias.name for alias in node.names]
            modules |= {alias.asname or alias.name: alias.name for alias in node.names}
    private = []
    for node in (each for each in nodes if isinstance(each, ast.Attribute)):
        owner = getattr(node.value, "id", None)
        if owner in modules:
            used.append(f"{modules[owner]}.{node.attr}")
        elif owner != "self" and node.attr.startswith("_") and not node.attr.endswith("__"):
            private.append(node.attr)
    return [name for name in used if is_internal(name)] + private


def is_internal(dotted_name):
    package, _, name = dotted_name.partition(".")
    if package in PACKAGES:
        return bool(name) and name not in import_module(package).__all__
    return package in NOT_INSTALLED


@pytest.mark.parametrize(
    ("source", "found"),
    [
        ("import bltomo, numpy.linalg\nfrom reconstruction import Mesh\nbltomo.scan", []),
        ("from processing.view import View", ["processing.view.View"]),
        ("from processing import view", ["processing.view"]),
        ("import bltomo.rig", ["bltomo.rig"]),
        ("import bltomo as b\nb.rig.lock", ["bltomo.rig"]),
        ("from tests import helpers", ["tests.helpers"]),
        ("rig.camera._sensor", ["_sensor"]),
    ],
)
def test_internal_names_are_recognised(source, found):
    assert internal_names(source) == found


def test_there_are_examples():
    assert EXAMPLES


@every_example
def test_an_example_has_a_title_and_uses_only_public_names(script):
    source = script.read_text("utf-8")
    assert "\n\n" in (ast.get_docstring(ast.parse(source)) or "")
    assert internal_names(source) == []


@every_example
@pytest.mark.slow
def test_an_example_runs_in_an_empty_folder_and_draws_its_picture(script, tmp_path):
    path = os.pathsep.join(filter(None, [str(ROOT), os.environ.get("PYTHONPATH")]))
    done = subprocess.run(
        [sys.executable, script],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": path, "MPLBACKEND": "Agg", "PYTHONIOENCODING": "utf-8"},
        capture_output=True,
        encoding="utf-8",
        timeout=300,
    )
    assert done.returncode == 0, done.stderr
    assert done.stdout.strip()

    with Image.open(tmp_path / f"{script.stem}.png") as picture:
        pixels = np.asarray(picture.convert("RGB"), int)
    # Empty axes are black and white, so colour shows that some data were drawn.
    assert np.count_nonzero(np.ptp(pixels, axis=2) > 30) > 200
