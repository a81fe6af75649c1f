"""result.json, sources.csv and source.vtu."""

import csv
import json
from codecs import BOM_UTF8
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from bltomo.formats.mesh_file import write_mesh
from bltomo.result import Result
from bltomo.version import __version__
from reconstruction.result import Convergence
from reconstruction.types import Floats

FORMAT_VERSION = 1
_VALUE_COLUMNS = ("source", "x_mm", "y_mm", "z_mm", "power_nw", "tissue")
_DOUBT_COLUMNS = ("x_sd_mm", "y_sd_mm", "z_sd_mm", "power_sd_nw")
_COLUMNS = _VALUE_COLUMNS + _DOUBT_COLUMNS
_MOST_CURVE_POINTS = 200


def remove_result_files(folder: Path) -> None:
    """Nothing of an earlier run may be left to pass for this one."""
    for name in "sources.csv", "result.json", "source.vtu", "report.html":
        (folder / name).unlink(missing_ok=True)


def holds_comparison(folder: Path) -> bool:
    table = folder / "sources.csv"
    return table.is_file() and table.read_bytes().removeprefix(BOM_UTF8).startswith(
        b"method,source,"
    )


def write_result_json(path: Path, result: Result) -> None:
    found = result.reconstruction
    content = {
        "format_version": FORMAT_VERSION,
        "bltomo_version": __version__,
        "method": result.method,
        "model": result.model,
        "model_reason": found.model_reason,
        "optics_factors": found.optics_factors and asdict(found.optics_factors),
        "total_power_nw": result.total_power_nw,
        "map_power_nw": float(found.density_nw_per_mm3 @ found.mesh.node_volumes_mm3),
        "sources": [asdict(source) for source in result.sources],
        "warnings": result.warnings,
        "explains_the_light": found.explains_the_light,
        "bands": {
            band: {
                "points": len(fit.measured.points_mm),
                "misfit_share": fit.misfit_share,
                "predicted_over_measured": fit.predicted_over_measured,
            }
            for band, fit in found.fits.items()
        },
        "corrections": result.corrections,
        "settings": result.settings,
        "inputs_sha256": result.inputs_sha256,
        "timings_s": result.timings_s,
        "parameters": found.parameters,
        "convergence": found.convergence and _convergence(found.convergence),
    }
    path.write_text(json.dumps(content, indent=2, allow_nan=False) + "\n", encoding="utf-8")


def write_sources_csv(path: Path, result: Result) -> None:
    _write_csv(path, [_COLUMNS, *_rows(result)])


def write_comparison_csv(path: Path, results: Mapping[str, Result]) -> None:
    rows = [[method, *row] for method, result in results.items() for row in _rows(result)]
    _write_csv(path, [["method", *_COLUMNS], *rows])


def write_source_vtu(path: Path, result: Result) -> None:
    found = result.reconstruction
    write_mesh(path, found.mesh, {"source_nw_per_mm3": found.density_nw_per_mm3})


def _convergence(convergence: Convergence) -> dict[str, Any]:
    curves = [
        {"step": curve.step, "quantity": curve.quantity, "series": name} | _thinned(values)
        for curve in convergence.curves
        for name, values in curve.series.items()
    ]
    return {"converged": convergence.converged, "curves": curves}


def _thinned(values: Sequence[float] | Floats) -> dict[str, Any]:
    kept = np.linspace(0, len(values) - 1, min(len(values), _MOST_CURVE_POINTS)).round().astype(int)
    return {"steps": (kept + 1).tolist(), "values": np.array(values)[kept].tolist()}


def _rows(result: Result) -> Iterator[list[object]]:
    for number, source in enumerate(result.sources, start=1):
        found = [*source.position_mm, source.power_nw, _as_text(source.tissue)]
        doubt = [*(source.position_sd_mm or [None] * 3), source.power_sd_nw]
        yield [number, *found, *doubt]


def _write_csv(path: Path, rows: Sequence[Sequence[object]]) -> None:
    # Excel needs a byte-order mark to read accents, and plain scripts are happier without one.
    is_plain = all(str(cell).isascii() for row in rows for cell in row)
    with path.open("w", newline="", encoding="utf-8" if is_plain else "utf-8-sig") as file:
        csv.writer(file).writerows(rows)


def _as_text(name: str) -> str:
    """A spreadsheet would run a name that looks like a formula."""
    return f"'{name}" if name.startswith(("=", "+", "-", "@")) else name
