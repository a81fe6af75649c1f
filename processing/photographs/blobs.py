"""Find the connected regions of a photograph that may be animals.

No single threshold suits uneven lighting or several coat colours, so many are tried. Of all the
blobs that are shaped like a mouse, those with the sharpest edges are kept.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from calibration.statistics import robust_sd
from reconstruction.geometry import morphology
from reconstruction.geometry.filters import blurred
from reconstruction.types import Flags, Floats

_THRESHOLDS = 16
_LENGTHS_MM, _ASPECT_RATIOS = (45.0, 260.0), (1.7, 6.5)
_BOX_SHARES = 0.45, 0.9  # the fraction of its bounding box that an animal fills
_END_SHARE, _BLUNTEST_SHARE = 0.12, 0.62  # of its length, and of its width: one end must taper
EDGE_MM = 1.5
_LEAST_STEP, _LEAST_STEP_SD = 0.1, 3.0  # in the logarithm of brightness
# Relative to the best blob's contrast: for a blob that resembles it, and for any other.
_WEAKEST_STEP_SHARES = {True: 0.15, False: 0.5}
_BORDERING_SHARE, _FRAME_SHARE = 0.15, 0.2  # of a blob's edge, and of the photograph's
_TOO_WIDE_SHARE = 0.56  # of its length


@dataclass(frozen=True, eq=False)
class Blob:
    """`sign` is +1 if it is brighter than `threshold`. `step` is the contrast at its edge."""

    mask: Flags
    sign: int
    threshold: float
    step: float
    is_too_wide: bool

    @cached_property
    def score(self) -> float:
        """Contrast times size, weighted by solidity: an animal is nearly convex, a gap is not."""
        area, edge = (
            np.count_nonzero(self.mask),
            morphology.pixels_of(morphology.edge_of(self.mask)),
        )
        solidity = min(area / scipy.spatial.ConvexHull(edge).volume, 1)
        return float(self.step * np.sqrt(area) * solidity**4)


def find_blobs(image: Floats, pixel_mm: float) -> list[Blob]:
    """`image` is the logarithm of a coarse photograph (rows, columns). No two blobs overlap."""
    return _best_blobs(list(_blobs(image, pixel_mm)), pixel_mm)


def _blobs(image: Floats, pixel_mm: float) -> Iterator[Blob]:
    smooth = blurred(image, 0.7)
    least_step = max(_LEAST_STEP, _LEAST_STEP_SD * robust_sd(smooth[3:] - smooth[:-3]))
    low, high = np.percentile(smooth, [1, 99])
    for threshold in np.linspace(low, high, _THRESHOLDS + 2)[1:-1].tolist():
        for sign in 1, -1:
            solid = morphology.opened(
                sign * (smooth - threshold) > 0, morphology.TRUNK_RADIUS_MM, pixel_mm
            )
            pieces, count = scipy.ndimage.label(solid)
            for number in range(1, count + 1):
                for mask in _animal_shaped(pieces == number, pixel_mm):
                    step = _edge_step(sign * smooth, mask, solid & ~mask, pixel_mm)
                    if step > least_step:
                        length_mm, width_mm = _extent_mm(mask, pixel_mm)
                        is_too_wide = width_mm > _TOO_WIDE_SHARE * length_mm
                        yield Blob(mask, sign, threshold, step, is_too_wide)


def _animal_shaped(piece: Flags, pixel_mm: float) -> list[Flags]:
    """The animals that touch in this piece, or the piece itself if it may be one, or nothing."""
    if np.count_nonzero(piece) * pixel_mm**2 < _LENGTHS_MM[0] ** 2 / _ASPECT_RATIOS[1]:
        return []
    if np.mean(np.r_[piece[0], piece[-1], piece[:, 0], piece[:, -1]]) > _FRAME_SHARE:
        return []  # the backdrop
    window = morphology.window_around(piece, 2 * pixel_mm, pixel_mm)
    depth_mm = morphology.depth_mm(morphology.filled(piece[window]), pixel_mm)
    if depth_mm.max() > _LENGTHS_MM[1] / 4:
        return []
    best = [piece[window]] * _has_the_shape(piece[window], pixel_mm, 1.0)
    for least_mm in np.arange(morphology.TRUNK_RADIUS_MM + 1, depth_mm.max() - 1, 1.0):
        cores, count = scipy.ndimage.label(depth_mm > least_mm)
        if count <= max(len(best), 1):
            continue
        long = 1 + np.flatnonzero(np.bincount(cores.ravel())[1:] * pixel_mm**2 > 40)
        if len(long) > max(len(best), 1):
            parts = morphology.flooded(
                depth_mm, cores * np.isin(cores, long) * piece[window], piece[window]
            )
            found = [parts == n for n in long if _has_the_shape(parts == n, pixel_mm)]
            best = found if len(found) > max(len(best), 1) else best
    masks = np.zeros((len(best), *piece.shape), bool)
    for mask, own in zip(masks, best, strict=True):
        mask[window] = own
    return [*masks]


def _has_the_shape(
    mask: Flags, pixel_mm: float, least_aspect_ratio: float = _ASPECT_RATIOS[0]
) -> bool:
    length_mm, width_mm = _extent_mm(mask, pixel_mm)
    return bool(
        _LENGTHS_MM[0] < length_mm < _LENGTHS_MM[1]
        and least_aspect_ratio < length_mm / width_mm < _ASPECT_RATIOS[1]
        and _BOX_SHARES[0]
        < np.count_nonzero(mask) * pixel_mm**2 / (length_mm * width_mm)
        < _BOX_SHARES[1]
        and _tapers(mask)
    )


def _tapers(mask: Flags) -> bool:
    """Whether one end is narrow, unlike that of an anaesthesia manifold or a label."""
    pixels = morphology.pixels_of(mask)
    along, parts = morphology.principal_axes(pixels)[0] @ pixels.T, round(1 / _END_SHARE)
    areas = np.bincount(
        ((along - along.min()) / np.ptp(along) * parts).astype(int).clip(max=parts - 1)
    )
    return bool(areas[[0, -1]].min() < _BLUNTEST_SHARE * areas.max())


def _extent_mm(mask: Flags, pixel_mm: float) -> tuple[float, float]:
    length, width = morphology.extents(morphology.pixels_of(mask)) + 1
    return length * pixel_mm, width * pixel_mm


def _edge_step(image: Floats, mask: Flags, neighbours: Flags, pixel_mm: float) -> float:
    """The contrast across most of the mask's edge, which is low for a shaded backdrop."""
    window = morphology.window_around(mask, 2 * EDGE_MM, pixel_mm)
    image, mask = image[window], mask[window]
    edge = mask & ~morphology.eroded(mask | neighbours[window], 1, 1)
    if edge.sum() * pixel_mm < 1.5 * _LENGTHS_MM[0]:
        return 0.0
    inwards = np.array(np.gradient(blurred(mask, 2)))[:, edge]
    inwards *= EDGE_MM / pixel_mm / (np.linalg.norm(inwards, axis=0) + 1e-9)
    inner, outer = (
        scipy.ndimage.map_coordinates(
            image, np.nonzero(edge) + side * inwards, order=1, mode="nearest"
        )
        for side in (1, -1)
    )
    return float(np.quantile(inner - outer, 0.3))


def _best_blobs(blobs: Sequence[Blob], pixel_mm: float) -> list[Blob]:
    """Drop weak blobs, and patches of backdrop, which border on a blob of the opposite sign."""
    apart = [
        *_non_overlapping([it for it in blobs if it.sign > 0]),
        *_non_overlapping([it for it in blobs if it.sign < 0]),
    ]
    apart.sort(key=lambda each: -each.score)
    kept: list[Blob] = []
    for blob in apart:
        # A gas manifold stands at the photograph's edge.
        is_usual = blob.sign == apart[0].sign and not (
            blob.is_too_wide or morphology.touches_edge(blob.mask)
        )
        others = np.any(
            [blob.mask & False, *(it.mask for it in kept if it.sign != blob.sign)], axis=0
        )
        edge = morphology.edge_of(blob.mask)
        bordering = morphology.dilated(others, morphology.TRUNK_RADIUS_MM, pixel_mm)[edge].mean()
        is_strong = blob.step > _WEAKEST_STEP_SHARES[is_usual] * apart[0].step
        if is_strong and bordering < _BORDERING_SHARE:
            kept.append(blob)
    return kept


def _non_overlapping(blobs: Sequence[Blob]) -> list[Blob]:
    """Non-maximum suppression by edge contrast. Blobs that are too wide rank last.

    One that runs along the frame has probably merged with the shaded side of the backdrop.
    """

    def strength(blob: Blob) -> float:
        size = np.sqrt(np.count_nonzero(blob.mask))
        framed = blob.mask[[0, -1]].sum() + blob.mask[:, [0, -1]].sum()
        return float(blob.step * size / (1 + (framed / size) ** 4))

    kept: list[Blob] = []
    for blob in sorted(blobs, key=lambda it: (it.is_too_wide, -strength(it))):
        shared = sum(np.count_nonzero(blob.mask & each.mask) for each in kept)
        if shared < 0.1 * np.count_nonzero(blob.mask):
            kept.append(blob)
    return kept
