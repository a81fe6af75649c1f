"""An Excel workbook's sheets as CSV text, so that one reader serves every table."""

import csv
import io
import re
import zipfile
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Any
from warnings import catch_warnings

from bltomo.errors import InputError, decoding
from bltomo.formats.limits import require_within

if TYPE_CHECKING:
    from openpyxl.worksheet.worksheet import Worksheet

_Cells = list[list[object]]


def read_sheets(path: Path) -> dict[str, str]:
    """By name, without hidden ones. A formula gives the value that was saved with it."""
    from openpyxl import load_workbook

    # openpyxl warns of styles and extensions that it drops, which hold no values.
    with decoding(path, "an xlsx workbook"), catch_warnings(action="ignore"):
        with zipfile.ZipFile(path) as archive:
            require_within(
                path, sum(each.file_size for each in archive.infolist()), "bytes of text"
            )
            # Programs that cannot calculate ask for that on opening, and save zeros meanwhile.
            is_stale = re.search(rb"fullCalcOnLoad=.(1|true)", archive.read("xl/workbook.xml"))
        content = io.BytesIO(path.read_bytes())
        typed = load_workbook(content, keep_links=False)
        with closing(
            load_workbook(content, read_only=True, data_only=True, keep_links=False)
        ) as saved:
            return {
                sheet.title: _as_csv(_values(path, saved[sheet.title], sheet, bool(is_stale)))
                for sheet in typed.worksheets
                if sheet.sheet_state == "visible"
            }


def _values(path: Path, saved: Any, typed: "Worksheet", is_stale: bool) -> _Cells:
    saved.reset_dimensions()  # some programs store a wrong size, which hides rows
    rows, count = list[list[object]](), 0
    for cells in saved.iter_rows():
        require_within(path, count := count + len(cells) + 1, "cells")
        rows.append([cell.value for cell in cells])
        for cell in cells:
            is_unset = cell.data_type == "n" and (
                cell.value is None or (is_stale and cell.value == 0)
            )
            if is_unset and hasattr(cell, "row") and typed[cell.coordinate].data_type == "f":
                raise InputError(
                    f"{path}, sheet {typed.title}: the formula in {cell.coordinate} has no saved "
                    "value. Open the workbook in a spreadsheet, recalculate it, and save it."
                )
    for merged in typed.merged_cells.ranges:  # a cell merged downwards holds for each row
        block, column = rows[merged.min_row - 1 : merged.max_row], merged.min_col - 1
        for row in block:
            row += [None] * (column + 1 - len(row))
            row[column] = block[0][column]
    return rows


def _as_csv(rows: _Cells) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(_typed, row) for row in rows)
    return text.getvalue()


def _typed(value: object) -> str:
    typed = "" if value is None else " ".join(str(value).splitlines())
    # Three decimals could be read as thousands, and four cannot.
    return (
        f"{typed}0"
        if isinstance(value, float) and typed[-4:-3] == "." and "e" not in typed
        else typed
    )
