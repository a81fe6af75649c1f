"""Our quick filters and morphology give what SciPy's do."""

import numpy as np
import pytest
from scipy import ndimage

from reconstruction.anatomy.ct.levels import block_means
from reconstruction.geometry import morphology
from reconstruction.geometry.filters import blurred, median_of_nine
from reconstruction.geometry.interpolation import trilinear

SHAPES = (1, 9), (150, 70), (5, 80, 3), (20, 17, 131)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("mode", ["reflect", "constant"])
@pytest.mark.parametrize("sd", [0.1, 0.7, 9.0])
def test_a_blur_is_scipys(shape, mode, sd):
    values, sds = np.random.default_rng(0).normal(size=shape), sd * np.linspace(1, 2, len(shape))
    expected = ndimage.gaussian_filter(values, sds, mode=mode)
    assert abs(blurred(values, sds, mode) - expected).max() < 1e-5


@pytest.mark.parametrize("shape", SHAPES[:2])
def test_a_median_is_scipys(shape):
    image = np.random.default_rng(0).integers(20, size=shape)
    assert (median_of_nine(image) == ndimage.median_filter(image, 3)).all()


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("radius_mm", [0.0, 0.5, 1.3, 7.0])
def test_a_dilation_holds_what_lies_within_its_radius(shape, radius_mm):
    mask, spacing_mm = np.random.default_rng(0).random(shape) < 0.002, [0.5, 0.3, 0.4][: len(shape)]
    mask.flat[-1] = True
    gaps_mm = ndimage.distance_transform_edt(~mask, spacing_mm)
    assert abs(morphology.depth_mm(~mask, np.array(spacing_mm)) - gaps_mm).max() < 1e-12
    assert (
        (gaps_mm <= radius_mm) == morphology.dilated(mask.T, radius_mm, spacing_mm[::-1]).T
    ).all()


def blobs(shape, share):
    smooth = ndimage.gaussian_filter(np.random.default_rng(1).normal(size=shape), 1)
    return smooth > np.quantile(smooth, 1 - share)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("reach_mm", [0.2, 1.1, 40.0])
def test_a_depth_within_reach_is_scipys(shape, reach_mm):
    mask, spacing_mm = blobs(shape, 0.9), np.array([0.5, 0.3, 0.4][: len(shape)])
    expected = ndimage.distance_transform_edt(mask, spacing_mm).clip(max=reach_mm)
    assert abs(morphology.depth_within_mm(mask, spacing_mm, reach_mm) - expected).max() < 1e-5


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("share", [0, 0.1, 0.5, 0.9, 1])
def test_pieces_and_holes_are_scipys(shape, share):
    mask = blobs(shape, share) | (share == 1)
    pieces, _ = ndimage.label(mask)
    largest = mask & (pieces == np.bincount(pieces[mask], minlength=1).argmax())
    assert (morphology.largest_piece(mask) == largest).all()
    assert (morphology.filled(mask) == ndimage.binary_fill_holes(mask)).all()
    for axis in range(mask.ndim):
        slices = [*map(ndimage.binary_fill_holes, np.moveaxis(mask, axis, 0))]
        assert (morphology.filled(mask, axis) == np.stack(slices, axis)).all()


@pytest.mark.parametrize("shape", [(5, 8, 3), (1, 4, 2), (3, 1, 1)])
def test_an_interpolation_is_scipys_also_beyond_the_edge(shape):
    random = np.random.default_rng(0)
    volumes, indices = random.normal(size=(2, *shape)), random.uniform(-2, 9, (3, 500))
    expected = [ndimage.map_coordinates(it, indices, order=1, mode="nearest") for it in volumes]
    assert abs(trilinear(volumes, indices) - expected).max() < 1e-12


@pytest.mark.parametrize("order", ["C", "F"])
def test_the_last_block_of_a_mean_may_be_short_and_nan_is_the_lowest_value(order):
    values, steps = np.random.default_rng(0).random((35, 7, 2)), np.array([2, 3, 4])
    values[3, 4, 1] = np.nan
    means = block_means(values.copy(order), steps)
    values[3, 4, 1] = np.nanmin(values)
    assert means.shape == (18, 3, 1)
    for first in np.ndindex(means.shape):
        block = values[tuple(map(slice, steps * first, steps * first + steps))]
        assert means[first] == pytest.approx(block.mean(), rel=1e-5)
