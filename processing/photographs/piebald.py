"""Outline a pale animal whose patches of dark skin are only a little brighter than the backdrop.

The sharpest edge in such a photograph is that of the pale skin, which would cut off a black head.
"""

from contextlib import suppress

import numpy as np

from processing.photographs.animals import Silhouette, find_animals
from processing.types import ProcessingError
from reconstruction.geometry import morphology

_DIM_SHARE = 0.15  # of the way from the backdrop to the pale skin
_PATCH_MM, _LEAST_PATCH_MM2 = 2.0, 15.0
_LEAST_KEPT_SHARE = 0.97


def find_piebald_animals(photograph: np.ndarray, pixel_mm: float) -> list[Silhouette]:
    """As `find_animals`, but a lone animal also gets any dark patches that reach its edge."""
    try:
        animals = find_animals(photograph, pixel_mm)
    except ProcessingError:
        if whole := _by_dim_light(photograph, pixel_mm):
            return [whole]
        raise
    is_pale = np.median(photograph[animals[0].mask]) > np.median(photograph[~animals[0].mask])
    if is_pale and (whole := _by_dim_light(photograph, pixel_mm)):
        # Patches may also cut one animal's pale skin into several.
        return [*filter(None, [_joined(animals, whole)])] or animals
    return animals


def _by_dim_light(photograph: np.ndarray, pixel_mm: float) -> Silhouette | None:
    """The one animal that shows once all but the dimmest skin is clipped to one level."""
    backdrop, pale = np.nanpercentile(photograph, [50, 99])
    with suppress(ProcessingError):
        found = find_animals(
            np.minimum(photograph, backdrop + _DIM_SHARE * (pale - backdrop)), pixel_mm
        )
        if len(found) == 1 and not morphology.touches_edge(found[0].trunk):
            return found[0]
    return None


def _joined(pale: list[Silhouette], whole: Silhouette) -> Silhouette | None:
    """The whole, with the pale skin's own finer edge, if it keeps that skin and adds a patch."""
    mask, pixel_mm = np.any([each.mask for each in pale], axis=0), whole.pixel_mm
    patches = morphology.opened(whole.mask & ~mask, _PATCH_MM / 2, pixel_mm)
    if (
        patches.sum() * pixel_mm**2 < _LEAST_PATCH_MM2
        or whole.mask[mask].mean() < _LEAST_KEPT_SHARE
    ):
        return None
    is_patch = morphology.dilated(patches, _PATCH_MM, pixel_mm)
    level = np.max([each.level for each in pale], axis=0)
    level = np.where(is_patch, np.maximum(whole.level, level), level)
    mask = morphology.filled(level > 0)
    level = np.where(mask, level.clip(0.02), level)
    return Silhouette(mask, morphology.trunk_of(mask, pixel_mm), level, pixel_mm, touches=False)
