"""The optics table: one row for each tissue label and band."""

import csv
import io
import unicodedata
from collections.abc import Mapping

from bltomo.errors import InputError, blame
from bltomo.formats.bands import band_name
from bltomo.formats.table import parse_table
from reconstruction.optics import Coefficients, Tissue

_COLUMNS = ("label", "tissue", "band_nm", "mua_per_mm", "musp_per_mm")


def parse_tissues(text: str, source: object) -> dict[int, Tissue]:
    names: dict[int, str] = {}
    bands: dict[int, dict[str, Coefficients]] = {}
    for row in parse_table(text, source, _COLUMNS).rows:
        if not row.number("label").is_integer():
            raise row.refuse("label", "A label is a whole number.")
        label, band = int(row.number("label")), band_name(row.text("band_nm"))
        name = unicodedata.normalize("NFC", " ".join(row.text("tissue").split()))
        if names.setdefault(label, name).casefold() != name.casefold():
            raise row.refuse("tissue", f"An earlier row calls label {label} {names[label]!r}.")
        with blame(row.place):
            values = Coefficients(row.number("mua_per_mm"), row.number("musp_per_mm"))
        if bands.setdefault(label, {}).setdefault(band, values) != values:
            raise InputError(
                f"{row.place}: an earlier row gives label {label} other values in band {band}. "
                "Keep one of them."
            )
    return {label: Tissue(names[label], bands[label]) for label in sorted(names)}


def format_tissues(tissues: Mapping[int, Tissue]) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(_COLUMNS)
    writer.writerows(
        (label, tissue.name, band, values.mua_per_mm, values.musp_per_mm)
        for label, tissue in tissues.items()
        for band, values in tissue.bands.items()
    )
    return text.getvalue()
