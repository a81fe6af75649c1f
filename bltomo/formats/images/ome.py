"""What an OME-TIFF's description says of its planes."""

import re
from bisect import bisect_right
from collections.abc import Iterator
from typing import TYPE_CHECKING

from bltomo.formats.images.stack import stated_count, stated_exposure_s

if TYPE_CHECKING:
    from xml.etree.ElementTree import Element

_PER_SECOND = {"s": 1.0, "ms": 1e3, "µs": 1e6, "μs": 1e6, "us": 1e6, "min": 1 / 60}


def pixel_sets(description: str | None) -> list["Element"]:
    """The description's `Pixels` elements, of which each image has one."""
    if not description:
        return []
    from defusedxml.ElementTree import fromstring

    return fromstring(description).findall(".//{*}Pixels")


def exposures_s(description: str | None, name: str, frames: int) -> list[float | None]:
    """The exposure of each page, or one for all, or none if planes cannot be matched to pages.

    In a set of files, each describes the planes of them all. `name` is this file's name.
    """
    sets = pixel_sets(description)
    uuid = re.search(r"""<(?:\w+:)?OME\b[^>]*\bUUID=["']([^"']+)""", description or "")
    listed = {(it.text or "").strip() for pixels in sets for it in pixels.findall(".//{*}UUID")}
    own = uuid[1] if uuid and uuid[1] in listed else name  # a file may have been renamed
    planes = [pair for pixels in sets for pair in _own_planes(pixels, own)]
    if not planes:
        planes = [(0, plane) for pixels in sets for plane in pixels.findall("{*}Plane")]
    stated = [
        stated_exposure_s(plane.get("ExposureTime"), per_s)
        if (per_s := _PER_SECOND.get(plane.get("ExposureTimeUnit", "s")))
        else None
        for _, plane in sorted(planes, key=lambda pair: pair[0])
    ]
    return stated if len(stated) == frames else stated[:1] if len(set(stated)) == 1 else []


def integrated(description: str | None) -> int:
    """How many exposures each plane averages."""
    return max(
        (
            stated_count(settings.get("Integration"))
            for pixels in pixel_sets(description)
            for settings in pixels.findall("{*}Channel/{*}DetectorSettings")
        ),
        default=1,
    )


def _own_planes(pixels: "Element", own: str) -> Iterator[tuple[int, "Element"]]:
    """Yield the page and the element of each plane in the file whose UUID or name is `own`."""
    axes = pixels.get("DimensionOrder", "XYZCT")[:1:-1]  # the slowest first

    def number(element: "Element", prefix: str) -> int:
        found = 0
        for axis in axes:
            found = found * int(pixels.get(f"Size{axis}", 1)) + int(element.get(prefix + axis, 0))
        return found

    blocks = sorted(pixels.findall("{*}TiffData"), key=lambda block: number(block, "First"))
    firsts = [number(block, "First") for block in blocks]
    for plane in sorted(pixels.findall("{*}Plane"), key=lambda plane: number(plane, "The")):
        if (index := bisect_right(firsts, number(plane, "The")) - 1) < 0:
            yield 0, plane
            continue
        file = blocks[index].find("{*}UUID")
        if file is None or own in ((file.text or "").strip(), file.get("FileName")):
            page = blocks[index].get("IFD")
            yield (int(page) + number(plane, "The") - firsts[index] if page else 0), plane
