"""What the formats that SimpleITK reads have in common."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from bltomo.formats.limits import require_within
from reconstruction.types import Floats

LPS_TO_RAS = np.diag([-1.0, -1, 1, 1])


def opened(path: Path, image_io: str) -> Any:
    """A reader that has read the file's header, and none of its voxels."""
    import SimpleITK as sitk  # noqa: N813

    sitk.ProcessObject.GlobalWarningDisplayOff()
    reader = sitk.ImageFileReader()
    reader.SetImageIO(image_io)
    reader.SetFileName(str(path))
    reader.ReadImageInformation()
    require_within(path, math.prod(reader.GetSize()) * reader.GetNumberOfComponents(), "voxels")
    return reader


def values_of(reader: Any) -> np.ndarray:
    """The voxels, indexed (x, y, z), or (layer, x, y, z) if each voxel has several values."""
    import SimpleITK as sitk  # noqa: N813

    try:
        return np.asarray(sitk.GetArrayFromImage(reader.Execute()).T)
    except RuntimeError as error:
        raise MemoryError if "allocate" in str(error) else error from None


def affine_lps_mm(reader: Any) -> Floats:
    """(4, 4): from indices to ITK's and DICOM's coordinates, whose x and y are NIfTI's reversed."""
    affine_mm = np.eye(4)
    affine_mm[:3, :3] = np.reshape(reader.GetDirection(), (reader.GetDimension(), -1))[:3, :3]
    affine_mm[:3, :3] *= reader.GetSpacing()[:3]
    affine_mm[:3, 3] = reader.GetOrigin()[:3]
    return affine_mm
