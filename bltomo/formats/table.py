"""The one reader of tables, which takes them as people and spreadsheets save them."""

import csv
import io
import math
import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bltomo.errors import InputError
from reconstruction.types import Floats

Sheets = str | Mapping[str, str]
"""A table's text, or that of a workbook's sheets by name."""

TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".xlsm", ".xls", ".ods")
_DELIMITERS = ",;\t|"
_MOST_TITLE_ROWS = 50
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?")
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_PLAIN = re.compile(r"[0-9.eE+-]*")
_NO_VALUE = {"", "nan", "na", "n/a", "#n/a"}


@dataclass(frozen=True)
class Row:
    """One line's cells by column name. `decimal_marks` are those that each column surely uses."""

    place: str
    cells: Mapping[str, str]
    decimal_marks: Mapping[str, set[str]]

    def refuse(self, column: str, reason: str) -> InputError:
        return InputError(f"{self.place}: {column} is {self.cells[column]!r}. {reason}")

    def text(self, column: str) -> str:
        if not self.cells[column]:
            raise InputError(f"{self.place}: {column} is empty. Fill it in.")
        return self.cells[column]

    def is_blank(self, column: str) -> bool:
        return self.cells.get(column, "").casefold() in _NO_VALUE

    def name(self, column: str) -> str:
        """Text that comes out the same however it was typed. It may be empty."""
        return plain_name(self.cells.get(column, ""))

    def path(self, column: str, table: Path) -> Path:
        return table.parent / self.text(column).replace("\\", "/")

    def whole_number(self, column: str) -> int:
        if not (value := self.number(column)).is_integer():
            raise self.refuse(column, f"A {column} is a whole number.")
        return int(value)

    def number(self, column: str) -> float:
        typed = self.text(column).replace("−", "-")
        if not _NUMBER.fullmatch(typed) or math.isinf(value := float(typed.replace(",", "."))):
            raise self.refuse(column, "Write a plain number, with no unit or thousands separator.")
        if _MAYBE_THOUSANDS.fullmatch(typed) and self.decimal_marks[column] != {typed[-4]}:
            raise self.refuse(
                column,
                f"Its {typed[-4]!r} may mark decimals or thousands. Use decimal points throughout, "
                "and no thousands separator.",
            )
        return value


@dataclass(frozen=True)
class Table:
    columns: tuple[str, ...]
    rows: tuple[Row, ...]

    def numbers(self, column: str) -> Floats:
        """(rows,), with NaN for blanks. A column of plain numbers is read all at once."""
        cells = [row.cells[column] for row in self.rows]
        if self.rows[0].decimal_marks[column] == {"."} and _PLAIN.fullmatch("".join(cells)):
            with suppress(ValueError):
                if np.isfinite(values := np.array(cells, dtype=float)).all():
                    return values
        return np.array([np.nan if r.is_blank(column) else r.number(column) for r in self.rows])


def is_table(path: Path) -> bool:
    return path.suffix.casefold() in TABLE_SUFFIXES


def plain_name(typed: str) -> str:
    return unicodedata.normalize("NFC", " ".join(typed.split()))


def parse_table(
    content: Sheets, source: object, required: Sequence[str], optional: Sequence[str] = ()
) -> Table:
    """The header is the first row that has the `required` columns. `source` is for messages."""
    text, source = _sheet(content, source, required)
    delimiter, header_line, typed = _find_header(text, source, required)
    columns = [_column_name(name, optional) for name in typed]
    if repeated := [name for name in columns if name and columns.count(name) > 1]:
        raise InputError(f"{source}, line {header_line}: there are two columns {repeated[0]}.")

    lines = [
        (line, cells + [""] * (len(columns) - len(cells)))
        for line, cells in _records(text, source, delimiter)
        if line > header_line and any(cells) and not _is_comment(cells)
    ]
    if not lines:
        raise InputError(f"{source} has a header but no rows.")
    for line, cells in lines:
        if any(cells[len(columns) :]):
            raise InputError(
                f"{source}, line {line}: there are more cells than the header's {len(columns)}. "
                f"Put quotes around any cell that holds {delimiter!r}."
            )
    own = {name: _decimal_marks(cells[i] for _, cells in lines) for i, name in enumerate(columns)}
    marks = {name: sure or set().union(*own.values()) or {"."} for name, sure in own.items()}
    rows = (
        Row(f"{source}, line {line}", dict(zip(columns, cells, strict=False)), marks)
        for line, cells in lines
    )
    return Table(tuple(filter(None, columns)), tuple(rows))


def has_columns(content: Sheets, required: Sequence[str]) -> bool:
    for text in [content] if isinstance(content, str) else content.values():
        with suppress(InputError):
            return bool(_find_header(text, None, required))
    return False


def _sheet(content: Sheets, source: object, required: Sequence[str]) -> tuple[str, object]:
    """The one sheet that has these columns, and how to name it."""
    if isinstance(content, str):
        return content, source
    names = [name for name, text in content.items() if has_columns(text, required)]
    if len(names) > 1:
        raise InputError(
            f"{source}: the sheets {', '.join(names)} all have the columns {', '.join(required)}. "
            "Hide all but the one to use."
        )
    if not names:
        return max(content.values(), key=len, default=""), source
    return content[names[0]], f"{source}, sheet {names[0]}"


def _is_comment(cells: Sequence[str]) -> bool:
    """A file called #3.tif, or a spreadsheet's #DIV/0!, must not make its row vanish."""
    return cells[0].startswith("# ") or (cells[0].startswith("#") and not any(cells[1:]))


def _decimal_marks(cells: Iterable[str]) -> set[str]:
    cells = list(cells)
    return {
        mark
        for mark in ".,"
        if any(
            mark in cell and _NUMBER.fullmatch(cell) and not _MAYBE_THOUSANDS.fullmatch(cell)
            for cell in cells
        )
    }


def _find_header(text: str, source: object, required: Sequence[str]) -> tuple[str, int, list[str]]:
    closest: list[str] = []
    top = "\n".join(text.split("\n", _MOST_TITLE_ROWS)[:_MOST_TITLE_ROWS])
    for delimiter in _DELIMITERS:
        for line, cells in _records(top, source, delimiter):
            columns = [_column_name(cell, required) for cell in cells]
            if set(required) <= set(columns):
                return delimiter, line, columns
            closest = max(closest, columns, key=lambda names: len(set(required) & set(names)))
    missing = [name for name in required if name not in closest]
    raise InputError(
        f"{source} has no column {', '.join(missing)}. Its header must name {', '.join(required)}."
    )


def _column_name(typed: str, known: Sequence[str]) -> str:
    """`X (mm)` and `x mm` are both `x_mm`."""
    letters = re.sub(r"[\W_]", "", typed.casefold())
    return next((name for name in known if name.replace("_", "") == letters), typed)


def _records(text: str, source: object, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            yield reader.line_num, [cell.replace("\u200b", "").strip() for cell in cells]
    except csv.Error as error:
        raise InputError(f"{source}, line {reader.line_num}: {error}. Check the quotes.") from None
