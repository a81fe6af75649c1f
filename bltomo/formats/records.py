"""Delimited text, split into cells a little at a time, so that a long table needs little memory."""

import csv
import io
from collections.abc import Iterator
from itertools import chain, islice

from bltomo.errors import InputError

DELIMITERS = ",;\t|"
_MOST_TITLE_ROWS, _MOST_TITLE_CHARACTERS = 300, 300_000
_CHARACTERS_AT_ONCE = 2**20

Record = tuple[int, list[str]]
"""The number of a row's last line, and its cells."""


def top_of(text: str) -> str:
    """The lines among which a header is sought."""
    return "".join(islice(io.StringIO(text[:_MOST_TITLE_CHARACTERS]), _MOST_TITLE_ROWS))


def raw_records(text: str, source: object, delimiter: str) -> Iterator[Record]:
    """The cells keep any spaces that follow them."""
    lines = chain.from_iterable(map(io.StringIO, _pieces(text)))
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            yield reader.line_num, cells
    except csv.Error as error:
        raise InputError(f"{source}, line {reader.line_num}: {error}. Check the quotes.") from None


def records(text: str, source: object, delimiter: str) -> Iterator[Record]:
    for line, cells in raw_records(text, source, delimiter):
        yield line, [cell.strip() for cell in cells]


def is_comment(cells: list[str]) -> bool:
    """A file called #3.tif, or a spreadsheet's #DIV/0!, must not make its row vanish."""
    first = cells[0].strip()
    return first.startswith("# ") or (first.startswith("#") and not "".join(cells[1:]).strip())


def _pieces(text: str) -> Iterator[str]:
    start = 0
    while start < len(text):
        end = text.find("\n", start + _CHARACTERS_AT_ONCE) + 1 or len(text)
        if end - start > 2 * _CHARACTERS_AT_ONCE:
            raise csv.Error("the line that follows is over a million characters long")
        yield text[start:end].replace("\u200b", "")
        start = end
