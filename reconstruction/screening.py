"""Checks for inputs that would otherwise give a confident but wrong answer."""

from collections.abc import Iterator, Mapping

import numpy as np
from scipy.spatial import KDTree

from reconstruction.geometry.mesh import Mesh, extent_of
from reconstruction.geometry.surface import Surface
from reconstruction.measurement import MIN_POINTS, Measurement, SurfaceLight, noise_variance
from reconstruction.optics.coefficients import Optics
from reconstruction.result import BandFit
from reconstruction.types import Caution, Floats, ReconstructionError

POOR_FIT_SHARE = 0.15  # a fit is poor if it leaves more of the light unexplained
_NEAR_SURFACE_MM = 1.5
_MAX_STRAY_SHARE = 0.1
_SMALLEST_SPREAD_SHARE = 0.02
_MAX_SCATTERING_PER_MM = 4.0
_MIN_FREE_PATHS = 2.0
_MAX_MUEFF_TIMES_EDGE = 1.3
_MAX_BAND_RATIO = 1.3
_COVERED_WITHIN_MM = 2.0
_MIN_COVERAGE = 0.4
_ON_THE_SURFACE_MM = 0.3
_MAX_POWER_NW = 1e6
_MAX_OPTICS_SHARE = 3.0


def on_surface(
    band: str, light: SurfaceLight, surface: Surface
) -> tuple[SurfaceLight, list[Caution]]:
    """Keep the points near the surface. Warn if a few are not, and refuse if many are not."""
    points = len(light.points_mm)
    if points < MIN_POINTS:
        raise ReconstructionError(
            f"Band {band} was measured at {points} points, and needs at least {MIN_POINTS}."
        )
    limit_mm = max(_NEAR_SURFACE_MM, surface.edge_mm / 2)
    stray = surface.nearest(light.points_mm).gap_mm > limit_mm
    spread = np.ptp(light.points_mm, axis=0).max() / np.ptp(surface.nodes_mm, axis=0).max()
    if stray.mean() > _MAX_STRAY_SHARE or spread < _SMALLEST_SPREAD_SHARE:
        raise ReconstructionError(
            f"The points of band {band} do not lie on the mesh's surface. They span "
            f"{extent_of(light.points_mm)}, and the mesh spans {extent_of(surface.nodes_mm)}; "
            f"{stray.mean():.0%} are over {limit_mm:.1f} mm from it. Give both in mm, in the same "
            "coordinates."
        )
    warning = Caution(
        "coverage",
        f"{stray.sum()} of {points} points of band {band} are over {limit_mm:.1f} mm from the "
        "surface, and were left out.",
    )
    return light.subset(~stray), [warning] if stray.any() else []


def unexplained_share(misfit: float, noise: float, data: float) -> float:
    """The norm of the residual that noise cannot explain, relative to that of the data.

    The arguments are weighted sums of squares: of the residual, the expected noise and the data.
    """
    return float(np.sqrt(max(misfit - 2 * noise, 0) / (data or 1)))


def optics_warnings(mesh: Mesh, optics: Optics, band: str) -> Iterator[Caution]:
    medium = optics.medium(mesh.labels, band)
    musp_per_mm = mesh.mean(medium.musp_per_mm)
    if musp_per_mm > _MAX_SCATTERING_PER_MM:
        yield Caution(
            "units",
            f"Reduced scattering in band {band} averages {musp_per_mm:.1f} /mm, far above that of "
            "tissue. Check that it is per mm, not per cm, and is the reduced coefficient.",
        )
    width_mm = np.ptp(mesh.nodes_mm, axis=0).min()
    if width_mm * musp_per_mm < _MIN_FREE_PATHS:
        yield Caution(
            "units",
            f"The body is {width_mm:.1f} mm across, too thin for band {band} to diffuse. "
            "Check that the mesh is in mm and the optics per mm.",
        )
    longest_mm = _MAX_MUEFF_TIMES_EDGE / (mesh.mean(medium.mueff_per_mm) + 1e-9)
    if mesh.surface.edge_mm > longest_mm:
        yield Caution(
            "mesh",
            f"Band {band} is attenuated so strongly that it fades too fast for a mesh with edges "
            f"of {mesh.surface.edge_mm:.1f} mm. Its predicted light can be far too low, or "
            f"negative. Use edges under {longest_mm:.2g} mm, or leave the band out.",
        )


def coverage_warnings(measurement: Measurement, surface: Surface) -> Iterator[Caution]:
    points_mm = np.vstack([light.points_mm for light in measurement.values()])
    tree, reach_mm = (
        KDTree(points_mm, balanced_tree=False),
        max(_COVERED_WITHIN_MM, surface.edge_mm),
    )
    is_near = tree.query(surface.centres_mm, distance_upper_bound=reach_mm)[0] < reach_mm
    if (share := np.average(is_near, weights=surface.areas_mm2)) < _MIN_COVERAGE:
        yield Caution(
            "coverage",
            f"Only {share:.0%} of the surface was measured. Depths and powers are less certain "
            "than with views from all round, and a source far from the measured side can be "
            "missed.",
        )


def empty_band_warnings(measurement: Measurement) -> Iterator[Caution]:
    dark = [band for band, light in measurement.items() if not light.exitance_nw_per_mm2.any()]
    if 0 < len(dark) < len(measurement):
        yield Caution(
            "coverage",
            f"Band {', '.join(dark)} is zero everywhere, which counts as measured darkness. If it "
            "was not measured, leave it out.",
        )


def depth_warnings(surface: Surface, sources_mm: Floats) -> Iterator[Caution]:
    if len(sources_mm) and surface.nearest(sources_mm).gap_mm.min() < _ON_THE_SURFACE_MM:
        yield Caution(
            "on-the-skin",
            "A source lies on the surface, where the light model is inaccurate. The cause may be "
            "a glowing spot on the skin or the fur, or a mesh that does not match the subject. If "
            "that part of the surface was not measured, the source may be an artefact.",
        )


def power_warnings(power_nw: float) -> Iterator[Caution]:
    if power_nw > _MAX_POWER_NW:
        yield Caution(
            "units",
            f"{power_nw:.2g} nW is far beyond bioluminescence. Check that the light is in nW/mm².",
        )


def uncertainty_warnings(optics_share: float | None) -> Iterator[Caution]:
    if optics_share and optics_share > _MAX_OPTICS_SHARE:
        yield Caution(
            "units",
            f"optics_share is {optics_share:g}, which means {optics_share:.0%}. It is a fraction: "
            "write 0.5 for 50%.",
        )


def spectrum_warnings(fits: Mapping[str, BandFit]) -> Iterator[Caution]:
    for band, fit in fits.items():
        measured = fit.measured
        total, predicted = measured.exitance_nw_per_mm2.sum(), fit.predicted_nw_per_mm2.sum()
        if predicted <= 0 or 1 / _MAX_BAND_RATIO < total / predicted < _MAX_BAND_RATIO:
            continue
        if abs(total - predicted) > 5 * np.sqrt(noise_variance(measured).sum()):
            yield Caution(
                "unexplained",
                f"Band {band} has {total / predicted:.2f} times the light that the sources "
                "predict. Check its share of the spectrum, its optics, its calibration and its "
                "name.",
            )
