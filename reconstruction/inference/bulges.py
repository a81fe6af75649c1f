"""A tumour that pushes the skin out.

Light from the middle of a bulge is nearly the same whether a small source or all of the bulge
glows, and the light model's error there favours the small one. The skin's shape tells more.
"""

import numpy as np

from reconstruction.geometry.surface import Surface
from reconstruction.inference.emitters import CENTRE, POWER, RADIUS, SHAPE
from reconstruction.types import Floats

_NEAR_DEPTHS = 1.3
_FLAT_SHARE, _WRAPPED_SHARE = 0.28, 0.38  # of all directions; flat skin is that near in 0.12
_FILLS_SHARE = 0.6  # of the sources that skin wraps, those that fill the bulge
_FILLING_DEPTHS = 0.7, 1.05  # the radius of such a one
LEAST_BULGE_MM = 1.0  # that is worth a word
_COVER_MM, _HIGHEST_MM = 0.4, 2.0
# For each mm of an unseen bulge. They were set on the tuning mice.
_POWER_SD_PER_MM, _SHIFT_SD_PER_MM, _RADIUS_SD_PER_MM = 0.25, 0.25, 0.08


def wrapping(surface: Surface, centre_mm: Floats) -> tuple[float, float]:
    """The depth in mm, and the share of directions in which the skin is hardly farther."""
    depth_mm = float(surface.nearest(centre_mm[None]).gap_mm[0])
    offsets_mm = surface.centres_mm - centre_mm
    distances_mm = np.linalg.norm(offsets_mm, axis=1) + 1e-9
    solid_angles = surface.areas_mm2 * np.vecdot(offsets_mm, surface.normals) / distances_mm**3
    return depth_mm, float(solid_angles[distances_mm < _NEAR_DEPTHS * depth_mm].sum() / (4 * np.pi))


def with_filled_bulge(draws: Floats, surface: Surface, random: np.random.Generator) -> Floats:
    """A focal source's `draws` (D, 10). If the skin wraps it, some grow to fill that bulge."""
    depth_mm, share = wrapping(surface, draws[:, CENTRE].mean(axis=0))
    chance = np.interp(share, [_FLAT_SHARE, _WRAPPED_SHARE], [0, _FILLS_SHARE])
    draws, rows = draws.copy(), random.permutation(len(draws))[: round(chance * len(draws))]
    filling = np.log(depth_mm * random.uniform(*_FILLING_DEPTHS, len(rows)) + 1e-9)
    draws[rows, RADIUS] = np.maximum(draws[rows, RADIUS], filling)
    draws[rows, SHAPE] *= 0.5  # the bulge is nearly round
    return draws


def protrusion_mm(draws: Floats, surface: Surface) -> float:
    """How far a focal source's `draws` (D, 10) reach beyond the skin, with their own cover.

    A fitted skin misses any bulge that no outline shows, and the source then seems to stick out.
    """
    depth_mm = surface.nearest(draws[:, CENTRE].mean(axis=0)[None]).gap_mm[0]
    return float(max(np.exp(draws[:, RADIUS]).mean() + _COVER_MM - depth_mm, 0))


def with_unseen_bulge(draws: Floats, protruding_mm: float, random: np.random.Generator) -> Floats:
    """The same `draws`, with the errors that a model without that bulge makes."""
    draws, noise = draws.copy(), min(protruding_mm, _HIGHEST_MM) * random.normal(size=draws.shape)
    draws[:, POWER] += _POWER_SD_PER_MM * noise[:, POWER]
    draws[:, CENTRE] += _SHIFT_SD_PER_MM * noise[:, CENTRE]
    draws[:, RADIUS] += _RADIUS_SD_PER_MM * abs(noise[:, RADIUS])
    return draws
