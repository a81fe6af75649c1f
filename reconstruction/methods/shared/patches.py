"""The measurement pooled into a few hundred patches of surface per band.

Tissue blurs light over millimetres, so pooling loses little, and the cost of a reconstruction no
longer depends on how many points were measured.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from reconstruction.cache import cached_by_points
from reconstruction.geometry.surface import Surface
from reconstruction.measurement import (
    SurfaceLight,
    averaging_matrix,
    noise_variance,
    sampling_matrix,
)
from reconstruction.types import Floats, Indices

PATCHES_PER_BAND = 300
_NEIGHBOURS = 12


@dataclass(frozen=True, eq=False)
class Patches:
    """The M patches of one band.

    Each has a centre in `centres_mm` (M, 3), a mean `exitance_nw_per_mm2` (M,) and its `variance`
    (M,). `sampling` (M, N) takes the same means of the exitance at the nodes.
    """

    centres_mm: Floats
    exitance_nw_per_mm2: Floats
    variance: Floats
    sampling: sparse.csr_array

    def local_level_nw_per_mm2(self) -> Floats:
        """(M,): each patch's light, or its neighbours' mean if that is more.

        Light cannot dip sharply, so a dark patch among bright ones has missed the subject.
        """
        count = min(_NEIGHBOURS, len(self.variance))
        near = KDTree(self.centres_mm).query(self.centres_mm, k=[*range(1, count + 1)])[1]
        light = self.exitance_nw_per_mm2
        return np.asarray(np.maximum(light, light[near].mean(axis=1)))


def pool(light: SurfaceLight, surface: Surface) -> Patches:
    """Average neighbouring points. Where their variances are given, noisier ones count less."""
    variance = noise_variance(light)
    mean = averaging_matrix(light, variance, _cluster(light.points_mm))
    return Patches(
        centres_mm=mean @ light.points_mm,
        exitance_nw_per_mm2=mean @ light.exitance_nw_per_mm2,
        variance=mean.power(2) @ variance,
        sampling=mean @ sampling_matrix(surface, light.points_mm),
    )


@cached_by_points
def _cluster(points_mm: Floats) -> Indices:
    """(P,): evenly sized clusters, each new one seeded at the point farthest from all seeds."""
    cluster = np.zeros(len(points_mm), dtype=int)
    nearest_mm2 = np.full(len(points_mm), np.inf)
    # Starting from an extreme point makes the clusters independent of the rows' order.
    seed = np.lexsort(points_mm.T)[0]
    for index in range(PATCHES_PER_BAND):
        offsets_mm = points_mm - points_mm[seed]
        distance_mm2 = np.einsum("px,px->p", offsets_mm, offsets_mm)
        closer = distance_mm2 < nearest_mm2
        cluster[closer], nearest_mm2[closer] = index, distance_mm2[closer]
        seed = nearest_mm2.argmax()
        if nearest_mm2[seed] == 0:
            break
    return cluster
