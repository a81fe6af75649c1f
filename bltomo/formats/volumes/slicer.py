"""3D Slicer's segmentations: NRRD files whose headers name their segments."""

import errno
import re
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from bltomo.errors import InputError
from bltomo.formats.table import plain_name
from bltomo.formats.volumes.itk import LPS_TO_RAS
from reconstruction.geometry.voxels import LabelVolume

SEGMENTATION_SUFFIX = ".seg.nrrd"


def merged_segments(
    values: np.ndarray, fields: Mapping[str, str], path: Path
) -> tuple[np.ndarray, dict[int, str]]:
    """One volume (x, y, z) and its names, from `values` ([layers,] x, y, z) and the header.

    Segments that overlap are in layers. The smaller wins, as an organ does within the body.
    """
    numbers = sorted(
        int(it[1]) for key in fields if (it := re.fullmatch(r"segment(\d+)_name", key))
    )
    names = [plain_name(fields[f"segment{number}_name"]) for number in numbers]
    labels = [int(fields.get(f"segment{number}_labelvalue", 1)) for number in numbers]
    if values.ndim == 3 or (1 in values.shape and not numbers):
        return values.squeeze(), dict(zip(labels, names, strict=True))
    if not numbers:
        raise InputError(f"{path} has {len(values)} values in each voxel. Give one.")
    layers = [values[int(fields.get(f"segment{number}_layer", number))] for number in numbers]
    new = labels if len(set(labels)) == len(labels) else list(range(1, len(labels) + 1))
    sizes = [np.count_nonzero(layer == label) for layer, label in zip(layers, labels, strict=True)]
    merged = np.zeros(values.shape[1:], np.uint16)
    for index in np.argsort(sizes)[::-1]:
        merged[layers[index] == labels[index]] = new[index]
    return merged, dict(zip(new, names, strict=True))


def write_segmentation(
    path: Path,
    volume: LabelVolume,
    names: Mapping[int, str],
    colours: Mapping[int, tuple[float, ...]],
) -> None:
    """`colours` have red, green and blue from 0 to 1."""
    import SimpleITK as sitk  # noqa: N813

    image, affine_mm = sitk.GetImageFromArray(volume.labels.T), LPS_TO_RAS @ volume.grid.affine_mm
    image.SetSpacing(volume.grid.voxel_mm.tolist())
    image.SetDirection((affine_mm[:3, :3] / volume.grid.voxel_mm).ravel().tolist())
    image.SetOrigin(affine_mm[:3, 3].tolist())
    image.SetMetaData("Segmentation_MasterRepresentation", "Binary labelmap")
    for number, (label, name) in enumerate(names.items()):
        entries = {
            "ID": f"Segment_{label}",
            "Name": name,
            "LabelValue": str(label),
            "Layer": "0",
            "Color": " ".join(f"{each:.3f}" for each in colours[label]),
            "Extent": " ".join(f"0 {size - 1}" for size in volume.grid.shape),
        }
        for key, value in entries.items():
            image.SetMetaData(f"Segment{number}_{key}", value)
    try:
        sitk.WriteImage(image, str(path), useCompression=True, imageIO="NrrdImageIO")
        sitk.ReadImage(str(path), imageIO="NrrdImageIO")  # ITK can miss a write that was cut short
    except RuntimeError as error:
        raise OSError(errno.EIO, "it did not arrive whole, so its disk may be full") from error


def write_colour_table(
    path: Path, names: Mapping[int, str], colours: Mapping[int, tuple[float, ...]]
) -> None:
    """With it, Slicer names the segments of a NIfTI label volume."""
    rows = ["0 air 0 0 0 0"]
    for label, name in names.items():
        red, green, blue = (round(255 * each) for each in colours[label])
        rows.append(f"{label} {'_'.join(name.split())} {red} {green} {blue} 255")
    path.write_text("# Color table file\n" + "\n".join(rows) + "\n", encoding="utf-8")
