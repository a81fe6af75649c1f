"""The measurement as a few hundred readings in each band: small patches where the light is bright,
and large ones where it is dim.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from reconstruction.geometry.surface import Surface
from reconstruction.measurement import Measurement, SurfaceLight, estimate_variance, sampling_matrix
from reconstruction.types import Floats

_PATCHES = 200
_SMALLEST_PATCH_MM = 1.2
_KNEE_SD = 7.0  # light of this many times the noise has about as much model error as noise
_STRAY_SHARE = 5e-4  # of a band's peak: no lens or model is truer than that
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
        """Where each band's readings are."""
        ends = np.cumsum([0, *(mean.shape[0] for mean in self.means.values())]).tolist()
        return {band: slice(*pair) for band, pair in zip(self.means, pairwise(ends), strict=True)}

    @cached_property
    def in_band(self) -> Floats:
        """(M, bands): 1 where a reading is of that band."""
        counts = [mean.shape[0] for mean in self.means.values()]
        return np.repeat(np.eye(len(counts)), counts, axis=0)

    @cached_property
    def gaps_mm(self) -> Floats:
        """(M, M): between the patches' centres."""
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

    def sampling(self, surface: Surface) -> dict[str, sparse.csr_array]:
        """By band (patches, N): the readings that exitance at the nodes would give."""
        return {
            band: mean @ sampling_matrix(surface, self.measurement[band].points_mm)
            for band, mean in self.means.items()
        }


def take_readings(measurement: Measurement, patches: int = _PATCHES) -> Readings:
    """With at most so many `patches` in each band."""
    variances = {
        band: estimate_variance(light) if light.variance is None else light.variance
        for band, light in measurement.items()
    }
    seeds = KDTree(_seeds_mm(measurement, variances, patches))
    means, centres_mm, values, noises, areas = {}, [], [], [], []
    for band, light in measurement.items():
        _, patch = np.unique(seeds.query(light.points_mm)[1], return_inverse=True)
        # Dark points have the least shot noise, so pure inverse variances would drag a patch down.
        variance = variances[band]
        weights = 1 / (variance + (np.bincount(patch, variance) / np.bincount(patch))[patch])
        weights = np.ones(len(patch)) if light.variance is None else weights
        weights /= np.bincount(patch, weights)[patch]
        means[band] = mean = sparse.csr_array((weights, (patch, np.arange(len(patch)))))
        centres_mm.append(mean @ light.points_mm)
        values.append(mean @ light.exitance_nw_per_mm2)
        noises.append(_doubted(centres_mm[-1], values[-1], mean.power(2) @ variance))
        areas.append(np.bincount(patch))
    return Readings(measurement, means, *map(np.concatenate, (centres_mm, values, noises, areas)))


def _doubted(centres_mm: Floats, light: Floats, noise: Floats) -> Floats:
    """The variance. Light cannot dip sharply, so a dark patch among bright ones missed the body."""
    variance = noise + (_STRAY_SHARE * light.max()) ** 2
    ranks = [*range(1, min(_NEIGHBOURS, len(light)) + 1)]
    around = np.median(light[KDTree(centres_mm).query(centres_mm, ranks)[1]], axis=1)
    is_dip = light + 4 * np.sqrt(variance) < _DIP_SHARE * around
    return np.asarray(variance + is_dip * around**2)


def _seeds_mm(measurement: Measurement, variances: Mapping[str, Floats], count: int) -> Floats:
    """Each is the point farthest from the earlier ones, counting bright surface as larger."""
    points_mm = np.vstack([light.points_mm for light in measurement.values()])
    levels = np.concatenate([_level(measurement[band], it) for band, it in variances.items()])
    # The brightest point of each small cell stands for it, whatever the rows' order.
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
    return np.asarray(points_mm[seeds])


def _level(light: SurfaceLight, variance: Floats) -> Floats:
    """(P,): the light around each point that is surely not noise, as a share of the band's peak."""
    count = min(_SMOOTHED_POINTS, len(variance))
    _, near = KDTree(light.points_mm).query(light.points_mm, k=count)
    noise = np.sqrt(variance[near].mean(axis=1) / count)
    sure = (light.exitance_nw_per_mm2[near].mean(axis=1) - 3 * noise).clip(0)
    return np.asarray(sure / (sure.max() + 10 * np.median(noise)))
