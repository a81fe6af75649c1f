"""The one path from frames to light on the surface, for live, replayed and foreign data alike."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby

import numpy as np
from skimage.measure import block_reduce

from calibration.dark import Dark
from calibration.record import Calibration
from processing.checks import ImageChecks
from processing.mapping import SurfaceMap
from processing.pose import Pose
from processing.radiometry import calibrate_frame
from processing.types import Frame, Image, ProcessingError
from processing.view import View, look
from reconstruction.measurement import Measurement
from reconstruction.surface import Surface
from reconstruction.types import Floats, Progress, no_progress

_PREVIEW_PX = 400
_SAME_EXPOSURE_SHARE = 1e-3


@dataclass(frozen=True, eq=False)
class Preview:
    """A small copy of a calibrated frame. Arrays are (rows, columns).

    `brightness_nw_per_mm2` is NaN where pixels were masked. `silhouette` and `saturated` are the
    shares of each pixel that are on the mesh and saturated.
    """

    frame: Frame
    brightness_nw_per_mm2: Floats
    silhouette: Floats
    saturated: Floats
    cosmic_ray_pixels: int


@dataclass(frozen=True, eq=False)
class Processed:
    measurement: Measurement
    previews: tuple[Preview, ...]
    warnings: tuple[str, ...]


def process(
    frames: Sequence[Frame],
    darks: Mapping[float, Dark],
    calibration: Calibration,
    surface: Surface,
    pose: Pose,
    refractive_index: float,
    progress: Progress = no_progress,
) -> Processed:
    """Calibrate `frames` and map them. `darks` is keyed by exposure in seconds."""
    maps = {frame.band: SurfaceMap(surface, refractive_index) for frame in frames}
    checks, previews = ImageChecks(), list[Preview]()
    in_order = sorted(frames, key=lambda frame: (frame.angle_deg, frame.band))
    progress("Mapping frames", 0, len(frames))
    for angle_deg, at_angle in groupby(in_order, key=lambda frame: frame.angle_deg):
        view = None
        for frame in at_angle:
            image = calibrate_frame(frame, dark_for(frame, darks), calibration)
            view = view or look(surface, pose, calibration.geometry, angle_deg, image.usable.shape)
            maps[frame.band].add(image, view)
            checks.add(frame, image, view, calibration.lines[frame.band])
            previews.append(_preview(frame, image, view))
            progress("Mapping frames", len(previews), len(frames))
    measurement = {band: surface_map.light() for band, surface_map in maps.items()}
    return Processed(measurement, tuple(previews), tuple(checks.warnings()))


def dark_for(frame: Frame, darks: Mapping[float, Dark]) -> Dark:
    for exposure_s, dark in darks.items():
        if math.isclose(exposure_s, frame.exposure_s, rel_tol=_SAME_EXPOSURE_SHARE):
            return dark
    have = ", ".join(f"{exposure_s:g} s" for exposure_s in darks)
    raise ProcessingError(
        f"The frame of {frame} was exposed for {frame.exposure_s:g} s, but no dark frame was"
        + (f" (the darks are of {have})" if darks else "")
        + ". Add darks of that exposure."
    )


def _preview(frame: Frame, image: Image, view: View) -> Preview:
    factor = math.ceil(max(image.usable.shape) / _PREVIEW_PX)

    def shrunk(values: np.ndarray) -> Floats:
        return np.asarray(block_reduce(values.astype(np.float32), factor, np.mean))

    usable = shrunk(image.usable)
    total = shrunk(np.where(image.usable, image.brightness_nw_per_mm2, 0))
    brightness = np.divide(total, usable, out=np.full_like(total, np.nan), where=usable > 0)
    return Preview(
        frame, brightness, shrunk(view.silhouette), shrunk(image.saturated), image.cosmic_ray_pixels
    )
