"""Our quick filters and morphology give what SciPy's do."""

import numpy as np
import pytest
from scipy import ndimage

from reconstruction.geometry import morphology
from reconstruction.geometry.filters import blurred, median_of_nine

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
