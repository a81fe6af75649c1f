"""Reconstruct from a study's own measurement: an exitance table, or images from any camera."""

from pathlib import Path

import h5py
import numpy as np

from bltomo.errors import InputError, blame
from bltomo.formats.exitance_table import parse_exitance
from bltomo.formats.frames_table import read_frames
from bltomo.formats.images import read_image
from bltomo.formats.ledger import Ledger
from bltomo.result import Result
from bltomo.study import Study, read_study
from bltomo.workflows.analysis import Analysis
from bltomo.workflows.choices import choose
from bltomo.workflows.outputs import PathLike
from calibration.geometry import CameraGeometry
from calibration.line import Line
from calibration.record import Calibration, Sensor
from calibration.sphere import normalised_flat
from processing.pipeline import Scan, dark_for
from processing.sensor_estimate import estimate_gain_e_per_count, estimate_saturation_counts
from reconstruction.types import Progress, no_progress


def reconstruct(
    study: PathLike,
    out: PathLike,
    *,
    method: str | None = None,
    model: str | None = None,
    report: bool = True,
    progress: Progress = no_progress,
) -> Result:
    """Find the sources in `study`'s [measurement], and write the result files into `out`."""
    analysis = analyse_study(Path(study), method=method, model=model, progress=progress)
    return analysis.solve(analysis.choices.method, Path(out), report=report, progress=progress)


def analyse_study(
    study: Path, *, method: str | None = None, model: str | None, progress: Progress
) -> Analysis:
    if is_session(study):
        raise InputError(f"{study} is not a study. For a recorded session use bltomo replay.")
    ledger = Ledger()
    loaded = read_study(study, ledger)
    given = loaded.settings.measurement
    if given is None:
        raise InputError(
            f"{study} has no [measurement] table. Name an exitance or images table there; "
            "for a recorded session, give that to bltomo replay or compare."
        )
    path = loaded.source.parent / (given.exitance or given.images or "")
    analysis = Analysis(loaded, path, ledger, choose(loaded, method, model), progress)
    if given.exitance:
        analysis.take(parse_exitance(ledger.text(path), path, loaded.settings.spectrum))
    else:
        frames = read_frames(path, ledger)
        with blame(path):
            calibration = _typed_calibration(loaded, frames, ledger)
        analysis.map_frames(frames, calibration)
    return analysis


def is_session(path: Path) -> bool:
    return path.suffix.casefold() != ".toml" and path.is_file() and bool(h5py.is_hdf5(path))


def _typed_calibration(study: Study, frames: Scan, ledger: Ledger) -> Calibration:
    """The study's [camera] and [calibration]. What they leave out is estimated from the frames."""
    typed, camera = study.settings.calibration, study.settings.camera
    assert typed is not None
    assert camera is not None
    flats = {}
    if typed.flat:
        path = study.source.parent / typed.flat
        ledger.enter(path)
        with blame(path):
            flats = dict.fromkeys(typed.bands, normalised_flat(read_image(path).astype(np.float32)))

    lights, darks = frames.lights, frames.darks
    sensor = Sensor(
        typed.gain_e_per_count
        or estimate_gain_e_per_count((each.read(), dark_for(each, darks)) for each in lights),
        typed.read_noise_counts or min((dark.noise_counts for dark in darks.values()), default=0),
        typed.saturation_counts or estimate_saturation_counts(each.read() for each in lights),
    )
    lines = {band: Line(line.slope, line.intercept) for band, line in typed.bands.items()}
    geometry = CameraGeometry.side_on(**camera.model_dump(exclude={"looks_at_mm"}))
    return Calibration(typed.exposure_s, lines, flats, sensor, geometry)
