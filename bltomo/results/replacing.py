"""Say when a run replaces the results of other measurements than its own."""

import csv
import json
from collections.abc import Collection, Iterable, Iterator
from contextlib import suppress
from pathlib import Path

from bltomo.formats.written_tables import escape_formulas
from reconstruction.types import Caution

_ADVICE = "Give each its own folder if you want to keep both."
_MOST_NAMED = 3


def result_replaced(
    folder: Path, measurement_sha256: Collection[str], animal: int | None
) -> Iterator[Caution]:
    """The same data with another method, study or calibration are a rerun, which needs no word."""
    with suppress(OSError, ValueError, LookupError, TypeError, AttributeError):  # none, or damaged
        earlier = json.loads((folder / "result.json").read_bytes())
        is_same_data = {*measurement_sha256} <= {*earlier["inputs_sha256"].values()}
        if not is_same_data or earlier["settings"].get("ivis", {}).get("animal") != animal:
            whose = f", of {earlier['subject']}" if earlier.get("subject") else ""
            text = f"This replaced the result of another measurement{whose}, in {folder}."
            yield Caution("replaced", f"{text} {_ADVICE}")


def rows_replaced(table: Path, name: str, key: str, keys: Iterable[str]) -> Iterator[Caution]:
    """Name the rows of an earlier `table` whose column `key` holds none of this run's `keys`."""
    with suppress(OSError, ValueError, LookupError, csv.Error):  # none, or damaged
        rows = csv.DictReader(table.read_text("utf-8-sig").splitlines(keepends=True))
        kept = {*escape_formulas(keys)}
        if lost := [*dict.fromkeys(row[name] for row in rows if row[key] not in kept)]:
            more = f" and {len(lost) - _MOST_NAMED} more" * (len(lost) > _MOST_NAMED)
            named = ", ".join(map(str, lost[:_MOST_NAMED])) + more
            text = f"This replaced the tables in {table.parent}, which had results for {named}."
            yield Caution("replaced", f"{text} This run has none for those. {_ADVICE}")
