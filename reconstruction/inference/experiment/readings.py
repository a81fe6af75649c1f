"""Pool the measurement into a few hundred readings in each band.

Each reading is the mean over a patch of surface, which is small where the light is bright and large
where it is dim.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from reconstruction.cache import cached_by_points
from reconstruction.geometry.surface import Surface
from reconstruction.inference.priors.names import Scope
from reconstruction.measurement import (
    Measurement,
    SurfaceLight,
    averaging_matrix,
    noise_variance,
    sampling_matrix,
)
from reconstruction.parallel import cores
from reconstruction.types import Floats, Indices, ReconstructionError

PATCHES = 200
_SMALLEST_PATCH_MM = 1.2
_KNEE_SD = 7.0  # at this signal-to-noise ratio, the model's error about equals the noise
_DIP_SHARE, _NEIGHBOURS = 0.1, 7
_SMOOTHED_POINTS = 12
_DIMMEST_SHARE = 2e-3  # of the peak; patches grow no further below it


@dataclass(frozen=True, eq=False)
class Readings:
    """M readings, band after band. `means` (patches, points) pools each band's points.

    A patch's area is counted in points.
    """

    measurement: Measurement
    means: Mapping[str, sparse.csr_array]
    centres_mm: Floats
    exitance_nw_per_mm2: Floats
    variance: Floats
    areas: Floats

    @cached_property
    def spans(self) -> dict[str, slice]:
        """The slice of each band's readings."""
        ends = np.cumsum([0, *(mean.shape[0] for mean in self.means.values())]).tolist()
        return {band: slice(*pair) for band, pair in zip(self.means, pairwise(ends), strict=True)}

    @cached_property
    def in_band(self) -> Floats:
        """(M, bands): 1 where a reading is of that band."""
        counts = [mean.shape[0] for mean in self.means.values()]
        return np.repeat(np.eye(len(counts)), counts, axis=0)

    @cached_property
    def gaps_mm(self) -> Floats:
        """(M, M): the distances between the patches' centres."""
        return np.asarray(cdist(self.centres_mm, self.centres_mm), np.float32)

    @cached_property
    def knee(self) -> Floats:
        """(M,), in nW/mm²: above it errors are mostly relative, and below it mostly noise."""
        return _KNEE_SD * np.sqrt(self.variance)

    def peaks(self, values: Floats) -> Floats:
        """(M,): the highest of `values` (M,) in each reading's band, and at least 0."""
        return np.asarray(self.in_band @ (self.in_band * values[:, None]).max(axis=0).clip(0))

    def shares(self, light: Floats) -> Floats:
        """(M, bands): each patch's share of its band's total, for this `light` (M,)."""
        totals = self.in_band * (light * self.areas)[:, None]
        return np.asarray(totals / totals.sum(axis=0))

    def within(self, scope: Scope) -> Floats:
        """(M,): the fraction of each reading that comes from the frames in `scope`."""
        shares = np.zeros(len(self.variance))
        for band, span in self.spans.items():
            if scope.band not in (None, band):
                continue
            if scope == Scope(scope.band):
                shares[span] = 1
            elif frames := self.measurement[band].frames:
                shares[span] = self.means[band] @ frames.share_of(scope.angle_deg, scope.time_s)
            else:
                raise ReconstructionError(f"The views that gave band {band} are not known.")
        return shares

    @cached_property
    def level_modes(self) -> Floats:
        """(K, M): the modes of the doubt about the light's curve, if every band has the same."""
        frames = [self.measurement[band].frames for band in self.means]
        by_band = [
            it.level_modes @ (mean @ it.shares).T if it else np.zeros((0, mean.shape[0]))
            for it, mean in zip(frames, self.means.values(), strict=True)
        ]
        return np.hstack([each[: min(map(len, by_band))] for each in by_band])

    def sampling(self, surface: Surface) -> dict[str, sparse.csr_array]:
        """For each band, the matrix (P, N) from exitance at the nodes to its readings."""
        return {
            band: mean @ sampling_matrix(surface, self.measurement[band].points_mm)
            for band, mean in self.means.items()
        }


def patches_of(measurement: Measurement, count: int) -> dict[str, Indices]:
    """The patch (P,) of each point in each band, among at most `count` patches."""
    seeds = KDTree(_seeds_mm(measurement, count))
    return {
        band: np.unique(seeds.query(light.points_mm)[1], return_inverse=True)[1]
        for band, light in measurement.items()
    }


def pool(measurement: Measurement, patches: Mapping[str, Indices], stray_share: float) -> Readings:
    """Average each patch. Stray light adds noise of `stray_share` of its band's peak."""
    means, centres_mm, values, noises, areas = {}, [], [], [], []
    for band, light in measurement.items():
        variance = noise_variance(light)
        means[band] = mean = averaging_matrix(light, variance, patches[band])
        centres_mm.append(mean @ light.points_mm)
        values.append(mean @ light.exitance_nw_per_mm2)
        noise = mean.power(2) @ variance + (stray_share * values[-1].max()) ** 2
        noises.append(_inflated_variance(centres_mm[-1], values[-1], noise))
        areas.append(np.bincount(patches[band]))
    return Readings(measurement, means, *map(np.concatenate, (centres_mm, values, noises, areas)))


def _inflated_variance(centres_mm: Floats, light: Floats, variance: Floats) -> Floats:
    """The noise variance, inflated for a dark patch among bright ones.

    Diffuse light cannot dip sharply, so the pixels of such a patch must have missed the body.
    """
    ranks = [*range(1, min(_NEIGHBOURS, len(light)) + 1)]
    around = np.median(light[KDTree(centres_mm).query(centres_mm, ranks)[1]], axis=1)
    is_dip = (around > 0) & (light + 4 * np.sqrt(variance) < _DIP_SHARE * around)
    return np.asarray(variance + is_dip * around**2)


def _seeds_mm(measurement: Measurement, count: int) -> Floats:
    """The patches' seeds, by farthest-point sampling in which bright surface counts as larger."""
    points_mm = np.vstack([light.points_mm for light in measurement.values()])
    levels = np.concatenate([_signal_level(light) for light in measurement.values()])
    # The brightest point represents each small cell, so the order of the rows does not matter.
    cells = np.floor(points_mm / (_SMALLEST_PATCH_MM / 2)).astype(int)
    cell = np.ravel_multi_index(tuple((cells - cells.min(axis=0)).T), np.ptp(cells, axis=0) + 1)
    order = np.lexsort([*points_mm.T, -levels, cell])
    kept = order[np.diff(cell[order], prepend=-1) > 0]
    points_mm, stretch = points_mm[kept], np.sqrt(np.maximum(levels[kept], _DIMMEST_SHARE))

    x_mm, y_mm, z_mm = np.ascontiguousarray(points_mm.T)
    seeds, nearest_mm2 = [int(stretch.argmax())], np.full(len(kept), np.inf)
    while len(seeds) < count:
        x, y, z = points_mm[seeds[-1]]
        nearest_mm2 = np.minimum(nearest_mm2, (x_mm - x) ** 2 + (y_mm - y) ** 2 + (z_mm - z) ** 2)
        needs = np.where(nearest_mm2 > _SMALLEST_PATCH_MM**2, nearest_mm2 * stretch, 0)
        if not needs.any():
            break
        seeds.append(int(needs.argmax()))
    # The solver is quickest if they run along the body.
    along_mm = points_mm[seeds, np.ptp(points_mm, axis=0).argmax()]
    return np.asarray(points_mm[seeds][np.argsort(along_mm, kind="stable")])


def _signal_level(light: SurfaceLight) -> Floats:
    """(P,): a lower confidence bound on the light near each point, relative to the band's peak."""
    variance, near = noise_variance(light), _smoothed_with(light.points_mm)
    noise = np.sqrt(variance[near].mean(axis=1) / near.shape[1])
    signal = (light.exitance_nw_per_mm2[near].mean(axis=1) - 3 * noise).clip(0)
    return np.asarray(signal / (signal.max() + 10 * np.median(noise)))


@cached_by_points
def _smoothed_with(points_mm: Floats) -> Indices:
    """(P, K): each point's nearest. Most often, every band has the same points."""
    count = min(_SMOOTHED_POINTS, len(points_mm))
    return np.asarray(KDTree(points_mm).query(points_mm, k=count, workers=cores())[1])
