"""What a DICOM file states about each of its frames. Nothing that it omits gets a default size."""

import math
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from bltomo.errors import InputError, decoding
from bltomo.formats.limits import require_within

_GROUPS = (
    "PlanePositionSequence",
    "PlaneOrientationSequence",
    "PixelMeasuresSequence",
    "PixelValueTransformationSequence",
)
_PIXEL_DATA_TAGS = b"\xe0\x7f\x10\x00", b"\x7f\xe0\x00\x10"


@dataclass(frozen=True, eq=False)
class Slice:
    """One `frame` of a `file`, of `shape` rows by columns. What the file omits is empty or `None`.

    `spacing_mm` is between rows and then between columns, and `step_mm` between slices.
    """

    file: Path
    frame: int
    series: str
    shape: tuple[int, int]
    number: int | None
    position_mm: tuple[float, ...]
    location_mm: float | None
    orientation: tuple[float, ...]
    spacing_mm: tuple[float, ...]
    step_mm: float | None
    thickness_mm: float | None
    slope: float
    intercept: float


def slices_in(file: Path) -> list[Slice]:
    with _dataset(file, stop_before_pixels=True) as top:
        if "Rows" not in top:
            content = file.read_bytes()
            if any(tag in content for tag in _PIXEL_DATA_TAGS) or _is_an_image(top):
                raise ValueError("it does not give the size of its image")
            return []
        frames = int(top.get("NumberOfFrames") or 1)
        require_within(file, frames * top.Rows * top.Columns, "voxels")
        require_within(file, frames, "rows in a list")
        if top.get("SamplesPerPixel", 1) != 1 and frames > 1:
            raise InputError(f"{file} is in colour. Export the scanner's own grey values.")
        own = top.get("PerFrameFunctionalGroupsSequence") or [{}] * frames
        shared = _items_of((top.get("SharedFunctionalGroupsSequence") or [{}])[0])
        return [
            _slice(file, frame, frames, _items_of(groups), [*shared, top])
            for frame, groups in zip(range(frames), own, strict=True)
        ]


def stored_values(file: Path) -> np.ndarray:
    """(frames, rows, columns), before any rescaling."""
    from pydicom import uid

    with _dataset(file) as top:
        if top.get("SamplesPerPixel", 1) != 1:
            raise InputError(f"{file} is in colour. Export the scanner's own grey values.")
        if "TransferSyntaxUID" not in top.file_meta:  # it has no preamble
            is_implicit, is_little = top.original_encoding
            explicit = uid.ExplicitVRLittleEndian if is_little else uid.ExplicitVRBigEndian
            top.file_meta.TransferSyntaxUID = (
                uid.ImplicitVRLittleEndian if is_implicit else explicit
            )
        shape = int(top.get("NumberOfFrames") or 1), top.Rows, top.Columns
        syntax = top.file_meta.TransferSyntaxUID
        is_jpeg = syntax.is_compressed and syntax != uid.RLELossless
        values = np.reshape(_decompressed(top, shape[0]) if is_jpeg else top.pixel_array, shape)
        is_inverted = top.get("PhotometricInterpretation") == "MONOCHROME1"
        return values.max() - values.astype(np.int32) if is_inverted else values


@contextmanager
def _dataset(file: Path, **options: Any) -> Iterator[Any]:
    import pydicom

    with decoding(file, "DICOM"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # they quote values, which may name people
        yield pydicom.dcmread(file, force=True, **options)


def _is_an_image(top: Any) -> bool:
    """By its class. A file so short that it names none is taken for a damaged image."""
    kind = top.get("SOPClassUID") or top.file_meta.get("MediaStorageSOPClassUID")
    return not kind or "Image Storage" in kind.name


def _items_of(groups: Any) -> list[Any]:
    return [sequence[0] for name in _GROUPS if (sequence := groups.get(name))]


def _slice(file: Path, frame: int, frames: int, own: Sequence[Any], shared: Sequence[Any]) -> Slice:
    def stated(name: str, count: int, places: Sequence[Any] = (*own, *shared)) -> tuple[float, ...]:
        return next(filter(None, (_numbers(file, it, name, count) for it in places)), ())

    def single(name: str) -> float | None:
        return next(iter(stated(name, 1)), None)

    top, number = shared[-1], single("InstanceNumber")
    return Slice(
        file,
        frame,
        str(top.get("SeriesInstanceUID", "")),
        (top.Rows, top.Columns),
        frame if frames > 1 else None if number is None else int(number),
        # A position that all the frames share is the first one's.
        stated("ImagePositionPatient", 3, own) if frame else stated("ImagePositionPatient", 3),
        single("SliceLocation"),
        stated("ImageOrientationPatient", 6),
        stated("PixelSpacing", 2),
        single("SpacingBetweenSlices"),
        single("SliceThickness"),
        single("RescaleSlope") or 1.0,
        single("RescaleIntercept") or 0.0,
    )


def _numbers(file: Path, place: Any, name: str, count: int) -> tuple[float, ...]:
    """From the stored text, since some scanners write it with their country's decimal comma."""
    value = place.get_item(name).value if name in place else None
    if not (text := value.decode("latin-1").strip(" \0\\") if value else ""):
        return ()
    try:
        numbers = tuple(float(each.replace(",", ".")) for each in text.split("\\"))
    except ValueError:
        numbers = ()
    if len(numbers) != count or not all(map(math.isfinite, numbers)):
        wanted = "a number" if count == 1 else f"{count} numbers"
        raise InputError(f"{file}: its {name} is not {wanted}. Export the series again.")
    return numbers


def _decompressed(top: Any, frames: int) -> np.ndarray:
    """pydicom has no decoder of its own for the JPEG family, and imagecodecs has them all."""
    import imagecodecs
    from pydicom import encaps, uid

    syntax = top.file_meta.TransferSyntaxUID
    decode: Callable[[bytes], np.ndarray] = imagecodecs.jpeg_decode
    if syntax in uid.JPEG2000TransferSyntaxes:
        decode = imagecodecs.jpeg2k_decode
    elif syntax in uid.JPEGLSTransferSyntaxes:
        decode = imagecodecs.jpegls_decode
    coded = encaps.generate_frames(top.PixelData, number_of_frames=frames)
    values = np.stack([decode(each) for each in coded]).astype(np.int32)
    if not top.get("PixelRepresentation"):
        return values
    half = 1 << top.BitsStored - 1  # most codecs know no sign
    return np.asarray((values + half) % (2 * half) - half)
