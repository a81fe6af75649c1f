"""Tables, which are told apart by their columns."""

from pathlib import Path

from bltomo.errors import InputError
from bltomo.formats.exitance_table import COORDINATES
from bltomo.formats.frames_table import FRAMES_COLUMNS
from bltomo.formats.ledger import Ledger
from bltomo.formats.optics_table import OPTICS_COLUMNS, parse_tissue_names, parse_tissues
from bltomo.formats.table import has_columns, parse_table
from bltomo.inspection import Facts

_KINDS = {
    "optics": OPTICS_COLUMNS,
    "frames": FRAMES_COLUMNS,
    "sources": ("source", *COORDINATES, "power_nw"),
    "exitance": COORDINATES,
    "spectra": ("wavelength_nm",),
    "tissue names": ("label",),
    "sphere readings": ("level",),
    "cohort": ("file",),
}


def describe_table(path: Path, ledger: Ledger) -> Facts:
    content = ledger.table(path)
    kind = next((kind for kind, columns in _KINDS.items() if has_columns(content, columns)), None)
    if kind is None:
        needs = "; ".join(f"{kind} ({', '.join(columns)})" for kind, columns in _KINDS.items())
        raise InputError(f"{path} has the columns of no table that bltomo reads: {needs}.")
    table = parse_table(content, path, _KINDS[kind])
    facts: Facts = {
        "kind": f"table of {kind}",
        "rows": len(table.rows),
        "columns": [*table.columns],
    }
    if kind == "optics":
        names = {label: tissue.name for label, tissue in parse_tissues(content, path).items()}
    else:
        names = parse_tissue_names(content, path) if kind == "tissue names" else {}
    labels = [{"label": label, "tissue": name} for label, name in names.items()]
    return facts | ({"labels": labels} if labels else {})
