"""The files of a cohort, named on the command line or in a table."""

import os
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path

from bltomo.cohort.outcome import Member
from bltomo.errors import InputError
from bltomo.formats.ledger import Ledger
from bltomo.formats.table import is_table, parse_table
from bltomo.visit import UNNAMED, Visit

_COLUMNS = ("subject", "group", "day")


def members_of(paths: Iterable[Path], ledger: Ledger) -> list[Member]:
    listed = [each for path in paths for each in _listed(path, ledger)]
    if not listed:
        raise InputError("The cohort is empty. Name at least one file.")
    files = [Path(os.path.abspath(file)) for file, _ in listed]  # noqa: PTH100 - links keep their names
    if twice := [file for file, count in Counter(files).items() if count > 1]:
        raise InputError(f"{twice[0]} is listed twice. List each measurement once.")
    return [
        Member(name, file, visit)
        for name, file, (_, visit) in zip(_folder_names(files), files, listed, strict=True)
    ]


def _listed(path: Path, ledger: Ledger) -> Iterator[tuple[Path, Visit]]:
    if not is_table(path):
        yield path, UNNAMED
        return
    table = parse_table(ledger.table(path), path, ["file"], _COLUMNS)
    if missing := [name for name in _COLUMNS if name not in table.columns]:
        ledger.warnings.append(
            f"{path.name} has no column {', '.join(missing)}, so each file's own was used."
        )
    for row in table.rows:
        day = None if row.is_blank("day") else row.number("day")
        yield row.path("file", path), Visit(row.name("subject"), row.name("group"), day)


def _folder_names(files: list[Path]) -> list[str]:
    """Each file's stem, with as many of its folders in front as it takes to tell them apart."""
    parts = [[*file.parts[1:-1], file.stem] for file in files]
    for depth in range(1, max(map(len, parts)) + 1):
        names = ["-".join(each[-depth:]) for each in parts]
        if len({name.casefold() for name in names}) == len(names):
            return names
    return [f"{number}-{file.stem}" for number, file in enumerate(files, start=1)]
