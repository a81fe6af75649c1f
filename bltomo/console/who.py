"""The who-is-who table and the drawn regions, as the console's page edits them."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Annotated

from pydantic import BaseModel, Field

from bltomo.cohort.listing import fates_in, listed_in
from bltomo.cohort.members import require_one_place_each
from bltomo.console.folder import Folder
from bltomo.errors import InputError
from bltomo.fluxes.drawn import BUILT_IN, DrawnRegion, read_regions, write_regions
from bltomo.formats.ivis.click import find_headers
from bltomo.formats.ivis.rois import common_name, roi_labels
from bltomo.formats.ledger import Ledger
from bltomo.formats.table import parse_table, plain_name
from bltomo.formats.written_tables import write_workbook
from bltomo.inspection import Facts
from bltomo.outputs import writing_to
from bltomo.staging import staged_file

# In a workbook, a name such as 007 or +dox stays as it was typed.
TABLE_NAME, REGIONS_NAME = "who-is-who.xlsx", "regions.xlsx"


class WhoRow(BaseModel):
    """An animal in an image or, without a file, its fate."""

    file: str = ""
    animal: int | None = None
    subject: str
    group: str = ""
    day: Annotated[float, Field(allow_inf_nan=False)] | None = None
    view: str = ""
    reporter: str = ""
    exclude: str = ""
    fate: str = ""


def stored(folder: Folder) -> Facts:
    """The rows of the console's own table, and a stamp that shows whether it changes meanwhile."""
    if not (path := folder.path(TABLE_NAME)).exists():
        return {"rows": [], "stamp": ""}
    table = parse_table((ledger := Ledger()).table(path), path, ["file"], [*WhoRow.model_fields])
    if others := [name for name in table.columns if name not in WhoRow.model_fields]:
        raise InputError(
            f"{path} has gained the column {others[0]}, which this page would lose. Go on with it "
            "in your spreadsheet, or rename it to start another here."
        )
    return {"rows": [dict(row.cells) for row in table.rows], "stamp": _stamp(ledger)}


def save(folder: Folder, stamp: str, rows: Sequence[WhoRow]) -> Facts:
    """Replace the table, if the new one can be read."""
    if stored(folder)["stamp"] != stamp:
        raise InputError(f"{TABLE_NAME} has been changed elsewhere meanwhile. Reload this page.")
    if not any(each.file for each in rows):
        raise InputError("No animal has a name yet. Click on one to name it.")
    for each in rows:
        folder.path(each.file)  # refuses a path that leads out
    cells = [[None if it == "" else it for it in each.model_dump().values()] for each in rows]
    # Its paths are relative, so the draft that is checked must lie in the same folder.
    path, draft = folder.path(TABLE_NAME), folder.root / f".{TABLE_NAME}"
    with writing_to(path):
        try:
            write_workbook(draft, {"who is who": [[*WhoRow.model_fields], *cells]})
            require_one_place_each(listed_in(draft, Ledger(), are_ivis=True))
            [*fates_in([draft])]
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
    return {"name": TABLE_NAME, "stamp": stored(folder)["stamp"]}


def _stamp(ledger: Ledger) -> str:
    return "".join(ledger.checksums.values())


def drawn(folder: Folder) -> list[DrawnRegion]:
    return read_regions(path, Ledger()) if (path := folder.path(REGIONS_NAME)).exists() else []


def add_region(folder: Folder, region: DrawnRegion) -> None:
    """It replaces any region of the same name."""
    if not (name := plain_name(region.region).casefold()) or name in BUILT_IN:
        raise InputError(
            f"Give the region a name of its own, which is none of {', '.join(BUILT_IN)}."
        )
    others = [each for each in drawn(folder) if each.region.casefold() != name]
    with staged_file(folder.path(REGIONS_NAME)) as draft:
        write_regions(draft, [*others, region])


def choices(folder: Folder, path: Path) -> Facts:
    """The groups and the regions that can be chosen for the images of a table."""
    members, labels = [*listed_in(path, Ledger(), are_ivis=True)], []
    for each in dict.fromkeys(it.measurement or it.file for it in members):
        with suppress(InputError):  # measuring it reports the error
            labels += [it for header in find_headers(each) for it in roi_labels(header.parent)]
    groups = {it.visit.group.casefold(): it.visit.group for it in members if it.visit.group}
    rois = filter(None, [*map(common_name, labels), *labels])
    own = (each.region for each in drawn(folder))
    return {"groups": [*groups.values()], "regions": [*dict.fromkeys([*BUILT_IN, *own, *rois])]}
