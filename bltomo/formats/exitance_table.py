"""The exitance table: points on the surface, and a column of nW/mm² for each band."""

import re
from collections.abc import Collection, Mapping

import numpy as np

from bltomo.errors import InputError
from bltomo.formats.table import Sheets, parse_table
from bltomo.formats.written_tables import csv_text, escape_formulas
from reconstruction.measurement import Measurement, SurfaceLight
from reconstruction.optics.band_names import band_name, is_wavelengths
from reconstruction.result import BandFit
from reconstruction.types import Floats

COORDINATES = ("x_mm", "y_mm", "z_mm")
_OWN_UNIT = re.compile(r"(?i)[(\[]? ?nW ?/ ?mm ?\^?[2²] ?[)\]]?$")


def parse_exitance(
    content: Sheets, source: object, spectrum: Collection[str]
) -> dict[str, SurfaceLight]:
    """Read each band's column. Empty cells were not measured, and other columns are ignored."""
    table = parse_table(content, source, COORDINATES)
    points_mm = np.column_stack([table.numbers(axis) for axis in COORDINATES])
    for row, axis in np.argwhere(np.isnan(points_mm))[:1]:
        table.cell(row, COORDINATES[axis]).number(COORDINATES[axis])  # refuses it, with its place
    measurement = {}
    for column in table.columns:
        band = band_name(_OWN_UNIT.sub("", column))
        if band not in spectrum and not is_wavelengths(band):
            continue
        if band in measurement:
            raise InputError(f"{source} has two columns for band {band}. Keep one of them.")
        values = table.numbers(column)
        measurement[band] = SurfaceLight(points_mm[~np.isnan(values)], values[~np.isnan(values)])
    return measurement


def format_exitance(measurement: Measurement) -> str:
    """Format an exitance table. All the bands must have the same points."""
    values = {band: light.exitance_nw_per_mm2 for band, light in measurement.items()}
    return _format(next(iter(measurement.values())).points_mm, values)


def format_surface_light(fits: Mapping[str, BandFit]) -> str:
    """An exitance table, with each band's prediction, and its noise if that is known.

    Bands that were measured at different points each have rows of their own.
    """
    points = [fit.measured.points_mm for fit in fits.values()]
    is_shared = all(np.array_equal(each, points[0]) for each in points)
    points_mm, start, columns = points[0] if is_shared else np.vstack(points), 0, {}
    for band, fit in fits.items():
        light, end = fit.measured, start + len(fit.measured.points_mm)
        values = {band: light.exitance_nw_per_mm2, f"predicted {band}": fit.predicted_nw_per_mm2}
        if light.variance is not None:
            values[f"sd {band}"] = np.sqrt(light.variance)
        for name, each in values.items():
            columns[name] = np.pad(each, (start, len(points_mm) - end), constant_values=np.nan)
        start = 0 if is_shared else end
    return _format(points_mm, columns)


def _format(points_mm: Floats, columns: Mapping[str, Floats]) -> str:
    header = csv_text([escape_formulas([*COORDINATES, *columns])])
    cells = np.column_stack([points_mm, *columns.values()])
    is_known, blocks = ~np.isnan(cells), [header]
    changes = np.flatnonzero(np.diff(is_known, axis=0).any(axis=1)) + 1
    for block in np.split(cells, changes) if len(cells) else ():
        row = ",".join("" if is_empty else "%.7g" for is_empty in np.isnan(block[0])) + "\n"
        blocks.append(row * len(block) % tuple(block[~np.isnan(block)].tolist()))
    return "".join(blocks)
