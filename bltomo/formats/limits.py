"""Limits on the size of inputs. Each is far above real use, and is checked before allocating."""

from acquisition.plans.plan import MOST_FRAMES, MOST_PIXELS
from bltomo.errors import InputError
from reconstruction.geometry.mesh import MOST_NODES
from reconstruction.geometry.voxels import MOST_VOXELS

LIMITS = {
    "nodes": MOST_NODES,
    "elements": 20_000_000,
    "triangles": 2 * MOST_NODES,
    "voxels": MOST_VOXELS,
    "pixels in a frame": MOST_PIXELS,
    "frames": MOST_FRAMES,
    "pixels in all the darks": 2_000_000_000,
    "bytes in a calibration": 4_000_000_000,
    "bytes in a mesh or surface": 2_000_000_000,
    "bytes of text": 500_000_000,
    "bytes of settings": 2_000_000,
    "rows": 10_000_000,
    "cells": 50_000_000,
    "rows in a list": 200_000,
    "cells in a list": 5_000_000,
    "cells in a workbook": 5_000_000,
    "bytes of styles": 20_000_000,
    "bytes when unpacked": 1_000_000_000,
    "as a node's number": 20_000_000,
}


def require_within(source: object, count: int, of: str) -> None:
    if count > LIMITS[of]:
        raise InputError(
            f"{source} has {count:,} {of}, and the limit is {LIMITS[of]:,}. It may be damaged. "
            "If it is not, crop, bin or split it."
        )
