"""Record a scan, or list the frames and the time that it would take."""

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
    """Record the scan that a study describes into a session file.

    All input is checked before any device cools or moves. The session stores the study, its mesh
    and optics, and the calibration with the frames, so `replay` needs no other file.

    Parameters
    ----------
    study
        The study file. Its `[scan]` table gives the angles, bands and exposures.
    out
        The session file to write. It must not exist yet, unless `resume` is set.
    rig
        The rig file.
    calibration
        The calibration file, from `calibrate`.
    resume
        Whether to continue the session `out`, taking only its missing or damaged frames. The study,
        rig and calibration must not have changed.
    subject
        The animal's name. It replaces the study's, so that one study can serve a cohort.
    group
        The animal's experimental group, such as `"control"`. It replaces the study's.
    day
        The day of the experiment. It replaces the study's.
    operator
        Receives the warnings and questions of the run, and lets another thread pause or abort it.
        By default, warnings are logged and questions are asked with `input`.
    progress
        Called as `progress(task, done, total)` with a task's name, its finished steps and its total
        number of steps.
    live
        Called from another thread with each new `LiveEstimate` of the sources. The estimates are
        computed in a separate process, and neither they nor an error in the callback can delay or
        stop the recording. After the last frame, `scan` waits up to three minutes for the final
        estimate.

    Returns
    -------
    acquisition.Session
        The recorded session.

    Raises
    ------
    InputError
        If an input file is wrong, the files do not agree with each other, or `out` exists already.
    HardwareError
        If a device fails and does not recover. The frames taken so far are kept for `resume`.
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
    """Check a scan, list its frames and estimate its duration, without touching any device.

    Parameters
    ----------
    study
        The study file. Its `[scan]` table gives the angles, bands and exposures.
    rig
        The rig file.
    calibration
        The calibration file, from `calibrate`.
    resuming
        An unfinished session file. If it is given, only the frames that it lacks are listed.

    Returns
    -------
    DryRun
        The plan. Its `frames` are pairs of a description and an exposure in seconds. `duration_s`
        is the estimated time in seconds, without cooling the camera. `automatic_bands` are the
        bands whose exposure is chosen at the rig, and is counted here at its longest. `warnings`
        are sentences about the study, rig and calibration.

    Raises
    ------
    InputError
        If an input file is wrong, or the files do not agree with each other.
    """
    job = ScanJob(Instrument(Path(rig)), Path(study), Path(calibration))
    return job.dry_run(Path(resuming) if resuming else None)
