"""Record a subject, or see what that would take."""

import math
from pathlib import Path

from acquisition import Operator, Session
from bltomo.errors import InputError
from bltomo.formats.table import plain_name
from bltomo.rig.instrument import Instrument
from bltomo.visit import Visit
from bltomo.workflows.outputs import PathLike
from bltomo.workflows.scan_job import DryRun, ScanJob
from reconstruction.types import Progress, no_progress


def scan(
    study: PathLike,
    out: PathLike,
    *,
    rig: PathLike,
    calibration: PathLike,
    resume: bool = False,
    subject: str | None = None,
    group: str | None = None,
    day: float | None = None,
    operator: Operator | None = None,
    progress: Progress = no_progress,
) -> Session:
    """Record `study`'s scan into the session `out`, which holds all that replay needs.

    `out` must be new, unless `resume` asks for the frames that it lacks. `subject`, `group` and
    `day` replace the study's, so that one study can serve a cohort.
    """
    if day is not None and not math.isfinite(day):
        raise InputError(f"The day is {day}. Give a number.")
    visit = Visit(subject and plain_name(subject), group and plain_name(group), day)
    job = ScanJob(Instrument(Path(rig)), Path(study), Path(calibration), visit)
    return job.record(Path(out), resume, operator or Operator(), progress)


def dry_run(
    study: PathLike, *, rig: PathLike, calibration: PathLike, resuming: PathLike | None = None
) -> DryRun:
    """Check a scan and list its frames, or those that `resuming` lacks. No device is touched."""
    job = ScanJob(Instrument(Path(rig)), Path(study), Path(calibration))
    return job.dry_run(Path(resuming) if resuming else None)
