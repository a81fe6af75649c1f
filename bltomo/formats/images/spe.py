"""Princeton Instruments' SPE, versions 2 and 3.

This reader is ours because imageio's ignores the time stamps that LightField stores between frames,
which shifts every frame after the first.
"""

import struct
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from bltomo.errors import InputError, decoding
from bltomo.formats.images.stack import Stack, stated_exposure_s
from bltomo.formats.limits import require_within

_HEADER_BYTES = 4100
_FIELDS = {
    "exposure_s": (10, "f"),
    "columns": (42, "H"),
    "pixel_type": (108, "h"),
    "background subtraction": (150, "h"),
    "rows": (656, "H"),
    "footer": (678, "Q"),
    "a flat field": (706, "h"),
    "frames": (1446, "i"),
    "regions": (1510, "h"),
    "version": (1992, "f"),
}
_PIXEL_TYPES = {0: "<f4", 1: "<i4", 2: "<i2", 3: "<u2", 5: "<f8", 6: "u1", 8: "<u4"}
_PIXEL_FORMATS = {
    "MonochromeUnsigned16": "<u2",
    "MonochromeUnsigned32": "<u4",
    "MonochromeFloating32": "<f4",
}


@dataclass(frozen=True)
class _Layout:
    frames: int
    shape: tuple[int, int]
    pixel_type: str
    stride_bytes: int
    regions: int
    exposure_s: float | None
    corrections: list[str]

    @property
    def frame_bytes(self) -> int:
        return self.shape[0] * self.shape[1] * np.dtype(self.pixel_type).itemsize


def open_spe(path: Path) -> Stack:
    size_bytes = path.stat().st_size
    with decoding(path, "an SPE image"), path.open("rb") as file:
        if len(start := file.read(_HEADER_BYTES)) < _HEADER_BYTES:
            raise InputError(f"{path} is cut short: it has no whole SPE header. Copy it again.")
        header = {
            key: struct.unpack_from(f"<{t}", start, at)[0] for key, (at, t) in _FIELDS.items()
        }
        # Old programs leave the version at zero.
        if is_new := header["version"] >= 3:
            if not _HEADER_BYTES <= header["footer"] < size_bytes:
                raise InputError(
                    f"{path} is cut short: its SPE 3 footer is missing. Copy it again."
                )
            require_within(path, size_bytes - header["footer"], "bytes of text")
            file.seek(header["footer"])
            layout, end = _from_footer(file.read()), header["footer"]
        else:
            layout, end = _from_header(header), size_bytes

    if layout.regions > 1:
        raise InputError(f"{path} has {layout.regions} regions of interest. Record or export one.")
    if layout.stride_bytes < layout.frame_bytes or (
        layout.frames * layout.stride_bytes != end - _HEADER_BYTES
    ):
        raise InputError(
            f"{path} is cut short or damaged: {layout.frames} frames of {layout.shape[0]} × "
            f"{layout.shape[1]} do not fill its {end - _HEADER_BYTES:,} bytes of pixels."
        )
    warnings = [
        f"{path.name} has had {done} applied. Give raw counts." for done in layout.corrections
    ]
    name, decode = "SPE 3" if is_new else "SPE 2", partial(_decode, path, layout)
    return Stack(path, name, layout.frames, layout.shape, decode, [layout.exposure_s], (*warnings,))


def _from_header(header: dict[str, int]) -> _Layout:
    if (pixel_type := _PIXEL_TYPES.get(header["pixel_type"])) is None:
        raise ValueError(f"its pixel type, {header['pixel_type']}, is not known")
    shape = header["rows"], header["columns"]
    return _Layout(
        header["frames"],
        shape,
        pixel_type,
        shape[0] * shape[1] * np.dtype(pixel_type).itemsize,
        header["regions"],
        stated_exposure_s(header["exposure_s"]),
        [name for name in ("background subtraction", "a flat field") if header[name] == 1],
    )


def _from_footer(footer: bytes) -> _Layout:
    """The footer also names people and folders, so only numbers are taken from it."""
    from defusedxml.ElementTree import fromstring

    root = fromstring(footer.rstrip(b"\0"))
    frame = root.find("{*}DataFormat/{*}DataBlock")
    if frame is None or not (regions := frame.findall("{*}DataBlock")):
        raise ValueError("its footer describes no frames")
    if (pixel_type := _PIXEL_FORMATS.get(frame.attrib["pixelFormat"])) is None:
        raise ValueError("its pixel format is not known")
    steps = {
        "BackgroundCorrection": "background subtraction",
        "FlatfieldCorrection": "a flat field",
    }
    return _Layout(
        int(frame.attrib["count"]),
        (int(regions[0].attrib["height"]), int(regions[0].attrib["width"])),
        pixel_type,
        int(frame.attrib["stride"]),
        len(regions),
        stated_exposure_s(root.findtext(".//{*}ShutterTiming/{*}ExposureTime"), per_s=1e3),
        [
            name
            for tag, name in steps.items()
            if root.findtext(f".//{{*}}{tag}/{{*}}Enabled") == "True"
        ],
    )


def _decode(path: Path, layout: _Layout, frame: int) -> np.ndarray:
    offset = _HEADER_BYTES + frame * layout.stride_bytes
    return np.fromfile(path, layout.pixel_type, layout.shape[0] * layout.shape[1], offset=offset)
