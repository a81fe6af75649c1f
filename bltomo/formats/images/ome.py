"""What an OME-TIFF's description says of its planes."""

from typing import TYPE_CHECKING

from bltomo.formats.images.stack import stated_exposure_s

if TYPE_CHECKING:
    from xml.etree.ElementTree import Element

_PER_SECOND = {"s": 1.0, "ms": 1e3, "µs": 1e6, "μs": 1e6, "us": 1e6, "min": 1 / 60}


def pixel_sets(description: str | None) -> list["Element"]:
    """One for each image."""
    if not description:
        return []
    from defusedxml.ElementTree import fromstring

    return fromstring(description).findall(".//{*}Pixels")


def exposures_s(description: str | None, frames: int) -> list[float | None]:
    """Of each page; or one for them all; or none, if the planes cannot be matched to the pages."""
    planes = [plane for pixels in pixel_sets(description) for plane in _in_page_order(pixels)]
    stated = [
        stated_exposure_s(plane.get("ExposureTime"), per_s)
        if (per_s := _PER_SECOND.get(plane.get("ExposureTimeUnit", "s")))
        else None
        for plane in planes
    ]
    return stated if len(stated) == frames else stated[:1] if len(set(stated)) == 1 else []


def _in_page_order(pixels: "Element") -> list["Element"]:
    slowest_first = pixels.get("DimensionOrder", "XYZCT")[:1:-1]

    def place(element: "Element", prefix: str) -> tuple[int, ...]:
        return tuple(int(element.get(f"{prefix}{axis}", 0)) for axis in slowest_first)

    planes = sorted(pixels.findall("{*}Plane"), key=lambda plane: place(plane, "The"))
    pages = {
        place(each, "First"): int(each.get("IFD", 0)) for each in pixels.findall("{*}TiffData")
    }
    if all(place(plane, "The") in pages for plane in planes):  # each names its own page
        planes.sort(key=lambda plane: pages[place(plane, "The")])
    return planes
