"""The table of an integrating sphere's readings at each of its levels."""

from collections.abc import Sequence

from bltomo.errors import InputError
from bltomo.formats.table import Sheets, is_summary, parse_table
from reconstruction.optics.band_names import band_name


def parse_readings(
    content: Sheets, source: object, bands: Sequence[str], *, per_band: bool
) -> dict[str, dict[str, float]]:
    """The readings by level, then band. Unless `per_band`, the column `reading` serves for all."""
    table = parse_table(content, source, ["level"] if per_band else ["level", "reading"])
    columns = {band_name(name): name for name in table.columns}
    columns = columns if per_band else dict.fromkeys(bands, "reading")
    if missing := [band for band in bands if band not in columns]:
        raise InputError(
            f"{source} has no column for band {', '.join(missing)}. Add one, or give a single "
            "column reading together with a lamp_spectrum."
        )
    levels: dict[str, dict[str, float]] = {}
    for row in table.rows:
        if row.text("level") in levels:
            raise row.refuse("level", "An earlier row has that name. Give each level its own.")
        if is_summary(row.text("level")):
            raise row.refuse("level", "That is a summary and not a level. Remove the row.")
        for band in bands:
            if (reading := row.number(columns[band])) <= 0:
                raise row.refuse(columns[band], "A reading must be above zero.")
            levels.setdefault(row.text("level"), {})[band] = reading
    return levels
