"""Our PNG files, as Pillow reads them."""

import io

import numpy as np
import pytest
from PIL import Image

from bltomo.report.png import png_of


@pytest.mark.parametrize("shape", [(1, 1, 3), (130, 5, 3), (4, 9)])
def test_every_pixel_and_the_resolution_are_kept(shape):
    image = Image.fromarray(np.random.default_rng(0).integers(0, 256, shape, np.uint8))
    Image.open(io.BytesIO(content := png_of(image, 450))).verify()
    read = Image.open(io.BytesIO(content))
    assert np.array_equal(read, image.convert("RGB"))
    assert read.info["dpi"] == pytest.approx((450, 450), abs=0.02)
