"""A measurement as it was read, whatever its file, and the readers of the two kinds of table."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from bltomo.errors import blame
from bltomo.formats.exitance_table import parse_exitance
from bltomo.formats.frames_table import FramesTable, read_frames
from bltomo.formats.images import read_image
from bltomo.formats.ledger import Ledger
from bltomo.settings.unused_keys import unused_with
from bltomo.study import Study
from bltomo.visit import UNNAMED, Visit
from calibration.geometry import CameraGeometry
from calibration.line import Line
from calibration.record import Calibration, Sensor
from calibration.sphere import normalised_flat
from processing.recording import Recording, dark_for
from processing.sensor_estimate import estimate_gain_e_per_count, estimate_saturation_counts
from reconstruction.measurement import Measurement
from reconstruction.types import Caution


@dataclass(frozen=True, eq=False)
class Inputs:
    """A `study`, and the `light` that the file `path` holds: frames, or exitance on the surface.

    `checksums` and `warnings` are those of every file that was read. Of these checksums,
    `measurement_sha256` has those of the files that hold the light.
    """

    study: Study
    path: Path
    light: Recording | Measurement
    visit: Visit = UNNAMED
    checksums: Mapping[str, str] = field(default_factory=dict)
    warnings: tuple[Caution, ...] = ()
    measurement_sha256: tuple[str, ...] = ()

    @classmethod
    def of(
        cls, study: Study, path: Path, light: Recording | Measurement, visit: Visit, ledger: Ledger
    ) -> "Inputs":
        known = visit.over(study.visit)
        own = tuple(sha for name, sha in ledger.checksums.items() if name == path.as_posix())
        return cls(study, path, light, known, dict(ledger.checksums), tuple(ledger.warnings), own)


def exitance_inputs(study: Study, table: Path, visit: Visit, ledger: Ledger) -> Inputs:
    ledger.warnings += unused_with("an exitance table", study.settings)
    exitance = parse_exitance(ledger.table(table), table, study.settings.spectrum)
    if study.settings.subject.is_fitted:
        ledger.warn(
            "atlas",
            "An exitance table comes without photographs, so the atlas was not fitted. It keeps "
            "its own shape and position, as in bltomo mesh and bltomo simulate.",
        )
    return Inputs.of(study, table, exitance, visit, ledger)


def frames_inputs(study: Study, table: Path, visit: Visit, ledger: Ledger) -> Inputs:
    ledger.warnings += unused_with("a frames table", study.settings)
    frames = read_frames(table, ledger)
    with blame(table):
        calibration = _typed_calibration(study, frames, ledger)
    recording = Recording.of(frames.lights, frames.darks, calibration, (), frames.photographs)
    recording = replace(recording, injected_s=frames.injected_s)
    return Inputs.of(study, table, recording, visit, ledger)


def _typed_calibration(study: Study, frames: FramesTable, ledger: Ledger) -> Calibration:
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
