"""Measured beside predicted light on the surface, for one band."""

from collections.abc import Mapping
from typing import Any, cast

import numpy as np
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from scipy.spatial import KDTree

from bltomo.report.drawing import WIDTH_IN, colour_bar, fixed_figure, light_scale, panels
from reconstruction.geometry.surface import Surface
from reconstruction.result import BandFit
from reconstruction.types import Floats, Indices

_X, _Y, _Z = np.eye(3)
# The directions that point right and up on the page. The first four match stage angles 0 to 270.
_VIEWS = {
    "from −y": (_X, _Z),
    "from −x": (-_Y, _Z),
    "from +y": (-_X, _Z),
    "from +x": (_Y, _Z),
    "from +z": (_X, _Y),
    "from −z": (_X, -_Y),
}
_LEAST_MEASURED_SHARE = 0.25
_MOST_DOTS = 3000
_ELONGATED = 1.6
_TALLEST_IN = 5.0
_MARGINS_IN = 0.3, 0.1, 1.4, 0.45


def draw_measured(surface: Surface, fit: BandFit) -> Figure:
    return _draw(surface, {"": _per_triangle(surface, fit)})


def draw_surface_fit(surface: Surface, fit: BandFit) -> Figure:
    predicted = fit.node_exitance_nw_per_mm2[surface.triangles].mean(axis=1)
    return _draw(surface, {"measured": _per_triangle(surface, fit), "predicted": predicted})


def draw_agreement(fits: Mapping[str, BandFit]) -> Figure:
    """Each measured point against its prediction, with a panel for each band."""
    figure = fixed_figure(2.85)
    (row,) = panels(figure, (1, max(len(fits), 4)), (0.7, 0.65, 0.15, 0.4), 0.35)
    for axes, (band, fit) in zip(row, fits.items(), strict=False):
        some = np.s_[:: len(fit.predicted_nw_per_mm2) // _MOST_DOTS + 1]
        dots = fit.predicted_nw_per_mm2[some], fit.measured.exitance_nw_per_mm2[some]
        axes.plot(*dots, ".", markersize=2, alpha=0.5)
        axes.axline((0, 0), slope=1, color="black", linewidth=0.6)
        axes.set_xlabel("Predicted (nW/mm²)", labelpad=14)  # below the axis's power of ten
        axes.set_title(band, y=1, loc="right")
        axes.locator_params(nbins=3)
        axes.ticklabel_format(scilimits=(-2, 3))
    row[0].set_ylabel("Measured (nW/mm²)")
    for axes in row[len(fits) :]:
        axes.set_visible(False)
    return figure


def _draw(surface: Surface, lights: Mapping[str, Floats]) -> Figure:
    """Draw `lights`, each (F,), side by side in every view. The first is NaN where unmeasured."""
    colours, scale = light_scale(float(np.nanmax([*lights.values()])))
    outlines, values, titles, left_mm = [], [], {}, 0.0
    for name, (right, up) in _views(surface, next(iter(lights.values()))).items():
        corners_mm, shown = _outlines(surface, right, up)
        width_mm = corners_mm[..., 0].max()
        for kind, light in lights.items():
            outlines.append(corners_mm + np.array([left_mm, 0]))
            values.append(light[shown])
            titles[left_mm + width_mm / 2] = f"{name}\n{kind}".strip()
            left_mm += 1.06 * width_mm
    height_mm = max(each[..., 1].max() for each in outlines)
    height_in = min((WIDTH_IN - 1.7) * height_mm / left_mm, _TALLEST_IN)
    figure = fixed_figure(max(height_in, 1.4) + 0.55)
    ((bodies,),) = panels(figure, (1, 1), _MARGINS_IN, 0)
    painted = PolyCollection(
        cast(Any, np.vstack(outlines)), array=np.concatenate(values), cmap=colours, norm=scale
    )
    painted.set(linewidth=0, antialiased=False)
    bodies.add_collection(painted, autolim=False)
    for middle_mm, title in titles.items():
        bodies.text(middle_mm, 1.01 * height_mm, title, ha="center", va="bottom")
    bodies.set(xlim=(0, left_mm), ylim=(0, height_mm), aspect="equal")
    bodies.set_axis_off()
    colour_bar(figure, painted, 9.85, "Exitance (nW/mm²)")
    return figure


def _per_triangle(surface: Surface, fit: BandFit) -> Floats:
    """(F,): the mean of the points on each triangle, else a point close by, else NaN."""
    points_mm, values = fit.measured.points_mm, fit.measured.exitance_nw_per_mm2
    triangle, faces = surface.nearest(points_mm).triangle, len(surface.triangles)
    points = np.bincount(triangle, minlength=faces)
    means = np.bincount(triangle, values, faces) / np.maximum(points, 1)
    gap_mm, closest = KDTree(points_mm).query(surface.centres_mm)
    alike = np.vecdot(surface.normals, surface.normals[triangle[closest]]) > 0.5
    nearby = np.where(alike & (gap_mm < surface.edge_mm), values[closest], np.nan)
    return np.where(points > 0, means, nearby)


def _views(surface: Surface, measured: Floats) -> dict[str, tuple[Floats, Floats]]:
    """The views that show measured surface. A long body has the same end up in all of them."""
    extent_mm = np.ptp(surface.nodes_mm, axis=0)
    is_long = extent_mm > _ELONGATED * np.median(extent_mm)
    views, shares = {}, {}
    for name, (right, up) in _VIEWS.items():
        if not np.cross(right, up) @ is_long:
            turned = np.array((-up, right) if right @ is_long else (right, up))
            views[name] = tuple(-turned if turned[1] @ is_long < 0 else turned)
            seen_mm2 = np.maximum(surface.normals @ np.cross(right, up), 0) * surface.areas_mm2
            shares[name] = seen_mm2[np.isfinite(measured)].sum() / seen_mm2.sum()
    least = _LEAST_MEASURED_SHARE * max(shares.values())
    return {name: view for name, view in views.items() if shares[name] >= least}


def _outlines(surface: Surface, right: Floats, up: Floats) -> tuple[Floats, Indices]:
    """Corners (K, 3, 2), from 0, of the triangles (K,) that face the viewer, far to near."""
    towards_viewer = np.cross(right, up)
    facing = np.flatnonzero(surface.normals @ towards_viewer > 1e-6)
    far_to_near = facing[np.argsort(surface.centres_mm[facing] @ towards_viewer)]
    corners_mm = surface.corners_mm[far_to_near] @ np.column_stack([right, up])
    return corners_mm - corners_mm.min(axis=(0, 1)), far_to_near
