"""Morphological operations on masks of pixels or voxels, with lengths in mm."""

from functools import lru_cache

import numpy as np
import scipy

from reconstruction.geometry.runs import Pieces
from reconstruction.types import Flags, Floats, Indices

Spacing = float | Floats
"""The size of a pixel or voxel in mm: one for all axes, or one for each."""

TRUNK_RADIUS_MM = 3.5  # a limb, a tail or a divider is thinner
_MOST_ROWS_OF_A_BALL = 1500  # beyond this, a distance transform is the quicker way to dilate


def depth_mm(mask: Flags, spacing_mm: Spacing) -> Floats:
    """The distance from each cell of `mask` to the nearest outside it, within the array."""
    if mask.all():
        return np.full(mask.shape, np.inf)
    # The library's own distances take as long again as its search for the nearest cells.
    nearest = scipy.ndimage.distance_transform_edt(mask, spacing_mm, False, True)
    squares_mm2 = np.zeros(mask.shape)
    for axis, step_mm in enumerate(np.broadcast_to(spacing_mm, mask.ndim).tolist()):
        along = np.moveaxis(nearest[axis], axis, -1)
        along -= np.arange(mask.shape[axis], dtype=along.dtype)
        gaps_mm = nearest[axis] * float(step_mm)
        squares_mm2 += np.square(gaps_mm, out=gaps_mm)
    return np.sqrt(squares_mm2, out=squares_mm2)


def depth_within_mm(mask: Flags, spacing_mm: Spacing, reach_mm: float) -> Floats:
    """The lesser of `depth_mm` and `reach_mm`, in single precision. A short reach is quick."""
    spacings_mm = np.broadcast_to(spacing_mm, mask.ndim)
    squares_mm2 = np.multiply(mask, reach_mm**2, dtype=np.float32, order="C")
    for axis, step_mm in enumerate(spacings_mm.tolist()):
        # A squared distance is a sum over the axes, so each can be minimised in turn.
        lines = np.ascontiguousarray(np.moveaxis(squares_mm2, axis, 0))
        least, shifted = lines.copy(), np.empty_like(lines)
        for shift in range(1, min(int(reach_mm / step_mm) + 1, len(lines))):
            np.add(lines, (shift * step_mm) ** 2, out=shifted)
            np.minimum(least[shift:], shifted[:-shift], out=least[shift:])
            np.minimum(least[:-shift], shifted[shift:], out=least[:-shift])
        squares_mm2 = np.moveaxis(least, 0, axis)
    return np.asarray(np.sqrt(squares_mm2, order="C"))


def signed_depth_mm(mask: Flags, spacing_mm: Spacing, limits_mm: tuple[float, float]) -> Floats:
    """The distance to the border of `mask`, negative outside it, and clipped to those limits."""
    half_mm = float(np.min(spacing_mm)) / 2
    inside_mm = depth_within_mm(mask, spacing_mm, half_mm + limits_mm[1])
    outside_mm = depth_within_mm(~mask, spacing_mm, half_mm - limits_mm[0])
    return np.where(mask, inside_mm - half_mm, half_mm - outside_mm)


def dilated(mask: Flags, radius_mm: float, spacing_mm: Spacing) -> Flags:
    """A ball is a bundle of rows, so this is the union of the mask's dilations by those."""
    spacings_mm = np.broadcast_to(spacing_mm, mask.ndim)
    reaches = np.minimum(radius_mm / spacings_mm + 1, mask.shape).astype(int)
    if np.prod(2 * reaches[:-1] + 1) > _MOST_ROWS_OF_A_BALL:
        return np.asarray(depth_mm(~mask, spacing_mm) <= radius_mm)
    # With these margins, a shift along any axis is one of the flattened array.
    inner = tuple(slice(it, it + size) for it, size in zip(reaches, mask.shape, strict=True))
    padded = np.zeros(mask.shape + 2 * reaches, bool)
    padded[inner] = mask
    cells, margin = padded.ravel(), int(reaches @ padded.strides)
    run, union = cells.copy(), np.zeros(len(cells) + 2 * margin, bool)
    for half, rows in enumerate(
        _rows_of_ball(radius_mm, (*spacings_mm.tolist(),), (*reaches.tolist(),))
    ):
        if half:
            run[half:] |= cells[:-half]
            run[:-half] |= cells[half:]
        for start in (rows @ padded.strides[:-1] + reaches[-1]).tolist():
            union[start : start + len(run)] |= run
    return union[margin : margin + len(cells)].reshape(padded.shape)[inner].copy()


@lru_cache(64)
def _rows_of_ball(
    radius_mm: float, spacings_mm: tuple[float, ...], reaches: tuple[int, ...]
) -> list[Indices]:
    """The places (R, D − 1), within that box, of its rows of 1 cell, of 3 cells, and so on."""
    offsets_mm = (np.indices(2 * np.array(reaches) + 1).T - reaches) * spacings_mm
    lengths = (np.linalg.norm(offsets_mm.T, axis=0) <= radius_mm).sum(axis=-1)
    return [np.argwhere(lengths == length) for length in range(1, lengths.max() + 1, 2)]


def eroded(mask: Flags, radius_mm: float, spacing_mm: Spacing) -> Flags:
    """The part of `mask` that is deeper than that radius."""
    return ~dilated(~mask, radius_mm, spacing_mm)


def edge_of(mask: Flags) -> Flags:
    """The cells of `mask` that have a face outside it, or on the array's edge."""
    return mask & dilated(np.pad(~mask, 1, constant_values=True), 1, 1)[(np.s_[1:-1],) * mask.ndim]


def opened(mask: Flags, radius_mm: float, spacing_mm: Spacing) -> Flags:
    """The part of `mask` that a ball of that radius can reach from within."""
    return mask & dilated(eroded(mask, radius_mm, spacing_mm), radius_mm, spacing_mm)


def filled(mask: Flags, across: int | None = None) -> Flags:
    """With its holes. If an axis is given, those of each slice `across` it count."""
    if across == mask.ndim - 1:
        return filled(mask.swapaxes(-2, -1), across - 1).swapaxes(-2, -1)
    air = Pieces.of(~mask, across)
    return ~air.mask_of(air.reach_an_end({it for it in range(mask.ndim) if it != across}))


def flooded(depths: Floats, seeds: Indices, mask: Flags) -> Indices:
    """Share `mask` among the numbered `seeds` by a watershed, which parts them where it is thin."""
    from skimage.segmentation import watershed

    inner = eroded(seeds > 0, 2, 1)  # flooding from the seeds' edges alone takes half the time
    return np.where(inner, seeds, watershed(-depths, seeds, mask=mask & ~inner))


def largest_piece(mask: Flags) -> Flags:
    sizes = (pieces := Pieces.of(mask)).sizes
    return pieces.mask_of(np.arange(len(sizes)) == sizes.argmax()).copy()


def pieces_touching(mask: Flags, seeds: Flags) -> Flags:
    pieces, _ = scipy.ndimage.label(mask)
    return np.isin(pieces, np.unique(pieces[seeds & mask]))


def touches_edge(mask: Flags) -> bool:
    """Whether it reaches the first or last place along any axis of its array."""
    return any(mask.take([0, -1], axis).any() for axis in range(mask.ndim))


def window_around(mask: Flags, margin_mm: float, spacing_mm: Spacing) -> tuple[slice, ...]:
    """The box that holds `mask`, which must not be empty, and a margin."""
    axes = {*range(mask.ndim)}
    spans = (np.flatnonzero(mask.any(axis=(*axes - {axis},))).tolist() for axis in sorted(axes))
    margins = np.ceil(margin_mm / np.broadcast_to(spacing_mm, mask.ndim)).astype(int).tolist()
    return tuple(
        slice(max(each[0] - margin, 0), each[-1] + 1 + margin)
        for each, margin in zip(spans, margins, strict=True)
    )


def cells_of(mask: Flags) -> Indices:
    """(P, D): as `np.argwhere`, but far quicker, and with each coordinate contiguous."""
    return np.array(np.unravel_index(np.flatnonzero(mask), mask.shape)).T


def pixels_of(mask: Flags) -> Floats:
    """(P, 2): as `np.argwhere`, but far quicker, and with each coordinate contiguous."""
    return np.array(np.divmod(np.flatnonzero(mask), mask.shape[1]), float).T


def extents(points: Floats) -> Floats:
    """(D,): the lengths of `points` (P, D) along their principal axes."""
    return np.asarray(np.ptp(principal_axes(points) @ points.T, axis=1))


def principal_axes(points: Floats) -> Floats:
    """(D, D): a row for each direction in which `points` (P, D) spread, the widest first."""
    offsets = points.T - points.T.mean(axis=1, keepdims=True)
    return np.asarray(np.linalg.eigh(offsets @ offsets.T)[1].T[::-1])


def trunk_of(mask: Flags, spacing_mm: Spacing) -> Flags:
    """An animal's head and body, without whatever is thin, in a photograph, a CT or an atlas."""
    return largest_piece(opened(mask, TRUNK_RADIUS_MM, spacing_mm))
