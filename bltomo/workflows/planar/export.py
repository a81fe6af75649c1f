"""Write a session's calibrated frames as OME-TIFF, for other programs."""

import io
import json
from pathlib import Path
from typing import Any

import numpy as np
import scipy

from acquisition import Operator
from bltomo.errors import InputError, blame
from bltomo.formats.calibration_file import read_calibration
from bltomo.formats.ledger import Ledger
from bltomo.formats.session_exposures import CalibratedSession
from bltomo.outputs import PathLike, require_new, write_new
from bltomo.version import __version__
from processing.radiometry import calibrate_frame
from processing.recording import dark_for
from processing.types import Frame
from reconstruction.types import Progress, no_progress

_SUFFIXES = ".ome.tif", ".ome.tiff"
_LIGHT_UNIT = "nW/mm2, as pi times the radiance; NaN where a pixel saturated"


def export(
    session: PathLike,
    out: PathLike,
    *,
    calibration: PathLike | None = None,
    operator: Operator | None = None,
    progress: Progress = no_progress,
) -> Path:
    """Write a session's frames as an OME-TIFF, with their bands, angles and times.

    The first image has the frames of light as its channels, in the order in which they were taken.
    They are 32-bit floats in nW/mm² (π times the radiance), and are not corrected for fading. Hot
    pixels and cosmic rays are replaced by the local median, and saturated pixels are NaN. Any
    photographs are a second image, in raw counts.

    Parameters
    ----------
    session
        The session file.
    out
        The file to write, which must end in `.ome.tif` and must not exist yet.
    calibration
        A calibration file to use in place of the session's own.
    operator
        Receives warnings about the session. By default they are logged.
    progress
        Called as `progress(task, done, total)` with a task's name, its finished steps and its total
        number of steps.

    Returns
    -------
    Path
        The file.

    Raises
    ------
    InputError
        If the session is damaged or has no frames of light, or `out` exists already.
    """
    import tifffile

    path, ledger = Path(out), Ledger()
    if not path.name.casefold().endswith(_SUFFIXES):
        raise InputError(f"{path} must end in {' or '.join(_SUFFIXES)}.")
    other = read_calibration(Path(calibration), ledger) if calibration else None
    read = CalibratedSession.read(Path(session), ledger, other)
    require_new(path)
    recording, lights = read.recording, []
    frames = sorted({*recording.lights, *recording.repeats}, key=lambda it: it.started_s)
    with blame(session), tifffile.TiffWriter(content := io.BytesIO(), ome=True) as file:
        for frame in frames:
            dark = dark_for(frame, recording.darks[frame.band])
            image = calibrate_frame(frame, dark, recording.calibration)
            light = image.brightness_nw_per_mm2
            light = np.where(image.usable, light, scipy.ndimage.median_filter(light, 5))
            lights.append(np.where(image.saturated, np.nan, light))
            progress("Calibrating", len(lights), len(frames))
        images = [("light", _LIGHT_UNIT, frames, lights)]
        if photographs := [*recording.photographs]:
            images.append(("photographs", "counts", photographs, [it.read() for it in photographs]))
        for name, unit, own, planes in images:
            metadata = _metadata(read, name, unit, own)
            file.write(
                np.stack(planes, dtype=np.float32), photometric="minisblack", metadata=metadata
            )
    write_new(path, content.getvalue())
    for warning in ledger.warnings:
        (operator or Operator()).tell(warning)
    return path


def _metadata(read: CalibratedSession, name: str, unit: str, frames: list[Frame]) -> dict[str, Any]:
    """OME has no field for a stage's angle, so that is in each channel's name and in JSON."""
    injected_s = read.recording.injected_s
    listed = [
        {
            "band_nm": frame.band,
            "angle_deg": frame.angle_deg,
            "exposure_s": frame.exposure_s,
            "started_s": frame.started_s,
            "time_min": None if injected_s is None else (frame.started_s - injected_s) / 60,
        }
        for frame in frames
    ]
    return {
        "axes": "CYX",
        "Name": name,
        "Creator": f"bltomo {__version__}",
        "Description": json.dumps({"unit": unit, "frames": listed}),
        "PhysicalSizeX": 1000 * read.pixel_mm,
        "PhysicalSizeY": 1000 * read.pixel_mm,
        "Channel": {"Name": [*map(str, frames)]},
        "Plane": {
            "ExposureTime": [frame.exposure_s for frame in frames],
            "DeltaT": [frame.started_s for frame in frames],
        },
    }
