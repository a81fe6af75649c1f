"""Assign an image's pixels to its animals, and divide each animal along its length."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from processing.photographs.animals import Silhouette
from reconstruction.geometry import morphology
from reconstruction.types import Flags, Floats, Indices

WHOLE = "whole"
# Where each ends, as a share of the length from the nose to the rump.
REGION_ENDS = {"head": 0.3, "chest": 0.5, "abdomen": 0.77, "hindquarters": np.inf}
_MARGIN_MM = 2.5  # fur and the lens spread light beyond the outline
_CLEAR_TAPER = 0.015  # of the length: how far the centroid must lie towards the rump


@dataclass(frozen=True, eq=False)
class Regions:
    """One animal's `masks` (rows, columns) by region. `nose` (2,) points along rows and columns."""

    masks: dict[str, Flags]
    nose: Floats
    is_head_clear: bool


def nearest_animal(animals: Sequence[Silhouette], shape: tuple[int, ...]) -> tuple[Indices, Floats]:
    """Each pixel's nearest animal, from 1, and its distance, in an image of the same field."""
    numbers = np.select([each.mask for each in animals], range(1, len(animals) + 1))
    nearest = scipy.ndimage.distance_transform_edt(numbers == 0, None, False, True)
    middles = (
        ((np.arange(n) + 0.5) * fine / n).astype(int)
        for n, fine in zip(shape, numbers.shape, strict=True)
    )
    pixels = np.ix_(*middles)
    rows, columns = (each[pixels] for each in nearest)
    return numbers[rows, columns], animals[0].pixel_mm * np.hypot(
        rows - pixels[0], columns - pixels[1]
    )


def regions_of(animals: Sequence[Silhouette], owners: Indices, gaps_mm: Floats) -> list[Regions]:
    """`owners` and `gaps_mm` come from `nearest_animal`. An animal's thinner end is its head.

    An animal whose ends are alike is taken to lie as the others do.
    """
    scale = np.divide(animals[0].mask.shape, owners.shape)
    pixels = (np.moveaxis(np.indices(owners.shape), 0, -1) + 0.5) * scale - 0.5
    trunks = [morphology.pixels_of(each.trunk) for each in animals]
    tapers = [_taper(each) for each in trunks]
    found = []
    for number, (trunk, taper) in enumerate(zip(trunks, tapers, strict=True), start=1):
        is_clear = bool(np.linalg.norm(taper) > _CLEAR_TAPER)
        axis = morphology.principal_axes(trunk)[0]
        nose = axis if axis @ (taper if is_clear else np.sum(tapers, axis=0)) > 0 else -axis
        from_nose = ((trunk @ nose).max() - pixels @ nose) / np.ptp(trunk @ nose)
        whole = (owners == number) & (gaps_mm <= _MARGIN_MM)
        region = np.searchsorted(list(REGION_ENDS.values()), from_nose)
        masks = {name: whole & (region == index) for index, name in enumerate(REGION_ENDS)}
        found.append(Regions({WHOLE: whole, **masks}, nose, is_clear))
    return found


def _taper(trunk: Floats) -> Floats:
    """(2,): from the centroid of its pixels (P, 2) to its middle, as a share of its length."""
    along = (trunk - trunk.mean(axis=0)) @ (axis := morphology.principal_axes(trunk)[0])
    return np.asarray(axis * (along.min() + along.max()) / 2 / np.ptp(along))
