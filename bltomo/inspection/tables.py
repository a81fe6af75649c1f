"""Tables, which are told apart by their columns."""

from contextlib import suppress
from pathlib import Path

from bltomo.cohort.listing import listed_in
from bltomo.errors import InputError
from bltomo.formats.exitance_table import COORDINATES
from bltomo.formats.frames_table import FRAMES_COLUMNS
from bltomo.formats.label_tables import label_columns, parse_tissue_names
from bltomo.formats.ledger import Ledger
from bltomo.formats.optics_table import OPTICS_COLUMNS, parse_tissues
from bltomo.formats.spectrum_layouts import Spectra, names_wavelengths, parse_spectra
from bltomo.formats.spectrum_tables import linear_curve
from bltomo.formats.table import Sheets, has_columns, parse_table
from bltomo.inspection import Facts
from reconstruction.optics.spectra import SpectralCurve
from reconstruction.optics.tissue_library import library_name

_KINDS = {
    "optics": OPTICS_COLUMNS,
    "frames": FRAMES_COLUMNS,
    "sources": ("source", *COORDINATES, "power_nw"),
    "exitance": COORDINATES,
    "sphere readings": ("level",),
    "a cohort's results": ("session", "status"),
    "growth": ("of", "doubling_days"),
    "cohort": ("file",),
}


def describe_table(path: Path, ledger: Ledger) -> Facts:
    content = ledger.table(path)
    kind = next((kind for kind, columns in _KINDS.items() if has_columns(content, columns)), None)
    if kind is None:
        return _spectra_or_names(content, path)
    table = parse_table(content, path, _KINDS[kind])
    facts: Facts = {
        "kind": f"table of {kind}",
        "rows": len(table),
        "columns": [*table.columns],
    }
    if kind == "optics":
        names = {label: tissue.name for label, tissue in parse_tissues(content, path).items()}
        facts["labels"] = [{"label": label, "tissue": name} for label, name in names.items()]
    elif kind == "cohort":
        facts["files_missing"] = [
            str(it.file) for it in listed_in(path, ledger) if not it.file.exists()
        ]
    return facts


def _spectra_or_names(content: Sheets, path: Path) -> Facts:
    """Describe a table of spectra or of tissue names. Either may have no header."""
    if names_wavelengths(content):
        return _spectra(parse_spectra(content, path))
    if label_columns(content):
        return _names(content, path)
    with suppress(InputError):
        return _spectra(parse_spectra(content, path))
    with suppress(InputError):
        return _names(content, path)
    kinds = _KINDS | {"spectra": ("wavelength_nm",), "tissue names": ("label", "name")}
    needs = "; ".join(f"{kind} ({', '.join(columns)})" for kind, columns in kinds.items())
    raise InputError(f"{path} has the columns of no table that bltomo reads: {needs}.")


def _spectra(found: Spectra) -> Facts:
    lit = [name for name in found.curves if (found.table.numbers(name) > 0).sum() > 1]
    return {
        "kind": "table of spectra",
        "rows": len(found.table),
        "columns": [*found.table.columns],
        "curves": [
            {"column": name} | _shape(linear_curve(found, name)) for name in lit or found.curves
        ],
    }


def _names(content: Sheets, path: Path) -> Facts:
    names, header = parse_tissue_names(content, path), label_columns(content)
    return {
        "kind": "table of tissue names",
        "rows": len(names),
        "columns": [*parse_table(content, path, header).columns] if header else [],
        "labels": [
            {"label": label, "tissue": name, "optics_of": library_name(name)}
            for label, name in names.items()
        ],
    }


def _shape(found: SpectralCurve) -> Facts:
    return {
        "range_nm": found.wavelengths_nm[[0, -1]].tolist(),
        "peak_nm": found.wavelengths_nm[found.values.argmax()].item(),
        "half_height_nm": list(found.half_height_nm()),
    }
