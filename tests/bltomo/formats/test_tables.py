"""A table gives the same values however it was saved, or a refusal that names the cause."""

import re
import zipfile
from datetime import date

import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bltomo import InputError
from bltomo.formats.exitance_table import parse_exitance
from bltomo.formats.ledger import Ledger
from bltomo.formats.optics_table import format_tissues, parse_tissues
from reconstruction import Coefficients, Tissue
from reconstruction.optics.band_names import band_name
from tests.files import write_workbook

CLEAN = """label,tissue,band_nm,mua_per_mm,musp_per_mm
1,muscle,575-625,0.0317,0.586
2,cœur,575-625,0.0218,1.129
"""
TISSUES = {
    1: Tissue("muscle", {"575-625": Coefficients(0.0317, 0.586)}),
    2: Tissue("cœur", {"575-625": Coefficients(0.0218, 1.129)}),
}
TYPED = {
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", " , "),
    "quotes": "\n".join('"' + line.replace(",", '","') + '"' for line in CLEAN.split()),
    "titles": "sep=,\nOptics of mouse 3, left flank\n\n" + CLEAN + ",,,,\n# checked, twice\n",
    "header in words": CLEAN.replace("label", "Label").replace("band_nm", "Band (nm)"),
    "bands with units": CLEAN.replace("575-625", "575 – 625 nm"),
    "labels as decimals": CLEAN.replace("\n1,", "\n1.0,"),
    "other order": "\n".join(",".join([*line.split(",")[::-1], "x"]) for line in CLEAN.split()),
}


def read(tmp_path, content):
    (tmp_path / "optics.csv").write_bytes(content)
    ledger = Ledger()
    return parse_tissues(ledger.text(tmp_path / "optics.csv"), "optics.csv"), ledger.warnings


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_however_it_was_saved(tmp_path, encoding, newline):
    tissues, warnings = read(tmp_path, CLEAN.replace("\n", newline).encode(encoding))
    assert tissues == TISSUES
    assert len(warnings) == (encoding == "cp1252")


def test_windows_own_code_page_is_used(tmp_path, monkeypatch):
    monkeypatch.setattr("locale.getencoding", lambda: "cp936")
    tissues, (warning,) = read(tmp_path, CLEAN.replace("cœur", "心脏").encode("gbk"))
    assert tissues[2].name == "心脏"
    assert "read as Windows-936" in warning


@pytest.mark.parametrize("text", TYPED.values(), ids=TYPED)
def test_however_it_was_typed(text):
    assert parse_tissues(text, "optics.csv") == TISSUES


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("0.0317", "0,0317", "line 2: there are more cells"),
        ("0.0317", "", "line 2: mua_per_mm is empty"),
        ("0.0317", "nan", "line 2: mua_per_mm is 'nan'"),
        ("0.0317", "1e999", "line 2: mua_per_mm is '1e999'"),
        ("0.0317", "-0.0317", "line 2: .*cannot be negative"),
        ("1.129", '"1,129"', "line 3: .*decimals or thousands"),
        ("\n1,", "\n#DIV/0!,", "line 2: label is '#DIV/0!'"),
        ("\n1,", "\n1.5,", "whole number"),
        ("2,cœur", "1,muscle", "line 3: an earlier row gives label 1 other values"),
        ("2,cœur", "1,cœur", "An earlier row calls label 1 'muscle'"),
        ("musp_per_mm", "musp_per_cm", "no column musp_per_mm"),
        ("label,", "label,label,", "two columns label"),
    ],
)
def test_what_cannot_be_read_safely_is_refused(old, new, cause):
    with pytest.raises(InputError, match=cause):
        parse_tissues(CLEAN.replace(old, new), "optics.csv")


def cells(text):
    """As a spreadsheet holds them, with numbers as numbers."""
    return [
        [float(c) if c[0].isdigit() and "-" not in c else c for c in line.split(",")]
        for line in text.split()
    ]


def read_workbook(path):
    return parse_tissues(Ledger().table(path), path.name)


def test_a_workbook_gives_the_same_from_whichever_sheet_has_the_table(tmp_path):
    rows = [["Optics,\nof mouse 3"], [], *([None, *row] for row in cells(CLEAN))]
    path = write_workbook(tmp_path / "a.xlsx", notes=[["label", "date"]], data=rows)
    assert read_workbook(path) == TISSUES


def test_merged_cells_hold_for_each_row_and_placeholder_zeros_are_refused(tmp_path):
    header, first, _ = cells(CLEAN)
    book = openpyxl.load_workbook(
        path := write_workbook(tmp_path / "a.xlsx", a=[header, first, [None, None, 600, 1, "=2"]])
    )
    for merged in "A2:A3", "B2:B3":
        book.active.merge_cells(merged)
    book.save(path)

    def saved_with(value):
        with zipfile.ZipFile(path) as old, zipfile.ZipFile(tmp_path / "b.xlsx", "w") as new:
            for name in old.namelist():
                new.writestr(name, re.sub(rb"<v ?/>|<v></v>", b"<v>%d</v>" % value, old.read(name)))
        return tmp_path / "b.xlsx"

    assert read_workbook(saved_with(2))[1].bands["600"] == Coefficients(1, 2)
    with pytest.raises(InputError, match="formula in E3"):
        read_workbook(saved_with(0))


def test_a_workbook_that_is_in_doubt_is_refused(tmp_path):
    header, first, _ = cells(CLEAN)
    for sheets, cause in (
        ({"a": cells(CLEAN), "b": cells(CLEAN)}, "the sheets a, b all have"),
        ({"a": [header, [*first[:-1], "=1/2"]]}, "formula in E2 has no saved value"),
        ({"a": [header, [*first[:-1], date(2026, 5, 1)]]}, "sheet a, line 2: musp_per_mm is '2026"),
    ):
        with pytest.raises(InputError, match=cause):
            read_workbook(write_workbook(tmp_path / "a.xlsx", **sheets))
    (tmp_path / "a.xls").write_bytes(b"\xd0\xcf\x11\xe0" + bytes(50))
    with pytest.raises(InputError, match="Save it as xlsx or CSV"):
        read_workbook(tmp_path / "a.xls")


@given(
    st.text(st.sampled_from('ab,;"=#é<'), min_size=1),
    st.floats(0, 1e4),
    st.floats(1e-9, 1e4),
)
def test_optics_survive_a_session_exactly(name, mua_per_mm, musp_per_mm):
    tissues = {3: Tissue(name, {"620": Coefficients(mua_per_mm, musp_per_mm)})}
    assert parse_tissues(format_tissues(tissues), "session") == tissues


def test_empty_cells_are_unknown_negatives_stay_and_notes_are_passed_over():
    text = "id,x_mm,y_mm,z_mm,600 nm,Red,note\n1,0,0,1,-2e-6,,ok\n2,0,0,2,NaN,3,\n"
    light = parse_exitance(text, "file", spectrum=["600", "red"])
    assert {
        band: (each.points_mm.tolist(), each.exitance_nw_per_mm2.tolist())
        for band, each in light.items()
    } == {"600": ([[0, 0, 1]], [-2e-6]), "red": ([[0, 0, 2]], [3])}


@pytest.mark.parametrize("typed", ["600-650", " 600 to 650 NM", "600nm–650nm", "600.0_650"])
def test_band_names(typed):
    assert band_name(typed) == "600-650"
