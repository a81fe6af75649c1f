"""Analyse images that other software recorded, by the same steps as bltomo's own sessions."""

from pathlib import Path

import numpy as np

from bltomo.errors import blame
from bltomo.formats.frames_table import read_frames
from bltomo.formats.images import read_image
from bltomo.formats.ledger import Ledger
from bltomo.study import Study
from bltomo.workflows.reconstructing.analysis import Analysis
from calibration.geometry import CameraGeometry
from calibration.line import Line
from calibration.record import Calibration, Sensor
from calibration.sphere import normalised_flat
from processing.pipeline import Scan, dark_for
from processing.sensor_estimate import estimate_gain_e_per_count, estimate_saturation_counts


def map_images(analysis: Analysis, table: Path, ledger: Ledger) -> None:
    frames = read_frames(table, ledger)
    with blame(table):
        calibration = _typed_calibration(analysis.study, frames, ledger)
    analysis.map_frames((frames, calibration))


def _typed_calibration(study: Study, frames: Scan, ledger: Ledger) -> Calibration:
    """A calibration from the study's tables. Missing sensor values are estimated from frames."""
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
