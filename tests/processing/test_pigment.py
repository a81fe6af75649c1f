"""Patches of dark skin in photographs."""

from dataclasses import replace

import numpy as np
import pytest

from processing.photographs.piebald import find_piebald_animals
from processing.photographs.pigment import find_pigment
from processing.view import render_view
from reconstruction import SurfaceLight
from tests.animals import CAMERA, CENTRED, SHAPE, other_skin, outlines

BLACK_COUNTS = 500
BELT_ROWS = slice(130, 182)  # from about 3.6 mm above the middle to 16.3 mm below it


def photographed(reflected):
    """With Lambertian shading, and a belt that reflects that share of what the rest does."""
    for outline in outlines((0, 90, 180, 270)):
        view = render_view(other_skin(), CENTRED, CAMERA, outline.angle_deg, SHAPE)
        scale = np.where(view.silhouette, view.shading, 1)
        scale[BELT_ROWS] *= np.where(view.silhouette[BELT_ROWS], reflected, 1)
        photograph = (outline.photograph - BLACK_COUNTS) * scale + BLACK_COUNTS
        yield replace(outline, photograph=photograph)


def pigment_of(reflected):
    return find_pigment([*photographed(reflected)], other_skin(), CENTRED, BLACK_COUNTS)


def test_shading_and_uneven_light_are_no_pigment():
    assert pigment_of(1.0) is None


def test_a_patch_has_its_place_and_its_darkness():
    pigment = pigment_of(0.25)
    heights_mm = pigment.points_mm[:, 2]
    assert np.median(pigment.darkness[abs(heights_mm + 6) < 7]) == pytest.approx(np.log(4), abs=0.1)
    assert np.quantile(pigment.darkness[abs(heights_mm + 6) > 12], 0.9) < 0.05
    assert 0.2 < pigment.dark_share < 0.45
    assert pigment.passed_share(1) < pigment.passed_share(0) == pytest.approx(0.25, rel=0.1)


def test_light_is_corrected_under_a_patch_alone_and_more_in_the_green():
    pigment, points_mm = pigment_of(0.25), np.array([[0.0, 12, -6], [0, 10, 20]])
    light = SurfaceLight(points_mm, np.ones(2), 0.01)
    cleared = pigment.removed_from({"540-560": light, "610-630": light, "open": light})
    green, red, unfiltered = (each.exitance_nw_per_mm2 for each in cleared.values())
    assert red == pytest.approx([4, 1], rel=0.2)
    assert unfiltered == pytest.approx(red)
    assert np.log(green) == pytest.approx(np.log(red) * (620 / 550) ** 2)
    assert cleared["open"].variance == pytest.approx(0.01 * red**2)


@pytest.mark.parametrize("rows", [slice(0, 110), BELT_ROWS], ids=["one end", "a belt"])
def test_dark_skin_that_reaches_the_edge_stays_in_the_outline(rows):
    (clear,) = outlines((0,))
    mask = clear.silhouette.mask
    coat = 3000.0 * mask
    coat[rows] *= 0.12
    photograph = np.random.default_rng(0).poisson(1000 + coat)
    (found,) = find_piebald_animals(photograph, clear.silhouette.pixel_mm)
    assert (found.mask & mask).sum() > 0.92 * (found.mask | mask).sum()
    assert found.mask[rows].sum() > 0.85 * mask[rows].sum() > 0
    assert np.array_equal(find_piebald_animals(clear.photograph, found.pixel_mm)[0].mask, mask)
