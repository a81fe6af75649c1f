"""Write a PNG file. Pillow tries five filters on every row, and takes twice as long."""

import struct
import zlib

import numpy as np
from PIL import Image

_SIGNATURE = b"\x89PNG\r\n\x1a\n"
_BITS, _RGB, _FILTER_UP, _PER_METRE = 8, 2, 2, 1
_M_PER_IN = 0.0254


def png_of(image: Image.Image, dpi: float | None = None) -> bytes:
    """The content of the file, in colour and with no transparency."""
    rows = np.asarray(image if image.mode == "RGB" else image.convert("RGB")).reshape(
        image.height, -1
    )
    filtered = np.empty((len(rows), 1 + rows.shape[1]), np.uint8)
    filtered[:, 0], filtered[0, 1:] = _FILTER_UP, rows[0]
    np.subtract(rows[1:], rows[:-1], out=filtered[1:, 1:])
    chunks = [_chunk(b"IHDR", struct.pack(">2I5B", *image.size, _BITS, _RGB, 0, 0, 0))]
    if dpi:
        per_m = round(dpi / _M_PER_IN)
        chunks.append(_chunk(b"pHYs", struct.pack(">2IB", per_m, per_m, _PER_METRE)))
    chunks += _chunk(b"IDAT", zlib.compress(filtered.data, 1)), _chunk(b"IEND", b"")
    return b"".join([_SIGNATURE, *chunks])


def _chunk(kind: bytes, content: bytes) -> bytes:
    checksum = zlib.crc32(content, zlib.crc32(kind))
    return struct.pack(">I", len(content)) + kind + content + struct.pack(">I", checksum)
