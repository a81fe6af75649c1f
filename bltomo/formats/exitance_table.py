"""The exitance table: points on the surface, and a column of nW/mm² for each band."""

import csv
import io
from collections.abc import Collection

import numpy as np

from bltomo.errors import InputError
from bltomo.formats.bands import band_name, is_wavelengths
from bltomo.formats.table import parse_table
from reconstruction.measurement import Measurement, SurfaceLight

_COORDINATES = ("x_mm", "y_mm", "z_mm")


def parse_exitance(text: str, source: object, spectrum: Collection[str]) -> dict[str, SurfaceLight]:
    """An empty cell was not measured. Columns that name no band, such as notes, are passed over."""
    table = parse_table(text, source, _COORDINATES)
    points_mm = np.column_stack([table.numbers(axis) for axis in _COORDINATES])
    for row, axis in np.argwhere(np.isnan(points_mm)):
        table.rows[row].number(_COORDINATES[axis])  # refuses it, with its place
    measurement = {}
    for column in table.columns:
        band = band_name(column)
        if band not in spectrum and not is_wavelengths(band):
            continue
        if band in measurement:
            raise InputError(f"{source} has two columns for band {band}. Keep one of them.")
        values = table.numbers(column)
        measurement[band] = SurfaceLight(points_mm[~np.isnan(values)], values[~np.isnan(values)])
    return measurement


def format_exitance(measurement: Measurement) -> str:
    """For bands that were all measured at the same points."""
    lights, text = list(measurement.values()), io.StringIO()
    csv.writer(text, lineterminator="\n").writerow([*_COORDINATES, *measurement])
    columns = [lights[0].points_mm, *(light.exitance_nw_per_mm2 for light in lights)]
    np.savetxt(text, np.column_stack(columns), fmt="%.7g", delimiter=",")
    return text.getvalue()
