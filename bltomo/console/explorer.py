"""A result's files, read back for the views in 3-D and in slices."""

import json
from dataclasses import dataclass, fields
from functools import lru_cache
from pathlib import Path
from typing import Any

import meshio
import numpy as np

from bltomo.console.folder import Folder
from bltomo.errors import InputError, decoding
from bltomo.formats.ledger import Ledger
from bltomo.inspection import Facts
from bltomo.report.drawing import tissue_colours
from bltomo.report.scene import CONTROLS, scene_of
from bltomo.report.slices import cut
from bltomo.results import summaries
from bltomo.results.digest import DIGEST_NAME
from bltomo.results.figures import FIGURES_NAME, read_figures
from bltomo.results.spread import spread_density
from bltomo.results.verdict import verdict_on
from bltomo.warning_codes import stored_warnings
from reconstruction import Mesh, Source
from reconstruction.geometry.ellipsoids import TiltedEllipsoid
from reconstruction.types import Floats

_FAINTEST_SHARE = 0.03
_CIRCLE = np.column_stack([f(np.linspace(0, 2 * np.pi, 48)) for f in (np.cos, np.sin)])


@dataclass(frozen=True, eq=False)
class _Stored:
    """A result as read from its files. `density` (T,) is relative to its peak, or all 0."""

    summary: dict[str, Any]
    sources: tuple[Source, ...]
    names: dict[int, str]
    mesh: Mesh
    density: Floats
    spread: Floats


def describe(folder: Folder, place: Path) -> Facts:
    """Describe the folder of a result, a cohort or a flux measurement."""
    files = [path for each, files in folder.walk() if each == place for path in files]
    if not files:
        raise InputError(f"{place} is no longer there. It may have been moved or deleted.")
    found: Facts = {
        "files": [{"name": folder.name(it), "bytes": it.stat().st_size} for it in files],
        "figures": [title for title, _ in figures(folder, place)],
    }
    if not (place / "result.json").is_file():
        return found | _digest(folder, place)
    stored, colours = (stored := _stored(folder, place)), tissue_colours(stored.mesh)
    nodes_mm, warnings = stored.mesh.nodes_mm, stored_warnings(stored.summary)
    is_explained = stored.summary.get("explains_the_light", True)
    return found | {
        "who": {key: stored.summary.get(key) for key in ("subject", "group", "day")},
        "animal": stored.summary["settings"].get("ivis", {}).get("animal"),
        "photons": _photons(stored),
        "method": stored.summary["method"],
        "explains_the_light": is_explained,
        "verdict": verdict_on(warnings, stored.summary["settings"], is_explained).sentence,
        "table": summaries.source_table(stored.sources) if stored.sources else None,
        "sources_mm": [source.position_mm for source in stored.sources],
        "is_spread": bool(stored.spread.any()),
        "glowing": [each.tissue for each in stored.sources if each.kind == "organ"],
        "warnings": [*map(folder.warning, warnings)],
        "bounds_mm": [nodes_mm.min(axis=0).tolist(), nodes_mm.max(axis=0).tolist()],
        "tissues": {n: {"name": stored.names[n], "colour": it} for n, it in colours.items()},
    }


def _photons(stored: _Stored) -> summaries.Rows:
    """An IVIS's users think in photons."""
    is_ivis = stored.summary["settings"].get("measurement", {}).get("ivis")
    return summaries.count_table(stored.sources) if is_ivis else []


def _digest(folder: Folder, place: Path) -> Facts:
    """What a cohort or a flux measurement says. An earlier release stored no such summary."""
    if not (path := folder.path(folder.name(place / DIGEST_NAME))).is_file():
        return {}
    with decoding(path, "a result's summary"):
        stored = json.loads(Ledger().text(path))
        failures = [folder.plain(f"{name}: {it}") for name, it in stored["failures"].items()]
        warnings = [*map(folder.warning, stored_warnings(stored))]
        return {"digest": stored | {"failures": failures, "warnings": warnings}}


def scene(folder: Folder, place: Path) -> Facts:
    stored = _stored(folder, place)
    figure = scene_of(stored.mesh, stored.names, stored.sources, stored.spread)
    drawn: Facts = json.loads(figure.update_layout(template="plotly_dark").to_json())
    return drawn | {"config": CONTROLS}


def section(folder: Folder, place: Path, axis: int, level_mm: float) -> Facts:
    """A slice as polygons in the plane's two coordinates: the tetrahedra and the sources."""
    stored = _stored(folder, place)
    outlines_mm, elements = cut(stored.mesh, axis, level_mm)
    extents = (_section_mm(it.ellipsoid, axis, level_mm) for it in stored.sources if it.ellipsoid)
    return {
        "polygons": outlines_mm.reshape(len(elements), -1).round(2).tolist(),
        "labels": stored.mesh.labels[elements].tolist(),
        "density": stored.density[elements].round(2).tolist(),
        "extents": [each.ravel().round(2).tolist() for each in extents if len(each)],
    }


def figures(folder: Folder, place: Path) -> list[tuple[str, bytes]]:
    """The title and PNG content of each picture of the report."""
    return read_figures(folder.path(folder.name(place / FIGURES_NAME)))


def _section_mm(ellipsoid: TiltedEllipsoid, axis: int, level_mm: float) -> Floats:
    """An ellipsoid's outline in a plane, (K, 2) or empty. It is a unit ball's circle, stretched."""
    row_mm = ellipsoid.axes_mm[:, axis]
    offset = (level_mm - ellipsoid.centre_mm[axis]) / np.linalg.norm(row_mm)
    if abs(offset) >= 1:
        return np.zeros((0, 2))
    normal, *in_plane = np.linalg.svd(row_mm[None])[2]
    ball = offset * normal * np.sign(normal @ row_mm) + np.sqrt(1 - offset**2) * _CIRCLE @ in_plane
    return np.delete(ellipsoid.place(ball), axis, axis=1)


def _stored(folder: Folder, place: Path) -> _Stored:
    summary, mesh = (folder.path(folder.name(place / it)) for it in ("result.json", "source.vtu"))
    with decoding(place, "a result"):
        return _read(summary, mesh, summary.stat().st_mtime_ns)


@lru_cache(2)
def _read(summary_path: Path, mesh_path: Path, _changed_ns: int) -> _Stored:
    summary, grid = json.loads(Ledger().text(summary_path)), meshio.vtu.read(mesh_path)
    mesh = Mesh.from_arrays(grid.points, grid.cells[0].data, grid.cell_data["label"][0])
    keys = [field.name for field in fields(Source)]
    sources = tuple(Source(**{k: it[k] for k in keys if k in it}) for it in summary["sources"])
    names = {label: f"label {label}" for label in mesh.tissue_labels.tolist()}
    names |= {int(label): it["name"] for label, it in summary.get("optics", {}).items()}
    density = grid.point_data["source_nw_per_mm3"]
    spread = spread_density(mesh, density, sources)
    shown = (spread if summary.get("convergence") is None else density)[mesh.tetrahedra].mean(
        axis=1
    )
    shares = shown / (shown.max() or 1)
    return _Stored(summary, sources, names, mesh, shares * (shares > _FAINTEST_SHARE), spread)
