"""FITS: the first image in the file, or its cube of frames."""

import gzip
import math
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any
from warnings import catch_warnings

import numpy as np

from bltomo.errors import InputError, decoding
from bltomo.formats.images.stack import Stack, stated_count, stated_exposure_s
from bltomo.formats.limits import require_within
from reconstruction.types import Caution

_EXPOSURE_KEYS = ("EXPTIME", "EXPOSURE")
_SUMMED_KEYS = ("NUMACC", "NCOADDS", "NCOADD", "COADDS")
_COMBINED_KEYS = ("NCOMBINE", "STACKCNT", "SNAPSHOT")
_METHOD_KEYS = ("COMBTYPE", "COMBINE", "COMBINET", "COMBMETH")
_KEYS = (
    "BITPIX",
    "ROWORDER",
    "ACQMODE",
    *_EXPOSURE_KEYS,
    *_SUMMED_KEYS,
    *_COMBINED_KEYS,
    *_METHOD_KEYS,
)
_BYTES_AT_ONCE = 2**22


def open_fits(path: Path) -> Stack:
    """The first row stored is the top one, unless ROWORDER says BOTTOM-UP."""
    is_gzipped = _is_gzipped(path)
    with _opened(path) as (image, header):
        *leading, rows, columns = image.shape
        place = image.fileinfo()
        pixel_bytes = math.prod(image.shape) * abs(header["BITPIX"]) // 8
        end = place["datLoc"] + min(place["datSpan"], pixel_bytes)
        if not is_gzipped and end > path.stat().st_size:
            raise InputError(f"{path} is cut short. Copy it again.")
        exposure = next((header[key] for key in _EXPOSURE_KEYS if key in header), None)
        others = Caution(
            "file",
            f"{path.name} holds {header['images']} images, and only the first is read.",
            kind=f"{header['images']} images",
            image=path.name,
        )
        summed, warnings = _summed(path, header)
        warnings += () if _states_its_row_order(header) else (_unordered(path),)
        return Stack(
            path,
            "FITS",
            math.prod(leading),
            (rows, columns),
            partial(_decode, path),
            [stated_exposure_s(exposure)],
            (others, *warnings) if header["images"] > 1 else warnings,
            summed,
        )


def _states_its_row_order(header: dict[str, Any]) -> bool:
    return str(header.get("ROWORDER")).upper() in ("TOP-DOWN", "BOTTOM-UP")


def _unordered(path: Path) -> Caution:
    """Cameras mostly store the top row first, and astronomers' programs the bottom one."""
    return Caution(
        "orientation",
        f"{path.name} has no ROWORDER, so its first row was taken as the top. If it is the bottom, "
        "the image is mirrored, and so are the sources. Check that once, with an object that is "
        "not symmetric.",
        kind="no ROWORDER",
        image=path.name,
    )


def _is_gzipped(path: Path) -> bool:
    """Whether the file is gzipped. This limits its unpacked size, which astropy does not."""
    with decoding(path, "a FITS image"), path.open("rb") as file:
        if file.read(2) != b"\x1f\x8b":
            return False
        with gzip.open(path) as unpacked:
            while unpacked.read(_BYTES_AT_ONCE):
                require_within(path, unpacked.tell(), "bytes when unpacked")
    return True


def _summed(path: Path, header: dict[str, Any]) -> tuple[int, tuple[Caution, ...]]:
    """How many exposures each frame sums. FITS has no standard for it, so a warning says so."""
    counts = {key: stated_count(header.get(key)) for key in (*_SUMMED_KEYS, *_COMBINED_KEYS)}
    if str(header.get("ACQMODE")).casefold().startswith("single"):  # Andor keeps the last count
        counts["NUMACC"] = 1
    if (key := next((key for key, count in counts.items() if count > 1), None)) is None:
        return 1, ()
    method = next((str(header[it]).casefold() for it in _METHOD_KEYS if it in header), "")
    is_sum = method.startswith(("sum", "add")) if method else key in _SUMMED_KEYS
    warning = Caution(
        "exposure",
        f"{path.name} combines {counts[key]} exposures, as its {key} says. It was taken to hold "
        f"their {'sum' if is_sum else 'mean'}, and its exposure time to be that of one. If that is "
        f"not so, powers are wrong by a factor of {counts[key]}.",
        kind=f"{key} of {counts[key]}, {is_sum}",
        image=path.name,
    )
    return counts[key] if is_sum else 1, (warning,)


@contextmanager
def _opened(path: Path) -> Iterator[tuple[Any, dict[str, Any]]]:
    """Yield the first image, and the file's header values overridden by the image's own."""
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
        headers = file[0].header, images[0].header
        values = {key: header[key] for header in headers for key in _KEYS if key in header}
        yield images[0], values | {"images": len(images)}


def _decode(path: Path, frame: int) -> np.ndarray:
    with _opened(path) as (image, header):
        place = map(int, np.unravel_index(frame, image.shape[:-2]))
        pixels = np.array(image.section[*place, :, :])
        return pixels[::-1] if str(header.get("ROWORDER")).upper() == "BOTTOM-UP" else pixels
