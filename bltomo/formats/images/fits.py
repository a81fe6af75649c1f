"""FITS: the first image in the file, or its cube of frames."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any
from warnings import catch_warnings

import numpy as np

from bltomo.errors import InputError, decoding
from bltomo.formats.images.stack import Stack, stated_exposure_s

_EXPOSURE_KEYS = ("EXPTIME", "EXPOSURE")


def open_fits(path: Path) -> Stack:
    """The first row stored is the top one, unless ROWORDER says BOTTOM-UP."""
    with _opened(path) as (image, header):
        *leading, rows, columns = image.shape
        place, is_packed = image.fileinfo(), path.suffix.casefold() == ".gz"
        pixel_bytes = math.prod(image.shape) * abs(header["BITPIX"]) // 8
        if (
            not is_packed
            and place["datLoc"] + min(place["datSpan"], pixel_bytes) > path.stat().st_size
        ):
            raise InputError(f"{path} is cut short. Copy it again.")
        exposure = next((header[key] for key in _EXPOSURE_KEYS if key in header), None)
        others = f"{path.name} holds {header['images']} images, and only the first is read."
        return Stack(
            path,
            "FITS",
            math.prod(leading),
            (rows, columns),
            partial(_decode, path),
            [stated_exposure_s(exposure)],
            (others,) * (header["images"] > 1),
        )


@contextmanager
def _opened(path: Path) -> Iterator[tuple[Any, dict[str, Any]]]:
    """The first image, and its header's values over those of the file's."""
    from astropy.io import fits

    # Cameras' headers often bend the standard, and astropy warns of each card.
    with (
        decoding(path, "a FITS image"),
        catch_warnings(action="ignore"),
        path.open("rb") as stream,
        fits.open(stream, memmap=False) as file,
    ):
        if not (images := [each for each in file if each.is_image and len(each.shape) >= 2]):
            raise InputError(f"{path} holds no image of two or more axes.")
        keys, headers = ("BITPIX", "ROWORDER", *_EXPOSURE_KEYS), (file[0].header, images[0].header)
        values = {key: header[key] for header in headers for key in keys if key in header}
        yield images[0], values | {"images": len(images)}


def _decode(path: Path, frame: int) -> np.ndarray:
    with _opened(path) as (image, header):
        place = map(int, np.unravel_index(frame, image.shape[:-2]))
        pixels = np.array(image.section[*place, :, :])
        return pixels[::-1] if str(header.get("ROWORDER")).upper() == "BOTTOM-UP" else pixels
