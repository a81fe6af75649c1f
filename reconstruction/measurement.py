"""Light measured on the body's surface."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.spatial import KDTree

from reconstruction.cache import cached_by_points
from reconstruction.geometry.surface import Surface
from reconstruction.parallel import cores
from reconstruction.types import Flags, Floats, Indices, ReconstructionError

MIN_POINTS = 20
_SAME_VIEW_DEG = 0.5
_NEIGHBOURS_FOR_TREND = 8
_NEIGHBOURS_FOR_SCATTER = 40


def is_same_view(angle_deg: float, other_deg: float) -> bool:
    return abs(math.remainder(angle_deg - other_deg, 360)) < _SAME_VIEW_DEG


@dataclass(frozen=True, eq=False)
class FrameShares:
    """The `shares` (P, F) that F frames, of `angles_deg` and `times_s` (F,), have in P points.

    If the light changed during the scan, `level_modes` (K, F) are what each of K standard normal
    variates, which all the bands share, adds to the logarithm of each frame's light.
    """

    angles_deg: Floats
    times_s: Floats
    shares: Floats
    level_modes: Floats

    def share_of(self, angle_deg: float | None, time_s: float | None) -> Floats:
        """(P,): the share of the frames with that angle and time. `None` matches any."""
        is_chosen = np.ones(len(self.angles_deg), bool)
        if angle_deg is not None:
            is_chosen &= [is_same_view(each, angle_deg) for each in self.angles_deg]
        if time_s is not None:
            is_chosen &= self.times_s == time_s
        return np.asarray(self.shares[:, is_chosen].sum(axis=1))


@dataclass(frozen=True, eq=False)
class SurfaceLight:
    """The exitance measured on the body's surface, in one band.

    Surface that has no point counts as unmeasured, not as dark. Keep negative values: they are
    noise, and clipping them would bias the power.

    Parameters
    ----------
    points_mm
        An array (P, 3) of positions on or near the surface, in the mesh's coordinates.
    exitance_nw_per_mm2
        An array (P,) of the power that leaves each unit of area, within the band.
    variance
        An array (P,) of the noise variance of each value, in (nW/mm²)², or one number for them all.
        By default it is estimated from the scatter between neighbouring points.

    Attributes
    ----------
    frames
        If bltomo mapped the light from F frames, their `angles_deg` and `times_s` (F,), and their
        `shares` (P, F) in each value. Otherwise it is `None`.

    Raises
    ------
    ReconstructionError
        If the shapes do not match, a point or an exitance is not finite, or a variance is not above
        0.
    """

    points_mm: Floats
    exitance_nw_per_mm2: Floats
    variance: Floats | None = None
    frames: FrameShares | None = field(default=None, init=False, repr=False)

    def __post_init__(self) -> None:
        for name in "points_mm", "exitance_nw_per_mm2":
            object.__setattr__(self, name, _floats(name, getattr(self, name)))
        values = self.exitance_nw_per_mm2
        if self.variance is not None:
            variance = _floats("variance", self.variance)
            variance = variance if variance.ndim else np.full(values.shape, variance)
            object.__setattr__(self, "variance", variance)
        if values.ndim != 1 or self.points_mm.shape != (len(values), 3):
            raise ReconstructionError("Each exitance value needs one point of three coordinates.")
        if not (np.isfinite(self.points_mm).all() and np.isfinite(values).all()):
            raise ReconstructionError("Points and exitance must be finite. Leave unknown ones out.")
        if self.variance is not None and not (
            self.variance.shape == values.shape and (self.variance > 0).all()
        ):
            raise ReconstructionError("Each exitance value needs a variance above zero.")

    def subset(self, keep: Flags) -> "SurfaceLight":
        """Select some of the points.

        Parameters
        ----------
        keep
            Booleans (P,), true for the points to keep.

        Returns
        -------
        SurfaceLight
            Those points, with their exitance and variance.
        """
        variance = None if self.variance is None else self.variance[keep]
        kept = SurfaceLight(self.points_mm[keep], self.exitance_nw_per_mm2[keep], variance)
        frames = self.frames and replace(self.frames, shares=self.frames.shares[keep])
        return with_frames(kept, frames)


def with_frames(light: SurfaceLight, frames: FrameShares | None) -> SurfaceLight:
    """Record a new `light`'s frames. They are no argument, so that an edited copy forgets them."""
    object.__setattr__(light, "frames", frames)
    return light


Measurement = Mapping[str, SurfaceLight]
"""Surface light by band."""


def require_measurement(given: object) -> None:
    """Refuse anything but a `Measurement`, and say how to get one from what was given."""
    if not isinstance(given, Mapping):
        remedy = (
            "Pass its .measurement, and read its .warnings."
            if hasattr(given, "measurement")
            else "Give a dictionary with a SurfaceLight for each band."
        )
        raise ReconstructionError(f"The measurement is a {type(given).__name__}. {remedy}")
    for band, light in given.items():
        if not isinstance(light, SurfaceLight):
            remedy = (
                "Pass each band's .light, as in {band: it.light for band, it in predicted.items()}."
                if hasattr(light, "light")
                else "Give a SurfaceLight(points_mm, exitance_nw_per_mm2)."
            )
            raise ReconstructionError(
                f"The measurement of band {band} is a {type(light).__name__}. {remedy}"
            )


def _floats(name: str, values: ArrayLike) -> Floats:
    try:
        array = np.asanyarray(values)
        return array if array.dtype.kind == "f" else array.astype(float)
    except (TypeError, ValueError):
        raise ReconstructionError(f"{name} must be an array of numbers.") from None


def sampling_matrix(surface: Surface, points_mm: Floats) -> sparse.csr_array:
    """(P, N): interpolates nodal values to the surface position nearest each point."""
    places = surface.nearest(points_mm)
    rows = np.repeat(np.arange(len(points_mm)), 3)
    nodes = surface.triangles[places.triangle].ravel()
    shape = len(points_mm), len(surface.nodes_mm)
    return sparse.csr_array((places.weights.ravel(), (rows, nodes)), shape)


def averaging_matrix(light: SurfaceLight, variance: Floats, patch: Indices) -> sparse.csr_array:
    """(M, P): averages the points of each patch, given each point's `variance` and `patch` (P,).

    If the variances came with the measurement, noisier points get less weight.
    """
    if light.variance is None:
        # Equal weights depend only on the points, so a cached sensitivity matrix stays valid.
        weights = np.ones(len(patch))
    else:
        # Dark points have the least shot noise, so pure inverse variances would bias a patch low.
        weights = 1 / (variance + (np.bincount(patch, variance) / np.bincount(patch))[patch])
    weights /= np.bincount(patch, weights)[patch]
    return sparse.csr_array((weights, (patch, np.arange(len(patch)))))


def noise_variance(light: SurfaceLight) -> Floats:
    """(P,): the variance that came with the measurement, or else an estimate of it."""
    return estimate_variance(light) if light.variance is None else light.variance


def estimate_variance(light: SurfaceLight) -> Floats:
    """(P,): the local scatter of the values about a plane fitted to their neighbours."""
    values, (near, weights) = light.exitance_nw_per_mm2, _trend_weights(light.points_mm)
    own, others = near[:, 0], near[:, 1 : _NEIGHBOURS_FOR_TREND + 1]
    residual = values[own] - np.vecdot(weights, values[others])
    scatter = (residual**2 / (1 + np.vecdot(weights, weights)))[near].mean(axis=1)
    # The floor keeps noise-free or all-zero areas from getting infinite weight.
    return np.asarray(np.maximum(scatter, (1e-6 * (np.abs(values).max() or 1)) ** 2))


@cached_by_points
def _trend_weights(points_mm: Floats) -> tuple[Indices, Floats]:
    """Each point's neighbours (P, 40), and the weights (P, 8) that predict it from the nearest."""
    count = min(_NEIGHBOURS_FOR_SCATTER, len(points_mm))
    _, near = KDTree(points_mm).query(points_mm, k=count, workers=cores())
    offsets_mm = points_mm[near[:, 1 : _NEIGHBOURS_FOR_TREND + 1]] - points_mm[:, None]
    centre_mm = offsets_mm.mean(axis=1, keepdims=True)
    # The cut-off drops the direction across the surface, in which the points hardly spread.
    spread_mm = offsets_mm - centre_mm
    across = spread_mm.transpose(0, 2, 1)
    slopes = np.linalg.pinv(across @ spread_mm, rcond=0.2**2, hermitian=True) @ across
    return near, 1 / _NEIGHBOURS_FOR_TREND - (centre_mm @ slopes)[:, 0]
