"""A z-buffer: which triangle each pixel's centre sees first, and where."""

from dataclasses import dataclass

import numpy as np

from calibration.types import Floats
from reconstruction.types import Flags, Indices

_TESTS_PER_BLOCK = 100_000


@dataclass(frozen=True, eq=False)
class Hits:
    """Flat `pixel` indices (H,), with `triangle`, `depth_mm` and barycentric `weights` (H, 3)."""

    pixel: Indices
    triangle: Indices
    depth_mm: Floats
    weights: Floats


def rasterise(corners_px: Floats, depths_mm: Floats, shape: tuple[int, int]) -> Hits:
    """Draw triangles with `corners_px` (F, 3, column and row) and positive `depths_mm` (F, 3)."""
    last_px = np.array(shape[::-1]) - 1
    low = np.clip(np.ceil(corners_px.min(axis=1)), 0, last_px + 1).astype(int)
    high = np.clip(np.floor(corners_px.max(axis=1)), -1, last_px).astype(int)
    box = np.maximum(high - low + 1, 0)

    block_of = np.cumsum(box.prod(axis=1)) // _TESTS_PER_BLOCK
    blocks = np.split(np.arange(len(box)), np.flatnonzero(np.diff(block_of)) + 1)
    covered = [_cover(block, corners_px, low, box, shape[1]) for block in blocks]
    pixel, triangle, on_screen = map(np.concatenate, zip(*covered, strict=True))

    # What varies linearly across the screen is 1 / depth.
    over_depth = on_screen / depths_mm[triangle]
    depth_mm = 1 / over_depth.sum(axis=1)
    nearest_mm, owner = np.full(shape[0] * shape[1], np.inf), np.full(shape[0] * shape[1], -1)
    np.minimum.at(nearest_mm, pixel, depth_mm)
    in_front = np.flatnonzero(depth_mm == nearest_mm[pixel])[::-1]
    owner[pixel[in_front]] = in_front
    first = owner[owner >= 0]
    weights = over_depth[first] * depth_mm[first, None]
    return Hits(pixel[first], triangle[first], depth_mm[first], weights)


def enclosed(starts_px: Floats, ends_px: Floats, shape: tuple[int, ...]) -> Flags:
    """(rows, columns): the pixels that closed chains of edges (E, column and row) wind around."""
    first, last = (np.ceil(it[:, 1]).clip(0, shape[0]).astype(int) for it in (starts_px, ends_px))
    counts = abs(last - first)
    edge = np.repeat(np.arange(len(counts)), counts)
    row = np.arange(len(edge)) + (np.minimum(first, last) - counts.cumsum() + counts)[edge]
    (x, y), (across, down) = starts_px[edge].T, (ends_px - starts_px)[edge].T
    column = np.ceil(x + (row - y) * across / down).clip(0, shape[1]).astype(int)
    crossings = np.zeros((shape[0], shape[1] + 1), np.int8)
    np.add.at(crossings, (row, column), np.sign(down).astype(np.int8))
    return np.asarray(crossings.cumsum(axis=1, dtype=np.int8)[:, :-1] != 0)


def _cover(
    block: Indices, corners_px: Floats, low: Indices, box: Indices, columns: int
) -> tuple[Indices, Indices, Floats]:
    """Test every pixel in each triangle's bounding box, and keep those inside."""
    tests = box[block].prod(axis=1)
    triangle = np.repeat(block, tests)
    within_box = np.arange(tests.sum()) - np.repeat(np.cumsum(tests) - tests, tests)
    down, across = np.divmod(within_box, box[triangle, 0])
    column, row = low[triangle, 0] + across, low[triangle, 1] + down

    # Each barycentric weight is a plane over the screen.
    x, y = (corners_px[block] - low[block, None]).transpose(2, 0, 1)
    x1, x2, y1, y2 = (np.roll(each, -by, axis=1) for each in (x, y) for by in (1, 2))
    planes = np.array([x1 * y2 - x2 * y1, y1 - y2, x2 - x1])
    whole = planes[0].sum(axis=1, keepdims=True)
    planes = np.divide(planes, whole, out=np.full_like(planes, -1), where=whole != 0)
    at_corner, per_column, per_row = np.repeat(planes, tests, axis=1)
    weights = at_corner + per_column * across[:, None] + per_row * down[:, None]
    inside = np.minimum(np.minimum(*weights.T[:2]), weights[:, 2]) >= -1e-9
    return (row * columns + column)[inside], triangle[inside], weights[inside]
