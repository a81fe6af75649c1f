"""Record a subject, or see what that would take."""

import math
from collections.abc import Callable
from contextlib import closing
from pathlib import Path

from acquisition import Operator, Session
from bltomo.errors import InputError
from bltomo.formats.table import plain_name
from bltomo.outputs import PathLike
from bltomo.results.live_estimate import LiveEstimate
from bltomo.rig.instrument import Instrument
from bltomo.visit import Visit
from bltomo.workflows.acquiring.scan_job import DryRun, ScanJob
from bltomo.workflows.live.feed import Feed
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
    live: Callable[[LiveEstimate], object] | None = None,
) -> Session:
    """Record `study`'s scan into the session `out`, which holds all that replay needs.

    `out` must be new, unless `resume` asks for the frames that it lacks. `subject`, `group` and
    `day` replace the study's, so that one study can serve a cohort.

    `live` is called from another thread with each new estimate of the sources. These are made in
    another process, and neither they nor the callback can hold up or spoil the recording.
    """
    visit, operator = typed_visit(subject, group, day), operator or Operator()
    job = ScanJob(Instrument(Path(rig)), Path(study), Path(calibration), visit)
    if live is None:
        return job.record(Path(out), resume, operator, progress)
    with closing(Feed(live, operator.tell)) as feed:
        session = job.record(Path(out), resume, operator, progress, [feed])
        feed.finish()
    return session


def typed_visit(subject: str | None, group: str | None, day: float | None) -> Visit:
    if day is not None and not math.isfinite(day):
        raise InputError(f"The day is {day}. Give a number.")
    return Visit(subject and plain_name(subject), group and plain_name(group), day)


def dry_run(
    study: PathLike, *, rig: PathLike, calibration: PathLike, resuming: PathLike | None = None
) -> DryRun:
    """Check a scan and list its frames, or those that `resuming` lacks. No device is touched."""
    job = ScanJob(Instrument(Path(rig)), Path(study), Path(calibration))
    return job.dry_run(Path(resuming) if resuming else None)
