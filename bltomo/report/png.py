"""Write a PNG file. Pillow tries five filters on every row, and takes twice as long."""

import struct
import zlib
from collections.abc import Iterator

import numpy as np
from PIL import Image

_SIGNATURE = b"\x89PNG\r\n\x1a\n"
_BITS, _RGB, _FILTER_UP, _PER_METRE = 8, 2, 2, 1
_M_PER_IN = 0.0254
_ROWS_AT_ONCE = 64


def png_of(image: Image.Image, dpi: float | None = None) -> bytes:
    """The content of the file, in colour and with no transparency."""
    chunks = [_chunk(b"IHDR", struct.pack(">2I5B", *image.size, _BITS, _RGB, 0, 0, 0))]
    if dpi:
        per_m = round(dpi / _M_PER_IN)
        chunks.append(_chunk(b"pHYs", struct.pack(">2IB", per_m, per_m, _PER_METRE)))
    chunks += _chunk(b"IDAT", b"".join(_compressed(image))), _chunk(b"IEND", b"")
    return b"".join([_SIGNATURE, *chunks])


def _compressed(image: Image.Image) -> Iterator[bytes]:
    """Each row less the one above it, a strip at a time, because a figure can be 13 megapixels."""
    packer = zlib.compressobj(1)
    for top in range(0, image.height, _ROWS_AT_ONCE):
        # Above the first row, Pillow gives black, which is also what PNG assumes.
        strip = image.crop((0, top - 1, image.width, min(top + _ROWS_AT_ONCE, image.height)))
        rows = np.asarray(strip.convert("RGB")).reshape(strip.height, -1)
        filtered = np.full((len(rows) - 1, 1 + rows.shape[1]), _FILTER_UP, np.uint8)
        np.subtract(rows[1:], rows[:-1], out=filtered[:, 1:])
        yield packer.compress(filtered.data)
    yield packer.flush()


def _chunk(kind: bytes, content: bytes) -> bytes:
    checksum = zlib.crc32(content, zlib.crc32(kind))
    return struct.pack(">I", len(content)) + kind + content + struct.pack(">I", checksum)
