"""Corrections for a subcutaneous tumour, which raises the skin.

The light is nearly the same whether a small source glows in the middle of the swelling or all of it
does, and the light model's error there favours the small source. The shape of the skin is therefore
used as prior knowledge of the size.
"""

import numpy as np

from reconstruction.geometry.surface import Surface
from reconstruction.inference.emitters import CENTRE, POWER, RADIUS, SHAPE
from reconstruction.types import Floats

_NEAR_DEPTHS = 1.3
# Fractions of the full solid angle, as `skin_enclosure` gives them. Flat skin has 0.12.
_FLAT_SHARE, _ENCLOSED_SHARE = 0.28, 0.38
_FILLING_PROBABILITY = 0.6  # that an enclosed source fills the swelling
_FILLING_DEPTHS = 0.7, 1.05  # the radius of such a source, relative to its depth
MIN_PROTRUSION_MM = 1.0  # a smaller protrusion draws no warning
_COVER_MM, _MAX_PROTRUSION_MM = 0.4, 2.0
# Standard deviations for each mm of protrusion, set on the tuning mice.
_POWER_SD_PER_MM, _SHIFT_SD_PER_MM, _RADIUS_SD_PER_MM = 0.25, 0.25, 0.08


def skin_enclosure(surface: Surface, centre_mm: Floats) -> tuple[float, float]:
    """The depth in mm, and the fraction of directions in which the skin is about that near."""
    depth_mm = float(surface.nearest(centre_mm[None]).gap_mm[0])
    offsets_mm = surface.centres_mm - centre_mm
    distances_mm = np.linalg.norm(offsets_mm, axis=1) + 1e-9
    solid_angles = surface.areas_mm2 * np.vecdot(offsets_mm, surface.normals) / distances_mm**3
    return depth_mm, float(solid_angles[distances_mm < _NEAR_DEPTHS * depth_mm].sum() / (4 * np.pi))


def with_subcutaneous_prior(draws: Floats, surface: Surface, random: np.random.Generator) -> Floats:
    """If skin encloses a focal source, enlarge some `draws` (D, 10) to fill the swelling."""
    depth_mm, share = skin_enclosure(surface, draws[:, CENTRE].mean(axis=0))
    probability = np.interp(share, [_FLAT_SHARE, _ENCLOSED_SHARE], [0, _FILLING_PROBABILITY])
    draws, rows = draws.copy(), random.permutation(len(draws))[: round(probability * len(draws))]
    filling = np.log(depth_mm * random.uniform(*_FILLING_DEPTHS, len(rows)) + 1e-9)
    draws[rows, RADIUS] = np.maximum(draws[rows, RADIUS], filling)
    draws[rows, SHAPE] *= 0.5  # the swelling is nearly round
    return draws


def protrusion_mm(draws: Floats, surface: Surface) -> float:
    """How far a focal source's `draws` (D, 10), with the skin over them, reach beyond the mesh.

    A fitted skin misses any swelling that no outline shows, so the source seems to stick out.
    """
    depth_mm = surface.nearest(draws[:, CENTRE].mean(axis=0)[None]).gap_mm[0]
    return float(max(np.exp(draws[:, RADIUS]).mean() + _COVER_MM - depth_mm, 0))


def with_protrusion_errors(
    draws: Floats, protruding_mm: float, random: np.random.Generator
) -> Floats:
    """Add to the `draws` the errors of a model that lacks a swelling of that height."""
    draws, noise = (
        draws.copy(),
        min(protruding_mm, _MAX_PROTRUSION_MM) * random.normal(size=draws.shape),
    )
    draws[:, POWER] += _POWER_SD_PER_MM * noise[:, POWER]
    draws[:, CENTRE] += _SHIFT_SD_PER_MM * noise[:, CENTRE]
    draws[:, RADIUS] += _RADIUS_SD_PER_MM * abs(noise[:, RADIUS])
    return draws
