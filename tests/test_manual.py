"""The manual's commands run as they are written, and its links lead somewhere."""

import re
import shlex
from pathlib import Path

import numpy as np
import pytest
import typer

import bltomo
from bltomo.cli.commands import app
from bltomo.rig import registry
from reconstruction import GlowingBall, Source
from tests.animals import other_ct, write_mice
from tests.files import write_nifti
from tests.helpers import ROOT, assert_found, make_quick, run

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
DEVELOPER_PAGES = [ROOT / "CONTRIBUTING.md", *sorted((ROOT / "benchmarks").rglob("*.md"))]
IN_ORDER = [
    "tutorials/first-scan",
    "how-to/rig",
    "how-to/calibration",
    "how-to/choosing",
    "reference/commands",
    "how-to/python",
    "tutorials/segmented-ct",
    "how-to/anatomy",
    "how-to/cohorts",
    "tutorials/ivis",
    "tutorials/study",
    "tutorials/raw-ct",
]


def blocks(page):
    """Each one's language, the file that it is to be saved as, and its text."""
    return re.findall(r'(?ms)^```(\w+)(?: title="(.+?)")?\n(.*?)^```', page.read_text("utf-8"))


def steps(page):
    for language, file, text in blocks(page):
        if language == "sh":
            yield from (("sh", "", line) for line in text.splitlines())
        elif file or language == "python":
            yield language, file, text


def write_small_mouse():
    """In Digimouse's coordinates, with some of its labels."""
    at_mm = np.moveaxis(np.indices((60, 130, 40)), 0, -1) / 2 - (17, 50, 9)
    radius = np.linalg.norm(at_mm / (8, 10, 6), axis=-1)
    labels = np.select([radius < 0.4, radius < 0.6, radius < 1], [18, 17, 1]).astype(np.uint8)
    write_nifti("digimouse.nii.gz", labels, np.diag([0.5, 0.5, 0.5, 1]))
    Path("labels.csv").write_text("label,name\n0,background\n1,skin\n17,pancreas\n18,liver\n")


def write_clicks_and_ct():
    """Two mice on two days, and a head."""
    for day in 0, 7:
        write_mice(f"day{day}", [(-18, 27, 5e6), (18, 27, 9e6)], rights_mm=(-18, 18))
    hu, _, grid = other_ct()
    write_nifti("ct.nii.gz", hu[:, :, 205:], grid.affine_mm)


@pytest.mark.slow
def test_the_manual_runs_from_start_to_end(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setitem(registry._registered, "lamp", {})  # the manual registers a driver
    script = [step for name in IN_ORDER for step in steps(ROOT / "docs" / f"{name}.md")]
    assert {step for page in PAGES for step in steps(page)} == set(script)
    for language, file, text in script:
        if file:
            Path(file).write_text(text, "utf-8")
        elif language == "python":
            exec(text, {})
        elif (words := shlex.split(text))[0] == "cd":
            monkeypatch.chdir(words[1])
            make_quick(Path())
            write_small_mouse()
            write_clicks_and_ct()
        else:
            outcome = run(*words[1:])
            assert (words[0], outcome.exit_code) == ("bltomo", 0), f"{text}\n{outcome.output}"
    found = [Source(**source) for source in bltomo.inspect("found")["sources"]]
    assert_found(found, [GlowingBall((17, 50, 9), 0, 0.5)], share=0.25)  # its bar is about 15%
    assert Path("found/target.nii.gz").exists()
    assert Path("found/source.nii.gz").exists()


def test_every_option_is_in_the_manual():
    text = (ROOT / "docs/reference/commands.md").read_text("utf-8")
    for name, command in typer.main.get_command(app).commands.items():
        assert f"`bltomo {name}" in text
        for option in command.params:
            assert any(word in text for word in option.opts) or option.opts[0][0] != "-"


@pytest.mark.parametrize(
    "page", PAGES + DEVELOPER_PAGES, ids=lambda page: page.relative_to(ROOT).as_posix()
)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / file if file else page
        assert target.is_file()
        if page.is_relative_to(ROOT / "docs"):  # a wheel carries only this folder
            assert target.resolve().is_relative_to((ROOT / "docs").resolve())
        if anchor:
            titles = re.findall(r"(?m)^#+ (.*)", target.read_text("utf-8"))
            assert anchor in [re.sub(r"[^\w -]", "", it.lower()).replace(" ", "-") for it in titles]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())
def test_the_benchmarks_that_are_named_exist(page):
    for name in re.findall(r"benchmarks/[\w/]+\.(?:md|py)", page.read_text("utf-8")):
        assert (ROOT / name).is_file()
