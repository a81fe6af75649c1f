"""Regions that are drawn once on a body, and found again on every animal."""

from collections.abc import Iterable
from dataclasses import astuple, dataclass, fields
from pathlib import Path

import numpy as np

from bltomo.formats.ledger import Ledger
from bltomo.formats.table import parse_table
from bltomo.formats.written_tables import write_workbook
from processing.photographs.regions import REGION_ENDS, WHOLE
from reconstruction.types import Flags, Floats

BUILT_IN = (WHOLE, *REGION_ENDS)


@dataclass(frozen=True)
class DrawnRegion:
    """An ellipse on the body. Its centre and its size are in percent of the body's length."""

    region: str
    from_nose_percent: float
    right_percent: float
    length_percent: float
    width_percent: float

    def holds(self, places: Floats) -> Flags:
        """For `places` (P, 2) in the body's frame."""
        offsets = 100 * places - [self.from_nose_percent, self.right_percent]
        sizes = [self.length_percent, self.width_percent]
        return np.asarray(np.linalg.norm(2 * offsets / sizes, axis=-1) <= 1)


COLUMNS = tuple(each.name for each in fields(DrawnRegion))


def read_regions(path: Path, ledger: Ledger) -> list[DrawnRegion]:
    """Rows that share a name are parts of one region."""
    regions = []
    for row in parse_table(ledger.table(path), path, COLUMNS).rows:
        if row.text("region").casefold() in BUILT_IN:
            raise row.refuse("region", "A built-in region has that name. Choose another.")
        for size in (name for name in COLUMNS[3:] if row.number(name) < 1):
            raise row.refuse(size, "Give it in percent of the body's length, which is 1 or more.")
        regions.append(DrawnRegion(row.name("region"), *map(row.number, COLUMNS[1:])))
    return regions


def write_regions(path: Path, regions: Iterable[DrawnRegion]) -> None:
    write_workbook(path, {"regions": [COLUMNS, *map(astuple, regions)]})
