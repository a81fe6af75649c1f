"""The exitance table: points on the surface, and a column of nW/mm² for each band."""

from collections.abc import Collection

import numpy as np

from bltomo.errors import InputError
from bltomo.formats.bands import band_name, is_wavelengths
from bltomo.formats.table import parse_table
from reconstruction.measurement import SurfaceLight

_COORDINATES = ("x_mm", "y_mm", "z_mm")


def parse_exitance(text: str, source: object, spectrum: Collection[str]) -> dict[str, SurfaceLight]:
    """An empty cell was not measured. Columns that name no band, such as notes, are passed over."""
    table = parse_table(text, source, _COORDINATES)
    points_mm = np.array([[row.number(axis) for axis in _COORDINATES] for row in table.rows])
    measurement = {}
    for column in table.columns:
        band = band_name(column)
        if band not in spectrum and not is_wavelengths(band):
            continue
        if band in measurement:
            raise InputError(f"{source} has two columns for band {band}. Keep one of them.")
        known = [i for i, row in enumerate(table.rows) if not row.is_blank(column)]
        values = np.array([table.rows[i].number(column) for i in known])
        measurement[band] = SurfaceLight(points_mm[known], values)
    return measurement
