"""The form writes only what was changed, and puts each error beside its field."""

import re
import tomllib

import pytest

import bltomo
from bltomo.console import study_form
from bltomo.console.folder import Folder
from bltomo.errors import InputError
from tests.helpers import edit


def saved(lab, changes, stamp=None):
    study = lab / "study.toml"
    return study_form.save(
        Folder(lab), study, stamp or study_form.form(study, [])["stamp"], changes
    )


def test_comments_and_line_ends_stay(lab):
    study = lab / "study.toml"
    study.write_bytes(before := b"\r\n".join([*study.read_bytes().splitlines(), b""]))
    assert saved(lab, {"scan/darks": "5", "spectrum/575-625": "0,25"}) == {"warnings": []}
    after = before.replace(b"darks = 3", b"darks = 5").replace(b'" = 0.38', b'" = 0.25')
    assert study.read_bytes() == after != before


@pytest.mark.parametrize(
    ("key", "typed", "cause"),
    [
        ("scan/darks", "0", "greater than or equal to 1"),
        ("scan/darks", "three", "is not a number"),
        ("scan/angles_deg", "0, 90, nan", "finite"),
        ("scan/angles_deg", "0, 22,5, 45", "22,5 could be one number or two"),
        ("scan/angles_deg", "0, 0, 90", "listed twice"),
        ("scan/angles_deg", "0, 90, 360", "listed twice"),
        ("scan/repeats", "9", "more than the number of angles"),
        ("spectrum/575-625", "0.9", "add up to"),
        ("scan/exposure_s/625-675", "1,200", "decimals or thousands"),
        ("scan/exposure_s/625-675", "", "Give this band an exposure"),
        ("pose/looks_at_mm", "1, 2", "missing"),
    ],
)
def test_an_error_is_beside_its_field_and_nothing_is_saved(lab, key, typed, cause):
    before = (lab / "study.toml").read_bytes()
    errors = saved(lab, {"scan/photographs": True, key: typed})["errors"]
    assert cause in errors.pop(key)
    assert (errors, (lab / "study.toml").read_bytes()) == ({}, before)


def test_one_exposure_for_every_band_can_be_changed_for_one(lab):
    edit(lab / "study.toml", r"^\[scan.exposure_s\].*\n(.+\n)+", "exposure_s = 8\n")
    saved(lab, {"scan/exposure_s/625-675": "Auto"})
    typed = tomllib.loads((lab / "study.toml").read_text())
    assert typed["scan"]["exposure_s"] == {"*": 8, "625-675": "auto"}
    shown = [
        band["fields"][1]["value"] for band in study_form.form(lab / "study.toml", [])["bands"]
    ]
    assert shown == ["8", "auto", "8"]


def test_a_band_is_dropped_by_emptying_its_share(lab):
    (notice,) = saved(lab, {"spectrum/575-625": ""})["warnings"]
    assert notice["text"] == "Band 575-625 is no longer used."
    assert "575-625" not in (lab / "study.toml").read_text()


def test_another_anatomy_takes_the_place_of_the_last(lab):
    assert "cannot be used yet" in saved(lab, {"subject/anatomy": "ct:absent.nii"})["problem"]
    subject = tomllib.loads((lab / "study.toml").read_text())["subject"]
    assert (subject["ct"], "anatomy" in subject) == ("absent.nii", False)


def test_an_edit_made_elsewhere_is_not_overwritten(lab):
    stamp = study_form.form(lab / "study.toml", [])["stamp"]
    edit(lab / "study.toml", "darks = 3", "darks = 2")
    with pytest.raises(InputError, match="changed elsewhere"):
        saved(lab, {"scan/repeats": "1"}, stamp)


def test_an_emptied_field_keeps_its_comment(lab):
    comment = re.search(r"^darks = 3 +(#.*)", (study := lab / "study.toml").read_text(), re.M)[1]
    assert saved(lab, {"scan/darks": ""}) == {"warnings": []}
    assert study.read_text().count(comment) == 1
    assert "darks" not in tomllib.loads(study.read_text())["scan"]


@pytest.mark.parametrize("typed", ["0; 22,5; 45", "0, 22.5, 45", "0,22.5,45", "0 22.5 45"])
def test_angles_may_be_typed_in_any_clear_way(lab, typed):
    saved(lab, {"scan/angles_deg": typed})
    assert tomllib.loads((lab / "study.toml").read_text())["scan"]["angles_deg"] == [0, 22.5, 45]


def test_the_built_in_mouse_needs_photographs(tmp_path):
    bltomo.init(tmp_path, phantom="mouse")
    changes = {"scan/photograph_angles_deg": "", "scan/photographs": False}
    assert "fitted to photographs" in saved(tmp_path, changes)["errors"]["scan/photographs"]
