"""A new NIfTI-1 header for a grid.

nibabel could make it, but importing that, and pydicom with it, takes a tenth of a phantom's run.
"""

import struct

import numpy as np
from numpy.typing import DTypeLike
from scipy.spatial.transform import Rotation

from reconstruction.types import Floats

_BYTES, _NO_EXTENSIONS = 348, bytes(4)
_DATATYPES = {"uint8": 2, "float32": 16, "uint16": 512, "uint32": 768, "uint64": 1280}
_SCANNER, _MM = 1, 2  # the codes of the coordinates and their unit
_LONGEST_SIDE = 2**15 - 1


def header_of(shape: tuple[int, ...], affine_mm: Floats, dtype: DTypeLike = np.float32) -> bytes:
    """All that comes before the voxels. A shear, as from a tilted gantry, turns the qform off."""
    if max(shape) > _LONGEST_SIDE:
        raise ValueError(f"it is over {_LONGEST_SIDE:,} voxels long")
    axes_mm, dtype = affine_mm[:3, :3], np.dtype(dtype)
    voxel_mm, handedness = np.linalg.norm(axes_mm, axis=0), np.sign(np.linalg.det(axes_mm))
    if not handedness:
        raise ValueError("its voxels have no volume")
    steps_mm = voxel_mm * [1, 1, handedness]
    turn = Rotation.from_matrix(axes_mm / steps_mm)
    has_qform = np.allclose(turn.as_matrix() * steps_mm, axes_mm, atol=1e-4)
    header = bytearray(_BYTES)
    for offset, layout, values in (
        (0, "i", [_BYTES]),  # sizeof_hdr
        (40, "8h", [3, *shape, 1, 1, 1, 1]),  # dim
        (70, "2h", [_DATATYPES[dtype.name], 8 * dtype.itemsize]),  # datatype, bitpix
        (76, "8f", [handedness, *voxel_mm, 1, 1, 1, 1]),  # pixdim
        (108, "2f", [_BYTES + len(_NO_EXTENSIONS), 1]),  # vox_offset, scl_slope
        (123, "B", [_MM]),  # xyzt_units
        (252, "2h", [_SCANNER * has_qform, _SCANNER]),  # qform_code, sform_code
        (256, "6f", [*turn.as_quat(canonical=True)[:3], *affine_mm[:3, 3]]),  # quatern, qoffset
        (280, "12f", affine_mm[:3].ravel()),  # srow
        (344, "4s", [b"n+1"]),  # magic
    ):
        struct.pack_into(f"<{layout}", header, offset, *values)
    return bytes(header) + _NO_EXTENSIONS
