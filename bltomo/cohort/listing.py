"""Read the table that lists a study's files, and says who is who."""

import os
import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from difflib import get_close_matches
from itertools import product
from pathlib import Path

from bltomo.cohort.outcome import Member, Remarks
from bltomo.errors import InputError
from bltomo.formats.frames_table import FRAMES_COLUMNS
from bltomo.formats.ledger import Ledger
from bltomo.formats.table import (
    Row,
    Sheets,
    Table,
    has_columns,
    is_summary,
    is_table,
    letters_of,
    parse_table,
)
from bltomo.visit import UNNAMED, Visit

_COLUMNS = ("subject", "group", "day")
_REMARKS = ("view", "reporter", "exclude", "fate")
_OPTIONAL = (*_COLUMNS, "date", "measurement", "animal", "slot", *_REMARKS)
_OTHER_NAMES = {
    "subject": "mouse mouseid animalid subjectid id name eartag",
    "group": "treatment arm cohort condition",
    "day": "timepoint week weeks studyday",
    "slot": "position place cone nosecone",
    "view": "side orientation",
    "reporter": "luciferase substrate",
    "exclude": "omit skip drop ignore include use",
    "fate": "death died dead culled outcome endpoint status",
}
_NO = {"no", "n", "false", "0", "-", "–", "none"}
_MOST_IN_AN_IMAGE = 20
_LATEST_DAY = 100_000  # a larger number, such as 20260304, is a date
_PLAIN_DATES = ("%Y %m %d", "%d %b %Y", "%d %b %y", "%b %d %Y")
_TIMES = ("", " %H %M", " %H %M %S")


def is_cohort_table(path: Path) -> bool:
    """Whether this is a table. A .txt file may be a study that Notepad renamed, so it is read."""
    if path.suffix.casefold() == ".txt" and path.is_file():
        return lists_files(Ledger().table(path))
    return is_table(path)


def lists_files(content: Sheets) -> bool:
    has_files = has_columns(content, ["file"]) or has_columns(content, ["folder"])
    return has_files and not has_columns(content, FRAMES_COLUMNS)


def listed_in(path: Path, ledger: Ledger, are_ivis: bool = False) -> Iterator[Member]:
    """The members that `path` lists, or `path` itself if it is not a table. They have no names yet.

    If `are_ivis`, the column `animal` must hold positions in the image.
    """
    if not is_cohort_table(path):
        yield Member("", _absolute(path), UNNAMED)
        return
    table, members = _read(path, ledger), []
    _check_columns(table, path, ledger)
    for row in table.rows:
        if _is_summary(row, path):
            ledger.warn("cohort", f"{row.place} is a summary and not a file. It was left out.")
        elif not row.is_blank("file"):
            members.append(_member(row, path, ledger, are_ivis))
        elif not _said(row, "fate"):
            _leave_out(row, ledger)
    _check_spellings(members, path, ledger)
    # A dead animal's row may name its cage's image, in which it has no place.
    shared = {(it.file, it.measurement) for it in members if it.animal or it.slot}
    for each in members:
        has_place = each.animal or each.slot or (each.file, each.measurement) not in shared
        if has_place or not each.remarks.fate:
            yield each


def fates_in(paths: Iterable[Path]) -> Iterator[tuple[Visit, str]]:
    """Each fate that the tables give, with whose it is and when."""
    for path in filter(is_cohort_table, paths):
        for row in _read(path, Ledger()).rows:
            if fate := _said(row, "fate"):
                if row.is_blank("subject"):
                    raise row.refuse("fate", "Say whose fate it is, in the column subject.")
                yield _visit(row, Ledger()), fate


def _read(path: Path, ledger: Ledger) -> Table:
    if not lists_files(content := ledger.table(path)):
        raise InputError(
            f"{path} is not a cohort's table, which needs a column named file, and may have the "
            "columns subject, group, day and animal. If it is an exitance table or a frames "
            "table, name it under a study's [measurement]."
        )
    if has_columns(content, ["file"]):
        return parse_table(content, path, ["file"], _OPTIONAL)
    table = parse_table(content, path, ["folder"], [*_OPTIONAL, "mouse"])
    names = {"folder": "file"} | ({} if "subject" in table.columns else {"mouse": "subject"})
    return Table(table.source, table.lines, {names.get(k, k): v for k, v in table.joined.items()})


def _check_columns(table: Table, path: Path, ledger: Ledger) -> None:
    known = {"day" if name == "date" else name for name in table.columns}
    known |= {"slot"} if "animal" in known else set()
    for typed in (name for name in table.columns if name not in ("file", *_OPTIONAL)):
        for meant in set(get_close_matches(typed.casefold(), _COLUMNS, 1, 0.8)) - {*table.columns}:
            raise InputError(
                f"{path} has a column {typed}, but no column {meant}. Name it {meant}."
            )
        like = [
            name for name, others in _OTHER_NAMES.items() if letters_of(typed) in others.split()
        ]
        like += get_close_matches(typed.casefold(), ["animal", "slot", *_REMARKS], 1, 0.8)
        if like and like[0] not in known:
            ledger.warn(
                "cohort",
                f"The column {typed} of {path.name} was not used. If it means what bltomo calls "
                f"{like[0]}, give it that name.",
            )
    if missing := [name for name in _COLUMNS if name not in known]:
        ledger.warn(
            "cohort",
            f"{path.name} has no column {', '.join(missing)}, so each file's own was used.",
        )


def _check_spellings(members: Sequence[Member], path: Path, ledger: Ledger) -> None:
    """A slip in one cell would split a group or a series in two."""
    columns = {
        "group": [each.visit.group or "" for each in members],
        "subject": [each.visit.subject or "" for each in members],
        "view": [each.remarks.view for each in members],
        "reporter": [each.remarks.reporter for each in members],
    }
    for column, names in columns.items():
        alike: dict[str, dict[str, str]] = {}
        for name in names:
            key = re.sub(r"[\s_]|[.,;:]$", "", unicodedata.normalize("NFKC", name)).casefold()
            alike.setdefault(key, {})[name.casefold()] = name
        doubts = [" and ".join(map(repr, it.values())) for it in alike.values() if len(it) > 1]
        if column in _REMARKS and "" in alike and len(alike) > 1:
            doubts.append("an empty cell and the others")
        for doubt in doubts:
            text = f"In the column {column} of {path.name}, {doubt} are taken to differ."
            ledger.warn("cohort", f"{text} If they mean the same, write them alike.")


def _member(row: Row, table: Path, ledger: Ledger, are_ivis: bool) -> Member:
    slot = _position(row, "slot", is_strict=are_ivis and row.is_blank("animal"))
    return Member(
        "",
        _absolute(row.path("file", table)),
        _visit(row, ledger),
        None if row.is_blank("measurement") else _absolute(row.path("measurement", table)),
        None if slot else _position(row, "animal", are_ivis),
        slot,
        Remarks(*(_said(row, name) for name in _REMARKS)),
    )


def _visit(row: Row, ledger: Ledger) -> Visit:
    return Visit(row.name("subject"), row.name("group"), _day(row), _date_s(row, ledger))


def _said(row: Row, column: str) -> str:
    return "" if row.is_blank(column) or row.name(column).casefold() in _NO else row.name(column)


def _leave_out(row: Row, ledger: Ledger) -> None:
    """A row with a place and no note is more likely one whose file was not filled down."""
    notes = [it for it in row.cells if it == "exclude" or it not in _OPTIONAL]
    if all(map(row.is_blank, notes)) and not (row.is_blank("animal") and row.is_blank("slot")):
        raise InputError(f"{row.place}: file is empty. Fill it in, or give the animal's fate.")
    ledger.warn(
        "cohort",
        f"{row.place} has no file, and was left out. If its animal died, say so in a column "
        "named fate, and it will count in the survival curves.",
    )


def _is_summary(row: Row, table: Path) -> bool:
    """Whether the row is a total or a mean, as its `file` cell or its first cell says."""
    if not row.is_blank("file"):
        return is_summary(row.text("file")) and not row.path("file", table).exists()
    return is_summary(next(filter(None, row.cells.values()), ""))


def _absolute(path: Path) -> Path:
    """The absolute, normalised path. Unlike `resolve`, this does not follow a link."""
    return Path(os.path.normpath(path.absolute()))


def _position(row: Row, column: str, is_strict: bool) -> int | None:
    """The position in an IVIS image. Unless `is_strict`, values such as ear tags are ignored."""
    if row.is_blank(column):
        return None
    with suppress(InputError):
        if (place := row.whole_number(column)) in range(1, _MOST_IN_AN_IMAGE + 1):
            return place
    if is_strict:
        raise row.refuse(
            column,
            "Give the animal's position in the image, counting from 1 at the left. Put its "
            "name in the column subject.",
        )
    return None


def _day(row: Row) -> float | None:
    if re.match(r"\d+[-/.]\d+[-/.]\d+", row.name("day")):
        raise row.refuse("day", "Give days since the start, or name the column date.")
    if (day := None if row.is_blank("day") else row.number("day")) and abs(day) > _LATEST_DAY:
        raise row.refuse("day", "That looks like a date. Give days since the start.")
    return day


def _date_s(row: Row, ledger: Ledger) -> float | None:
    if row.is_blank("date"):
        return None
    if moment := _parse_date(row.name("date")):
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    if row.is_blank("day"):
        raise row.refuse("date", "Write it as 2026-03-04, or give a column day.")
    ledger.warn(
        "cohort",
        f"{row.place}: the date {row.text('date')!r} is not written like 2026-03-04, and could be "
        "misread. It was left out, and the day was used.",
    )
    return None


def _parse_date(typed: str) -> datetime | None:
    """Parse a date in any format in which the day cannot be mistaken for the month."""
    with suppress(ValueError):
        return datetime.fromisoformat(typed)
    words = [it if it.isdigit() else it[:3] for it in re.findall(r"\d+|[^\W\d]+", typed)]
    for date, time in product(_PLAIN_DATES, _TIMES):
        with suppress(ValueError):
            return datetime.strptime(" ".join(words), date + time)
    return None
