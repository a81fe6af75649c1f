"""Find the animals in a photograph, whether they are lighter or darker than the backdrop."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import scipy

from processing.photographs.blobs import EDGE_MM, Blob, find_blobs
from processing.photographs.shaved import find_shaved, with_fur
from processing.types import ProcessingError
from reconstruction.geometry import morphology
from reconstruction.geometry.filters import blurred, median_of_nine
from reconstruction.types import Flags, Floats

_COARSE_PIXEL_MM = 0.6
_RIM_MM, _LIGHTING_MM = (0.4, 1.2), 6.0
_EDGE_SHARE = 0.42  # of the way from backdrop to coat; a rounded body darkens towards its edge
_THINNEST_MM = 0.7
_ON_THE_ANIMAL_SHARE = 0.9
_TAIL_REACH_MM, _WINDOW_MARGIN_MM = 25.0, 3.0


@dataclass(frozen=True, eq=False)
class Silhouette:
    """One animal in a photograph. Arrays are (rows, columns).

    Attributes
    ----------
    mask
        The animal, with its ears, its limbs and the start of its tail.
    trunk
        Its head and trunk alone.
    level
        A level-set function, whose zero contour is the edge to a fraction of a pixel.
    touches
        Whether its trunk touches another animal's, so that the border between them is a guess.
    """

    mask: Flags
    trunk: Flags
    level: Floats
    pixel_mm: float
    touches: bool


def find_animals(photograph: np.ndarray, pixel_mm: float) -> list[Silhouette]:
    """Every animal in `photograph` (rows, columns), from the left.

    Raises
    ------
    ProcessingError
        If there is none, or if animals lie so close that they cannot be told apart.
    """
    image = median_of_nine(np.nan_to_num(photograph.astype(np.float32)))
    low, high = np.percentile(image, [0.5, 99])
    image = (image - low).clip(0) + 0.1 * (high - low) + 1e-6  # whatever the camera's offset
    if patches := find_shaved(image, pixel_mm):
        with suppress(ProcessingError):
            animals = _animals(with_fur(image, patches, pixel_mm), pixel_mm)
            if _are_their_own(patches, animals):
                return animals
    return _animals(image, pixel_mm)


def _are_their_own(patches: list[Flags], animals: list[Silhouette]) -> bool:
    """Whether most of the pale patches lie each on one animal, as a gap between two does not."""
    shares = [max(it.mask[patch].mean() for it in animals) for patch in patches]
    return bool(np.median(shares) > _ON_THE_ANIMAL_SHARE)


def _animals(image: Floats, pixel_mm: float) -> list[Silhouette]:
    step = max(round(_COARSE_PIXEL_MM / pixel_mm), 1)
    coarse = np.log(scipy.ndimage.uniform_filter(image, step | 1)[::step, ::step])
    blobs = find_blobs(coarse, step * pixel_mm)
    if not blobs:
        raise ProcessingError(
            f"The photograph shows no animal: nothing of a mouse's size and shape stands out from "
            f"the backdrop, at {pixel_mm:.2g} mm a pixel. Check that it was lit, and lay a dark "
            "animal on a light sheet."
        )
    if any(each.is_too_wide for each in blobs):
        raise ProcessingError(
            "The photograph shows a shape that is too wide for one animal. Two probably touch "
            "along their length, and cannot be told apart. Put a divider or a gap between them."
        )
    blobs.sort(key=lambda each: morphology.pixels_of(each.mask)[:, 1].mean())
    rows, columns = ((np.arange(n) + step // 2) // step for n in image.shape)
    trunks = [it.mask.take(columns, 1, mode="clip").take(rows, 0, mode="clip") for it in blobs]
    levels = [_level(image, *pair, pixel_mm) for pair in zip(trunks, blobs, strict=True)]
    solid = np.logical_or.reduce([level > 0 for level in levels])
    seeds = np.select(trunks, range(1, len(trunks) + 1)).astype(np.int16)
    owner, window = (
        np.zeros_like(seeds),
        morphology.window_around(solid | (seeds > 0), pixel_mm, pixel_mm),
    )
    solid, own = solid[window], seeds[window]
    owner[window] = morphology.flooded(morphology.depth_mm(solid, pixel_mm), own, solid | (own > 0))
    return [
        _silhouette(level, owner == number, (seeds > 0) & (seeds != number), trunk, pixel_mm)
        for number, (level, trunk) in enumerate(zip(levels, trunks, strict=True), start=1)
    ]


def _level(image: Floats, trunk: Flags, blob: Blob, pixel_mm: float) -> Floats:
    """A level-set function that is positive on the animal, adapted to the local lighting."""
    window = morphology.window_around(trunk, _TAIL_REACH_MM, pixel_mm)
    near = image[window]
    is_coat = blob.sign * (np.log(near) - blob.threshold) > 0
    body = is_coat | trunk[window]
    is_own = morphology.dilated(trunk[window], 2 * _RIM_MM[1] + pixel_mm, pixel_mm)

    def along(side: Flags, *depths_mm: float) -> Floats:
        """The brightness between those depths, which count from the border between two pixels."""
        outer, inner = (morphology.eroded(side, it + pixel_mm / 2, pixel_mm) for it in depths_mm)
        weights = (outer & ~inner & is_own).astype(np.float32)
        both, sd = np.array([near * weights, weights]), _LIGHTING_MM / pixel_mm
        sums, counts = blurred(both, np.array([0, sd, sd]), truncate=3)
        overall = (near * weights).sum() / max(weights.sum(), 1)
        return np.asarray((sums + 1e-3 * overall) / (counts + 1e-3))

    low_mm, high_mm = _RIM_MM[0], _RIM_MM[1] + pixel_mm
    coat = along(body, low_mm, high_mm)
    backdrop = along(~body, 2 * low_mm, 2 * high_mm)
    share = _EDGE_SHARE if blob.sign > 0 else 0.5
    level = np.full(image.shape, -1, np.float32)
    level[window] = blob.sign * (near - backdrop) / (abs(coat - backdrop) + 1e-6) - share
    return level


def _silhouette(
    level: Floats, own: Flags, others: Flags, trunk: Flags, pixel_mm: float
) -> Silhouette:
    near = morphology.window_around((own & (level > 0)) | trunk, _WINDOW_MARGIN_MM, pixel_mm)
    within = morphology.eroded(morphology.filled(trunk[near]), EDGE_MM, pixel_mm)
    solid = morphology.opened((own & (level > 0))[near] | within, _THINNEST_MM, pixel_mm)
    mask, core = np.zeros_like(own), np.zeros_like(own)
    mask[near] = morphology.pieces_touching(solid, within)
    core[near] = morphology.trunk_of(mask[near], pixel_mm)
    on_animal = level[mask].clip(0.02)
    level[level > 0], level[mask] = -0.02, on_animal
    reach = morphology.dilated(trunk[near], 2 * _COARSE_PIXEL_MM, pixel_mm)
    return Silhouette(mask, core, level, pixel_mm, bool((reach & others[near]).any()))
