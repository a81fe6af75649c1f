"""The files of a result, other than its report."""

import json
from codecs import BOM_UTF8
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, astuple
from pathlib import Path
from typing import Any

import numpy as np

from bltomo.errors import InputError
from bltomo.formats.anatomy.vtu import write_mesh
from bltomo.formats.exitance_table import format_surface_light
from bltomo.formats.volumes.nifti import grid_of, write_labels, write_map
from bltomo.formats.written_tables import write_csv, write_csv_text
from bltomo.results.figures import FIGURES_NAME
from bltomo.results.result import Result
from bltomo.study import Study
from bltomo.version import __version__
from bltomo.warning_codes import code_of
from reconstruction.geometry.resampling import on_grid, target_mask
from reconstruction.optics.coefficients import Optics
from reconstruction.parallel import together
from reconstruction.result import Convergence, Source
from reconstruction.types import Floats

FORMAT_VERSION = 1
SINGLE, COMPARISON, COHORT = "a single method's result", "a comparison of methods", "a cohort"
FLUXES = "the fluxes of IVIS images"
_VALUE_COLUMNS = ("source", "x_mm", "y_mm", "z_mm", "power_nw", "tissue")
_SD_COLUMNS = ("x_sd_mm", "y_sd_mm", "z_sd_mm", "power_sd_nw")
_COUNT_COLUMNS = ("photons_per_s", "photons_sd_per_s", "cells", "cells_sd")
_EXTENT_COLUMNS = ("kind", "depth_mm", "depth_sd_mm", "volume_mm3")
_RANGE_COLUMNS = ("volume_low_mm3", "volume_high_mm3")
SOURCE_COLUMNS = _VALUE_COLUMNS + _SD_COLUMNS + _COUNT_COLUMNS + _EXTENT_COLUMNS + _RANGE_COLUMNS
ORGAN_COLUMNS = ("tissue", "power_nw", "power_sd_nw")
_NAMES = (
    "sources.csv",
    "result.json",
    "source.vtu",
    "source.nii.gz",
    "target.nii.gz",
    "anatomy.nii.gz",
    "anatomy.csv",
    "organs.csv",
    "skeleton.csv",
    "surface-light.csv",
    "report.html",
)
_MOST_CURVE_POINTS = 200


def result_files(folder: Path, names: Iterable[str] = _NAMES) -> list[Path]:
    """Every file that an earlier run may have written."""
    return [folder / name for name in (*names, FIGURES_NAME)]


def require_safe_to_write(
    folder: Path, kind: str, inputs: Iterable[str] = (), names: Iterable[str] = _NAMES
) -> None:
    """Refuse `folder` if it holds another `kind` of result, or if `inputs` would be replaced."""
    table = folder / "sources.csv"
    header = table.read_bytes().removeprefix(BOM_UTF8) if table.is_file() else b""
    held = {
        SINGLE: (folder / "result.json").exists(),
        COMPARISON: header.startswith(b"method,source,"),
        COHORT: header.startswith(b"session,subject,"),
        FLUXES: (folder / "flux.csv").exists() and (folder / "results.xlsx").exists(),
    }
    for other, is_held in held.items():
        if is_held and other != kind:
            raise InputError(f"{folder} holds {other}. Choose another folder.")
    written = [folder / name for name in names if (folder / name).exists()]
    for path in inputs:
        if any(each.samefile(path) for each in written):
            raise InputError(
                f"{path} is an input, and a result would replace it. Choose another folder."
            )


def write_result_files(result: Result, study: Study) -> None:
    together(lambda: _write_volumes(result, study), lambda: _write_the_rest(result, study))


def _write_volumes(result: Result, study: Study) -> None:
    """Most of their time goes into compression, which lets another thread work."""
    out, found = result.directory, result.reconstruction
    if header := study.grid_header:
        grid = grid_of(header, study.settings.subject.voxel_mm)
        write_map(
            out / "source.nii.gz", header, on_grid(found.mesh, found.density_nw_per_mm3, grid)
        )
    if "atlas" in result.corrections and (fitted := study.mesh.voxels):
        write_labels(out / "anatomy.nii.gz", fitted.grid, fitted.labels)
        names = [(label, tissue.name) for label, tissue in study.optics.tissues.items()]
        write_csv(out / "anatomy.csv", [("label", "name"), *names])


def _write_the_rest(result: Result, study: Study) -> None:
    out, found = result.directory, result.reconstruction
    write_mesh(out / "source.vtu", found.mesh, {"source_nw_per_mm3": found.density_nw_per_mm3})
    if found.targets is not None:
        margin_mm = _skin_margin_mm(result)
        write_labels(out / "target.nii.gz", *target_mask(found.mesh, found.targets, margin_mm))
        write_csv(out / "organs.csv", [ORGAN_COLUMNS, *map(astuple, found.organs)])
    if found.skeleton:
        write_csv(out / "skeleton.csv", [ORGAN_COLUMNS, *map(astuple, found.skeleton)])
    write_csv_text(out / "surface-light.csv", format_surface_light(found.fits))
    write_csv(out / "sources.csv", [SOURCE_COLUMNS, *source_rows(result.sources)])
    _write_json(out / "result.json", result, study.optics)


def _skin_margin_mm(result: Result) -> float:
    """How far the true skin may lie outside a fitted one: two sd, plus any bulge over a source."""
    if not (atlas := result.corrections.get("atlas")):
        return 0.0
    surface = result.reconstruction.mesh.surface
    bulges_mm = (
        each.depth_mm - surface.nearest(np.array([each.position_mm])).gap_mm[0]
        for each in result.sources
        if each.depth_mm is not None
    )
    return float(2 * atlas["skin_sd_mm"] + max([0, *bulges_mm]))


def _write_json(path: Path, result: Result, optics: Optics) -> None:
    found = result.reconstruction
    content = {
        "format_version": FORMAT_VERSION,
        "bltomo_version": __version__,
        **asdict(result.visit),
        "method": result.method,
        "model": result.model,
        "model_reason": found.model_reason,
        "optics_factors": found.optics_factors and asdict(found.optics_factors),
        "tissue_factors": {name: asdict(each) for name, each in found.tissue_factors.items()},
        "total_power_nw": result.total_power_nw,
        "total_power_sd_nw": found.total_power_sd_nw,
        "map_power_nw": float(found.density_nw_per_mm3 @ found.mesh.node_volumes_mm3),
        "mean_wavelength_nm": result.mean_wavelength_nm,
        "spectrum_is_modelled": result.spectrum_is_modelled,
        "power_change_per_nm": found.power_change_per_nm,
        "sources": [asdict(source) for source in result.sources],
        "organs": [asdict(organ) for organ in found.organs],
        "skeleton": [asdict(part) for part in found.skeleton],
        "verdict": asdict(result.verdict),
        "warnings": result.warnings,
        "warning_codes": [*map(code_of, result.warnings)],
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
        "optics": {label: asdict(tissue) for label, tissue in optics.tissues.items()},
        "band_parts": optics.parts,
        "settings": result.settings,
        "inputs_sha256": result.inputs_sha256,
        "timings_s": result.timings_s,
        "parameters": found.parameters,
        "convergence": found.convergence and _convergence(found.convergence),
    }
    path.write_text(json.dumps(content, indent=2, allow_nan=False) + "\n", encoding="utf-8")


def write_comparison_csv(path: Path, results: Mapping[str, Result]) -> None:
    rows = [[name, *row] for name, result in results.items() for row in source_rows(result.sources)]
    write_csv(path, [["method", *SOURCE_COLUMNS], *rows])


def _convergence(convergence: Convergence) -> dict[str, Any]:
    curves = [
        {"step": curve.step, "quantity": curve.quantity, "series": name} | _subsampled(values)
        for curve in convergence.curves
        for name, values in curve.series.items()
    ]
    return {"converged": convergence.converged, "curves": curves}


def _subsampled(values: Sequence[float] | Floats) -> dict[str, Any]:
    """A convergence curve, subsampled to keep the file small."""
    kept = np.linspace(0, len(values) - 1, min(len(values), _MOST_CURVE_POINTS)).round().astype(int)
    return {"steps": (kept + 1).tolist(), "values": np.array(values)[kept].tolist()}


def source_rows(sources: Iterable[Source]) -> Iterator[list[object]]:
    for number, source in enumerate(sources, start=1):
        found = [*source.position_mm, source.power_nw, source.tissue]
        sds = [*(source.position_sd_mm or [None] * 3), source.power_sd_nw]
        named = [getattr(source, name) for name in _COUNT_COLUMNS + _EXTENT_COLUMNS]
        yield [number, *found, *sds, *named, *(source.volume_range_mm3 or [None] * 2)]
