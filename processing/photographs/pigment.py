"""Find patches of dark skin or fur in the photographs, and how much light they hold back.

A patch's darkness D is the logarithm of how much less it reflects than the animal's clearest skin.
It passes the share exp(-k D (λ / 620 nm)^-p) of the light. The light is corrected for the prior
means of k and p, and the default method fits their departures from those.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from processing.photographs.outlines import Outline
from processing.pose import Pose
from processing.view import render_view
from reconstruction.cache import cached
from reconstruction.geometry import morphology
from reconstruction.geometry.surface import Surface
from reconstruction.measurement import Measurement, SurfaceLight, noise_variance, with_frames
from reconstruction.optics.band_names import edges_nm
from reconstruction.parallel import parallel_map
from reconstruction.problem import PigmentModes
from reconstruction.types import Flags, Floats

# The priors of k and of p, and how far the loss may depart from proportion to D. All are assumed.
_STRENGTH, _STRENGTH_SD, _COLOUR, _COLOUR_SD, _CURVATURE_SD = 1.0, 0.7, 2.0, 2.0, 0.4
_REFERENCE_NM = 620.0
# Clear skin varies by the first through its texture and shadows. Beyond the second it is a patch.
_TEXTURE, _PATCH = 0.25, 0.6
# Patches are looked for only where the skin faces the camera and is far from the outline.
# Elsewhere a real animal's shadows are as dark. Eyes and folds come to less than this share there.
_LEAST_SHARE, _FACING_COSINE, _CLEAR_OF_RIM_MM = 0.05, 0.75, 3.0
_BRIGHTEST_QUANTILE, _LIGHTING_ROUNDS, _TRIANGLES_ALIKE = 0.95, 5, 100
_LAMP_MM, _SHADOW_MM, _RIM_MM = 50.0, 2.0, 0.6
# The priors of the lighting: its level, the shading, the shadow at the rim, and the lamp's field.
_LIGHTING = np.array([0, 0.5, 0, 0, 0, 0])
_LIGHTING_SDS = np.array([np.inf, 0.5, 0.7, 0.3, 0.3, 0.3])
_MISPLACED_MM = 1.0  # how far the anatomy may reach beyond the animal


@dataclass(frozen=True, eq=False)
class Pigment:
    """The `darkness` (A,) at `points_mm` (A, 3). Patches cover `dark_share` of the trunk seen."""

    points_mm: Floats
    darkness: Floats
    dark_share: float

    @property
    def typical_darkness(self) -> float:
        return float(np.median(self.darkness[self.darkness >= min(_PATCH, self.darkness.max())]))

    def passed_share(self, strength_sds: float) -> float:
        """What a typical patch passes at 620 nm, if k is that far above its prior mean."""
        return float(np.exp(-(_STRENGTH + strength_sds * _STRENGTH_SD) * self.typical_darkness))

    def removed_from(self, measurement: Measurement) -> Measurement:
        """The light as clear skin would have passed it."""
        cleared, tree = {}, KDTree(self.points_mm)
        for band, light in measurement.items():
            darkness = self.darkness[tree.query(light.points_mm)[1]]
            gains = np.exp(_STRENGTH * _reddening(band) ** -_COLOUR * darkness)
            exitance, variance = gains * light.exitance_nw_per_mm2, gains**2 * noise_variance(light)
            cleared[band] = with_frames(
                SurfaceLight(light.points_mm, exitance, variance), light.frames
            )
        return cleared

    def modes(self, bands: Sequence[str]) -> PigmentModes:
        """Those of k, of p, and of a loss that is not proportional to the darkness."""
        bend, logs = 1 - self.darkness / self.typical_darkness, {}
        for band in bands:
            loss = _reddening(band) ** -_COLOUR * self.darkness
            logs[band] = {
                "strength": -_STRENGTH_SD * loss,
                "colour": _COLOUR_SD * np.log(_reddening(band)) * _STRENGTH * loss,
                "curvature": _CURVATURE_SD * bend * _STRENGTH * loss,
            }
        return PigmentModes(self.points_mm, logs)


def find_pigment(
    outlines: Sequence[Outline], surface: Surface, pose: Pose, black_counts: float
) -> Pigment | None:
    """`None` if the coat is even. `black_counts` is what the camera reads without light."""
    if not outlines:
        return None
    # Each live estimate asks again, with the same photographs.
    samples = cached(
        surface,
        "brightness",
        (*outlines, repr(pose), black_counts),
        lambda: parallel_map(lambda it: _samples(it, surface, pose, black_counts), outlines),
    )
    triangles, logs, lighting, cosines, is_plain = map(np.concatenate, zip(*samples, strict=True))
    if not is_plain.any():
        return None
    below = _below_clear(logs, lighting, is_plain)
    share = np.average(below > _PATCH, weights=is_plain * surface.areas_mm2[triangles])
    if share < _LEAST_SHARE:
        return None
    seen, own = np.unique(triangles, return_inverse=True)
    darkness = np.bincount(own, cosines**4 * below) / np.bincount(own, cosines**4)
    darkness = darkness.clip(0) * np.interp(darkness, [_TEXTURE / 2, _PATCH], [0, 1])
    return Pigment(surface.centres_mm[seen], darkness, float(share))


def _samples(
    outline: Outline, surface: Surface, pose: Pose, black_counts: float
) -> tuple[np.ndarray, ...]:
    """The T triangles in a photograph, and what it shows of them.

    That is the logarithm (T,) of their brightness, the terms (T, 6) of their lighting, their
    cosines (T,), and whether each is in plain view.
    """
    photograph, silhouette = outline.photograph, outline.silhouette
    view = render_view(surface, pose, outline.camera, outline.angle_deg, photograph.shape[:2])
    # A patch that is as dark as the backdrop is missing from the photograph's own silhouette.
    in_photograph_mm, in_anatomy_mm = (
        morphology.depth_mm(each, silhouette.pixel_mm)
        for each in (silhouette.mask, view.silhouette)
    )
    depths_mm = np.maximum(in_photograph_mm, in_anatomy_mm - _MISPLACED_MM).take(view.pixel)
    pixel, depths_mm = view.pixel[is_inside := depths_mm > _RIM_MM], depths_mm[is_inside]
    triangles, own = np.unique(view.triangle[is_inside], return_inverse=True)
    counts = photograph.take(pixel).astype(float)
    # A photograph that is darker than the dark frames cannot have their offset.
    counts -= black_counts if np.sum(counts < black_counts) < len(counts) / 10 else 0
    places_px = np.unravel_index(pixel, photograph.shape[:2])
    brightness, depth_mm, *centres_px = (
        np.bincount(own, each) / np.bincount(own) for each in (counts, depths_mm, *places_px)
    )
    middle_px = morphology.pixels_of(view.silhouette).mean(axis=0)
    down, across = (centres_px - middle_px[:, None]) * silhouette.pixel_mm / _LAMP_MM
    cosines, shadow = view.cos_view[triangles], np.exp(-depth_mm / _SHADOW_MM)
    lighting = np.column_stack([np.ones(len(down)), np.log(cosines), shadow, down, across, down**2])
    is_plain = (cosines > _FACING_COSINE) & (depth_mm > _CLEAR_OF_RIM_MM)
    logs = np.log(brightness.clip(1e-3 * brightness.max(initial=1e-9)))
    return triangles, logs, lighting, cosines, is_plain


def _below_clear(logs: Floats, lighting: Floats, is_plain: Flags) -> Floats:
    """(T,): how far each is below the brightest skin, once the lighting is fitted to that."""
    ridge = np.diag(_TRIANGLES_ALIKE * (_TEXTURE / _LIGHTING_SDS) ** 2)
    flat = logs - lighting @ _LIGHTING
    below = np.quantile(flat[is_plain], _BRIGHTEST_QUANTILE) - _TEXTURE / 2 - flat
    for _ in range(_LIGHTING_ROUNDS):
        terms = lighting[is_clear := abs(below) < _TEXTURE]
        below = lighting @ np.linalg.solve(terms.T @ terms + ridge, terms.T @ flat[is_clear]) - flat
    return np.asarray(below)


def _reddening(band: str) -> float:
    """A band's wavelength over 620 nm, or 1 if its name has none."""
    return float(np.mean(edges_nm(band) or _REFERENCE_NM) / _REFERENCE_NM)
