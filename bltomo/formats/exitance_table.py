"""The exitance table: points on the surface, and a column of nW/mm² for each band."""

import numpy as np

from bltomo.errors import InputError
from bltomo.formats.bands import band_name
from bltomo.formats.table import parse_table
from reconstruction.measurement import SurfaceLight

_COORDINATES = ("x_mm", "y_mm", "z_mm")


def parse_exitance(text: str, source: object) -> dict[str, SurfaceLight]:
    """An empty cell means that the band was not measured at that point."""
    table = parse_table(text, source, _COORDINATES)
    points_mm = np.array([[row.number(axis) for axis in _COORDINATES] for row in table.rows])
    measurement = {}
    for column in table.columns:
        if column in _COORDINATES:
            continue
        if (band := band_name(column)) in measurement:
            raise InputError(f"{source} has two columns for band {band}. Keep one of them.")
        known = [i for i, row in enumerate(table.rows) if not row.is_blank(column)]
        values = np.array([table.rows[i].number(column) for i in known])
        measurement[band] = SurfaceLight(points_mm[known], values)
    return measurement
