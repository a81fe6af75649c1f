"""Record a scan, or list the frames and the time that it would take."""

import math
from collections.abc import Callable
from contextlib import closing
from functools import partial
from pathlib import Path

from acquisition import Operator, Session
from bltomo.errors import InputError
from bltomo.formats.table import plain_name
from bltomo.outputs import PathLike
from bltomo.results.live_estimate import LiveEstimate
from bltomo.rig.instrument import Instrument
from bltomo.visit import Visit
from bltomo.workflows.acquiring.dry_run import DryRun
from bltomo.workflows.acquiring.scan_job import ScanJob
from bltomo.workflows.live.feed import Feed
from reconstruction import GlowingBall
from reconstruction.types import Progress, no_progress

LONGEST_INJECTED_MIN = 180.0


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
    injected_min: float | None = None,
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
    injected_min
        How many minutes before its loading the animal was injected. Quick frames then follow its
        light, and a replay gives the powers at the peak.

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
    if injected_min is not None and not 0 <= injected_min <= LONGEST_INJECTED_MIN:
        raise InputError(
            f"The injection is given as {injected_min:g} minutes before the loading. Give a number "
            f"from 0 to {LONGEST_INJECTED_MIN:g}."
        )
    job = ScanJob(Instrument(Path(rig)), Path(study), Path(calibration), visit)
    return record_with_worker(job, Path(out), resume, operator, progress, live, injected_min)


def record_with_worker(
    job: ScanJob,
    out: Path,
    resume: bool,
    operator: Operator,
    progress: Progress,
    live: Callable[[LiveEstimate], object] | None = None,
    injected_min: float | None = None,
) -> Session:
    """Record, with a worker process if the scan needs a planner or a `live` estimate."""
    record = partial(job.record, out, resume, operator, progress, injected_min=injected_min)
    if live is None and not job.is_adaptive:
        return record()
    with closing(Feed(live, operator.tell, plans=job.is_adaptive)) as feed:
        session = record([feed], planner=feed)
        feed.finish()
    return session


def typed_visit(subject: str | None, group: str | None, day: float | None) -> Visit:
    if day is not None and not math.isfinite(day):
        raise InputError(f"The day is {day}. Give a number.")
    return Visit(subject and plain_name(subject), group and plain_name(group), day)


def dry_run(
    study: PathLike,
    *,
    rig: PathLike,
    calibration: PathLike,
    resuming: PathLike | None = None,
    error_bars: bool = False,
    source: GlowingBall | None = None,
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
    error_bars
        Whether to work out the error bars that the scan should give, which takes a few seconds.
    source
        The source for those bars, in the coordinates of the study's anatomy. Giving one asks for
        them. By default it has 5 nW, and lies 5 mm deep near the middle of the body.

    Returns
    -------
    DryRun
        The plan. Its `frames` are pairs of a description and an exposure in seconds. `duration_s`
        is the estimated time in seconds, without cooling the camera. `automatic_bands` are the
        bands whose exposure is chosen at the rig, and is counted here at its longest. `warnings`
        are sentences about the study, rig and calibration. `animal_minutes` is the animal's time in
        the box. `expected_errors` has the `position_sd_mm`, the `power_sd_share` and the
        `detection_limit_nw`, if they were asked for.

    Raises
    ------
    InputError
        If an input file is wrong, or the files do not agree with each other.
    """
    job = ScanJob(Instrument(Path(rig)), Path(study), Path(calibration))
    return job.dry_run(Path(resuming) if resuming else None, error_bars or bool(source), source)
