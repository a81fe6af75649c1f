"""TIFF, with what OME and ImageJ say of its pages."""

import logging
import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from bltomo.errors import InputError, decoding
from bltomo.formats.images.stack import Stack, stated_exposure_s
from bltomo.formats.limits import require_within

if TYPE_CHECKING:
    from tifffile import TiffFile

TIFF_SUFFIXES = (".tif", ".tiff", ".btf")
_PER_SECOND = {"s": 1.0, "ms": 1e3, "µs": 1e6, "μs": 1e6, "us": 1e6, "min": 1 / 60}
_LOST_PAGES = re.compile("invalid page offset|corrupted tag list|invalid offset to first page")


def open_tiff(path: Path) -> Stack:
    """Its frames are its own pages, in order, without any thumbnail."""
    with opened(path) as file:
        require_within(path, len(file.pages), "frames")
        first, pages = file.pages.first, []
        if first.samplesperpixel > 1 or first.imagedepth > 1:
            raise InputError(
                f"{path} holds {first.dtype} of shape {first.shape}. Save grey images, one a page."
            )
        for index, page in enumerate(file.pages):
            if max(np.add(page.dataoffsets, page.databytecounts)) > file.filehandle.size:
                raise InputError(f"{path} is cut short, within page {index + 1}. Copy it again.")
            if not all(page.databytecounts):
                raise InputError(f"{path} is damaged: part of page {index + 1} is missing.")
            pages += [index] * (page.shape == first.shape)
        if (promised := (file.imagej_metadata or {}).get("images", 1)) > len(pages):
            raise InputError(f"{path} should hold {promised} pages, but has {len(pages)}.")
        exposures_s = {
            stated_exposure_s(plane.get("ExposureTime"), _PER_SECOND[unit])
            for plane in ome_elements(file, "Plane")
            if (unit := plane.get("ExposureTimeUnit", "s")) in _PER_SECOND
        }
        return Stack(
            path,
            "OME-TIFF" if file.is_ome else "TIFF",
            len(pages),
            (first.imagelength, first.imagewidth),
            partial(_decode, path, pages),
            exposures_s.pop() if len(exposures_s) == 1 else None,
        )


def ome_elements(file: "TiffFile", tag: str) -> list[dict[str, str]]:
    """The attributes of each element of that name."""
    if not file.ome_metadata:
        return []
    from defusedxml.ElementTree import fromstring

    return [each.attrib for each in fromstring(file.ome_metadata).iterfind(f".//{{*}}{tag}")]


@contextmanager
def opened(path: Path) -> Iterator["TiffFile"]:
    """tifffile only logs a break in the chain of pages, and goes on with those that it has."""
    import tifffile

    thread, complaints = threading.get_ident(), list[str]()

    def overhear(record: logging.LogRecord) -> bool:
        complaints.extend([record.getMessage()] * (record.thread == thread))
        return record.thread != thread

    tifffile.logger().addFilter(overhear)
    try:
        with decoding(path, "a TIFF image"), tifffile.TiffFile(path) as file:
            yield file
    finally:
        tifffile.logger().removeFilter(overhear)
    if any(map(_LOST_PAGES.search, complaints)):
        raise InputError(f"{path} is cut short or damaged: some of its pages are missing.")


def page_pixels(file: "TiffFile", path: Path, page: int) -> np.ndarray:
    import tifffile

    # tifffile needs a large extra package for LZW, which many programs write by default.
    if file.pages.first.compression != tifffile.COMPRESSION.LZW:
        return file.pages[page].asarray()
    from PIL import Image

    with Image.open(path) as image:
        image.seek(page)
        return np.array(image)


def _decode(path: Path, pages: list[int], frame: int) -> np.ndarray:
    with opened(path) as file:
        return page_pixels(file, path, pages[frame])
