"""Reconstruct from a study's own measurement: an exitance table, images or IVIS folders."""

import os
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TypedDict, Unpack, overload

import h5py
import numpy as np

from bltomo.cohort import Cohort
from bltomo.cohort.outcome import Member
from bltomo.errors import InputError, blame
from bltomo.formats.exitance_table import parse_exitance
from bltomo.formats.frames_table import read_frames
from bltomo.formats.images import read_image
from bltomo.formats.ledger import Ledger
from bltomo.result import Result
from bltomo.settings.study_file import Ivis
from bltomo.study import Study, read_study
from bltomo.visit import UNNAMED, Visit
from bltomo.workflows.analysis import Analysis
from bltomo.workflows.choices import choose, require_known
from bltomo.workflows.cohort import run_cohort
from bltomo.workflows.outputs import PathLike, Several
from calibration.geometry import CameraGeometry
from calibration.line import Line
from calibration.record import Calibration, Sensor
from calibration.sphere import normalised_flat
from processing.pipeline import Scan, dark_for
from processing.sensor_estimate import estimate_gain_e_per_count, estimate_saturation_counts
from reconstruction.types import Progress, no_progress


class Options(TypedDict, total=False):
    method: str | None
    model: str | None
    report: bool
    jobs: int
    executor: Executor | None
    progress: Progress


@overload
def reconstruct(study: PathLike, out: PathLike, **options: Unpack[Options]) -> Result: ...
@overload
def reconstruct(study: Several, out: PathLike, **options: Unpack[Options]) -> Cohort: ...
def reconstruct(
    study: PathLike | Several,
    out: PathLike,
    *,
    method: str | None = None,
    model: str | None = None,
    report: bool = True,
    jobs: int = 1,
    executor: Executor | None = None,
    progress: Progress = no_progress,
) -> Result | Cohort:
    """Find the sources in `study`'s [measurement], and write the result files into `out`.

    A list of studies, or of tables that list them, is a cohort, as for `replay`.
    """
    work = partial(_reconstruct, method=method, model=model, report=report)
    if isinstance(study, str | os.PathLike):
        return work(Member("", Path(study), UNNAMED), Path(out), progress)
    require_known(method, model)
    return run_cohort(study, Path(out), work, jobs, executor, report, progress)


def _reconstruct(
    member: Member, out: Path, progress: Progress, *, report: bool, **choices: str | None
) -> Result:
    analysis = analyse_study(
        member.file,
        visit=member.visit,
        measurement=member.measurement,
        progress=progress,
        **choices,
    )
    return analysis.solve(analysis.choices.method, out, report=report, progress=progress)


def analyse_study(
    study: Path,
    *,
    method: str | None = None,
    model: str | None = None,
    visit: Visit = UNNAMED,
    measurement: Path | None = None,
    progress: Progress,
) -> Analysis:
    """`measurement` replaces the study's, and is of the same kind."""
    if is_session(study):
        raise InputError(f"{study} is not a study. For a recorded session use bltomo replay.")
    ledger = Ledger()
    loaded = read_study(study, ledger)
    given = loaded.settings.measurement
    if given is None:
        raise InputError(
            f"{study} has no [measurement] table. Name an exitance table, images or ivis there; "
            "for a recorded session, give that to bltomo replay or compare."
        )
    paths = [measurement] if measurement else [study.parent / name for name in given.names]
    path = paths[0]
    analysis = Analysis(loaded, path, ledger, choose(loaded, method, model), visit, progress)
    if given.exitance:
        analysis.take(parse_exitance(ledger.table(path), path, loaded.settings.spectrum))
    elif given.images:
        frames = read_frames(path, ledger)
        with blame(path):
            calibration = _typed_calibration(loaded, frames, ledger)
        analysis.map_frames((frames, calibration))
    else:
        _map_clicks(analysis, paths, ledger)
    return analysis


def _map_clicks(analysis: Analysis, folders: list[Path], ledger: Ledger) -> None:
    from bltomo.formats.ivis.views import clicks_by_band, from_above

    study = analysis.study
    clicks, place = (
        clicks_by_band(folders, study.settings.used_bands, ledger),
        study.settings.ivis or Ivis(),
    )
    skin_mm = study.pose().to_stage_mm(study.mesh.nodes_mm, angle_deg=0)
    analysis.visit = replace(
        analysis.visit, recorded_s=min(it.recorded_s for it in clicks.values())
    )
    analysis.map_frames(*from_above(clicks, skin_mm, place.offset_mm, place.distance_mm, ledger))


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
