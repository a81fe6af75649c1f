"""result.json, sources.csv and source.vtu."""

import csv
import json
from dataclasses import asdict
from pathlib import Path

from bltomo.formats.mesh_file import write_mesh
from bltomo.result import Result
from bltomo.version import __version__

FORMAT_VERSION = 1
_VALUE_COLUMNS = ("source", "x_mm", "y_mm", "z_mm", "power_nw", "tissue")
_DOUBT_COLUMNS = ("x_sd_mm", "y_sd_mm", "z_sd_mm", "power_sd_nw")


def write_result_json(path: Path, result: Result) -> None:
    fits = result.reconstruction.fits
    content = {
        "format_version": FORMAT_VERSION,
        "bltomo_version": __version__,
        "method": result.method,
        "model": result.model,
        "total_power_nw": result.total_power_nw,
        "sources": [asdict(source) for source in result.sources],
        "warnings": result.warnings,
        "explains_the_light": result.reconstruction.explains_the_light,
        "bands": {
            band: {
                "points": len(fit.measured.points_mm),
                "misfit_share": fit.misfit_share,
                "predicted_over_measured": fit.predicted_over_measured,
            }
            for band, fit in fits.items()
        },
        "corrections": result.corrections,
        "settings": result.settings,
        "inputs_sha256": result.inputs_sha256,
        "timings_s": result.timings_s,
    }
    path.write_text(json.dumps(content, indent=2, allow_nan=False) + "\n", encoding="utf-8")


def write_sources_csv(path: Path, result: Result) -> None:
    # Excel needs a byte-order mark to read accents, and plain scripts are happier without one.
    is_plain = all(source.tissue.isascii() for source in result.sources)
    with path.open("w", newline="", encoding="utf-8" if is_plain else "utf-8-sig") as file:
        writer = csv.writer(file)
        writer.writerow(_VALUE_COLUMNS + _DOUBT_COLUMNS)
        for number, source in enumerate(result.sources, start=1):
            found = [*source.position_mm, source.power_nw, _as_text(source.tissue)]
            doubt = [*(source.position_sd_mm or [None] * 3), source.power_sd_nw]
            writer.writerow([number, *found, *doubt])


def write_source_vtu(path: Path, result: Result) -> None:
    found = result.reconstruction
    write_mesh(path, found.mesh, {"source_nw_per_mm3": found.density_nw_per_mm3})


def _as_text(name: str) -> str:
    """A spreadsheet would run a name that looks like a formula."""
    return f"'{name}" if name.startswith(("=", "+", "-", "@")) else name
