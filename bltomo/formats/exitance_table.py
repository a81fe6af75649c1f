"""The exitance table: points on the surface, and a column of nW/mm² for each band."""

import csv
import io
from collections.abc import Collection, Mapping

import numpy as np

from bltomo.errors import InputError
from bltomo.formats.bands import band_name, is_wavelengths
from bltomo.formats.table import Sheets, parse_table
from bltomo.formats.written_tables import Rows, inert
from reconstruction.measurement import Measurement, SurfaceLight
from reconstruction.result import BandFit

COORDINATES = ("x_mm", "y_mm", "z_mm")


def parse_exitance(
    content: Sheets, source: object, spectrum: Collection[str]
) -> dict[str, SurfaceLight]:
    """An empty cell was not measured. Columns that name no band, such as notes, are passed over."""
    table = parse_table(content, source, COORDINATES)
    points_mm = np.column_stack([table.numbers(axis) for axis in COORDINATES])
    for row, axis in np.argwhere(np.isnan(points_mm)):
        table.rows[row].number(COORDINATES[axis])  # refuses it, with its place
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
    csv.writer(text, lineterminator="\n").writerow(inert([*COORDINATES, *measurement]))
    columns = [lights[0].points_mm, *(light.exitance_nw_per_mm2 for light in lights)]
    np.savetxt(text, np.column_stack(columns), fmt="%.7g", delimiter=",")
    return text.getvalue()


def surface_light_rows(fits: Mapping[str, BandFit]) -> Rows:
    """An exitance table, with each band's noise if it is known, and its prediction."""
    points_mm = np.vstack([fit.measured.points_mm for fit in fits.values()])
    first = next(iter(fits.values())).measured.points_mm
    is_shared = all(np.array_equal(fit.measured.points_mm, first) for fit in fits.values())
    points_mm, start = first if is_shared else points_mm, 0
    columns = dict(zip(COORDINATES, points_mm.T, strict=True))
    for band, fit in fits.items():
        light, points = fit.measured, len(fit.measured.points_mm)
        values = {band: light.exitance_nw_per_mm2, f"predicted {band}": fit.predicted_nw_per_mm2}
        if light.variance is not None:
            values[f"sd {band}"] = np.sqrt(light.variance)
        for name, each in values.items():
            columns[name] = np.pad(
                each, (start, len(points_mm) - start - points), constant_values=np.nan
            )
        start += 0 if is_shared else points
    cells = np.column_stack(list(columns.values())).tolist()
    return [list(columns), *([None if v != v else float(f"{v:.7g}") for v in row] for row in cells)]
