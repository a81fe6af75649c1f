"""An Excel workbook's sheets as CSV text, so that one reader serves every table."""

import csv
import io
import zipfile
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from warnings import catch_warnings

from bltomo.errors import InputError, decoding
from bltomo.formats.limits import require_within

_Cells = list[tuple[object, ...]]


def read_sheets(path: Path) -> dict[str, str]:
    """By name, without hidden ones. A formula gives the value that was saved with it."""
    # openpyxl warns of styles and extensions that it drops, which hold no values.
    with decoding(path, "an xlsx workbook"), catch_warnings(action="ignore"):
        with zipfile.ZipFile(path) as archive:
            require_within(
                path, sum(each.file_size for each in archive.infolist()), "bytes of text"
            )
        return {name: _as_csv(rows) for name, rows in _sheets(path)}


def _sheets(path: Path) -> Iterator[tuple[str, _Cells]]:
    from openpyxl import load_workbook

    content, cells = path.read_bytes(), 0
    saved, typed = (
        load_workbook(io.BytesIO(content), read_only=True, data_only=data_only, keep_links=False)
        for data_only in (True, False)
    )
    with closing(saved), closing(typed):
        for sheet, formulas in zip(saved.worksheets, typed.worksheets, strict=True):
            if sheet.sheet_state != "visible":
                continue
            for each in sheet, formulas:  # some programs store a wrong size, which hides rows
                each.reset_dimensions()
            rows: _Cells = []
            for values, entries in zip(sheet.iter_rows(), formulas.iter_rows(), strict=True):
                require_within(path, cells := cells + len(values) + 1, "cells")
                for value, entry in zip(values, entries, strict=True):
                    # A formula that gave empty text is saved as such, and is an empty cell.
                    if entry.data_type == "f" and value.value is None and value.data_type == "n":
                        raise InputError(
                            f"{path}, sheet {sheet.title}: the formula in {entry.coordinate} has "
                            "no saved value. Open the workbook in a spreadsheet, and save it."
                        )
                rows.append(tuple(cell.value for cell in values))
            yield sheet.title, rows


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
