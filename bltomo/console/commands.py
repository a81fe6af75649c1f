"""The commands that set up the rig and scan with it."""

import re
from collections.abc import Callable
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field

import bltomo
from acquisition import read_session
from bltomo.console import settings_files, study_form
from bltomo.console.check_jobs import Accept, Release, Verify
from bltomo.console.command_table import Number, State, command
from bltomo.console.contents import contents
from bltomo.console.jobs import RigJob
from bltomo.console.scanning import ScanRequest, WatchedScan
from bltomo.console.setup_jobs import Calibrate, Check, Picture
from bltomo.console.state import ConsoleState
from bltomo.errors import InputError, blame
from bltomo.formats.ledger import Ledger
from bltomo.inspection import Facts
from bltomo.study.attachments import attached_anaesthesia_s, attached_visit, correct_visit
from bltomo.visit import Visit
from bltomo.workflows.acquiring.scan import LONGEST_INJECTED_MIN, typed_visit
from reconstruction import GlowingBall


@command
def take_control(console: State) -> None:
    """Do nothing: the route has already given control to the page that sent this."""


@command
def start_folder(console: State, phantom: str) -> None:
    settings_files.write_simulated(console.folder.root, phantom)
    console.start(Check(console.folder, console.needed("rig"), console.changed))


@command
def choose(console: State, what: Literal["rig", "study", "calibration"], name: str) -> None:
    _require_no_scan(console)
    console.choose(what, console.folder.path(name))


@command
def save_form(console: State, name: str, stamp: str, changes: dict[str, str | bool]) -> Facts:
    _require_no_scan(console)
    return study_form.save(console.folder, console.folder.path(name), stamp, changes)


@command
def save_text(console: State, name: str, stamp: str, text: str) -> None:
    _require_no_scan(console)
    settings_files.save_checked(console.folder.path(name), stamp, text)


@command
def check(console: State) -> None:
    console.start(Check(console.folder, console.needed("rig"), console.changed))


@command
def calibrate(console: State, geometry: bool = False) -> None:
    rig, earlier = console.needed("rig"), console.chosen("calibration")
    console.start(Calibrate(console.folder, rig, console.changed, geometry, earlier))


@command
def verify(console: State) -> None:
    rig, calibration = console.needed("rig"), console.needed("calibration")
    console.start(Verify(console.folder, rig, console.changed, calibration))


@command
def accept(console: State, source: str) -> None:
    files, known = (console.needed("study"), console.needed("calibration")), _source(source)
    out = console.folder.unused(f"acceptance-{date.today()}")
    console.start(
        Accept(console.folder, console.needed("rig"), console.changed, *files, known, out)
    )


@command
def release_camera(console: State) -> None:
    console.start(Release(console.folder, console.needed("rig"), console.changed))


@command
def dry_run(console: State, source: str = "") -> Facts:
    _require_no_scan(console)
    found = bltomo.dry_run(
        console.needed("study"),
        rig=console.needed("rig"),
        calibration=console.needed("calibration"),
        error_bars=True,
        source=_source(source) if source.strip() else None,
    )
    return {"sentences": [*found.sentences()]}


@command
def injected(console: State) -> None:
    console.note_injection()


@command
def forget_injection(console: State) -> None:
    console.injected_at_s = None


@command
def picture(console: State, angle_deg: Number = 0) -> None:
    rig, study = console.needed("rig"), console.needed("study")
    calibration = console.chosen("calibration")
    console.start(Picture(console.folder, rig, console.changed, study, calibration, angle_deg))


@command
def scan(
    console: State,
    subject: str | None = None,
    group: str | None = None,
    day: Number | Literal[""] | None = None,
    asleep_min: Annotated[Number, Field(ge=0)] = 0,
    live: bool = True,
    injected_min: Annotated[Number, Field(ge=0, le=LONGEST_INJECTED_MIN)] | None = None,
) -> None:
    """What is not given comes from the study, and what is given as empty stays so."""
    typed, visit = {"subject": subject, "group": group, "day": day}, _visit(subject, group, day)
    blank = tuple(key for key, it in typed.items() if isinstance(it, str) and not it.strip())
    when = date.today() if visit.day is None else f"day{visit.day:g}"
    out = console.folder.unused(f"{visit.subject or 'session'}-{when}", ".h5")
    files = console.needed("study"), console.needed("calibration"), out
    request = ScanRequest(*files, visit, anaesthesia_s=60 * asleep_min, is_live=live, blank=blank)
    job = WatchedScan(console.folder, console.needed("rig"), console.changed, request)
    if (
        age_s := console.injection_age_s if injected_min is None else 60 * injected_min
    ) is not None:
        job.report_injection(age_s / 60)
    console.start(job)
    console.injected_at_s = None


@command
def correct_who(console: State, session: str, subject: str, group: str, day: Number | None) -> None:
    path, shown = console.folder.path(session), console.scan
    if shown and shown.request.out == path:
        _require_no_scan(console)
    correct_visit(path, visit := _visit(subject, group, day))
    if shown and shown.request.out == path:
        shown.request = replace(shown.request, visit=visit)


@command
def show_session(console: State, session: str) -> None:
    (job := _continuation(console, console.folder.path(session))).show_as_recorded()
    console.start(job)


@command
def resume(console: State, session: str) -> None:
    console.start(_continuation(console, console.folder.path(session)))


@command
def retake(console: State, step: int) -> None:
    """Take a frame again. If the scan has ended, this resumes it."""
    if not ((job := console.scan) and job.grid and step in range(len(job.grid.session.plan.steps))):
        raise InputError("There is no such frame to take again.")
    if job.outcome is None:
        job.retake(step)
        return
    (job := _continuation(console, job.request.out)).retake(step)
    console.start(job)


@command
def pause(console: State) -> None:
    _running(console).pause()


@command
def go_on(console: State) -> None:
    _running(console).resume()


@command
def stop(console: State) -> None:
    _running(console).stop()


@command
def answer(console: State, number: int, text: str = "") -> None:
    for job in console.jobs.values():  # a job that is being stopped may still be asking
        if job.is_asking(number):
            job.answer(number, text)


@command
def new_scan(console: State) -> None:
    _require_no_scan(console)
    if job := console.scan:
        job.close()
        console.jobs = {kind: each for kind, each in console.jobs.items() if each is not job}


def _visit(subject: str | None, group: str | None, day: float | Literal[""] | None) -> Visit:
    subject, group = ((it or "").strip() or None for it in (subject, group))
    return typed_visit(subject, group, None if isinstance(day, str) else day)


def _source(typed: str) -> GlowingBall:
    try:
        x_mm, y_mm, z_mm, power_nw = map(
            float, re.split(r"[,;\s]+", typed.replace("−", "-").strip())
        )
    except ValueError:
        raise InputError(
            "Give four numbers with decimal points, and commas between them: the source's x, y and "
            "z in mm, and its power in nW."
        ) from None
    with blame("The source"):
        return GlowingBall((x_mm, y_mm, z_mm), 1.0, power_nw)


def _running(console: ConsoleState) -> RigJob:
    if (job := console.running) is None:
        raise InputError("The rig is doing nothing at the moment.")
    return job


def _require_no_scan(console: ConsoleState) -> None:
    if isinstance(console.running, WatchedScan | Calibrate | Verify | Accept):
        raise InputError("The rig is recording. Wait until it has ended.")


def _continuation(console: ConsoleState, path: Path) -> WatchedScan:
    """A job that resumes a session, with its own study and calibration if they are still there."""
    with blame(path):
        session = read_session(path)
    listed, earlier = contents(console.folder), console.scan

    def own(what: str, kind: str, attachment: str, read: Callable[[Path], Any]) -> Path:
        paths = (console.folder.path(entry["name"]) for entry in listed.get(kind, ()))
        same = (each for each in paths if read(each) == session.attachments.get(attachment))
        return next(same, None) or console.chosen(what, listed) or console.folder.root / attachment

    study = own("study", "studies", "study.toml", lambda it: Ledger().text(it).encode())
    calibration = own("calibration", "calibrations", "calibration.h5", Path.read_bytes)
    visit = replace(attached_visit(session), recorded_s=None)
    request = ScanRequest(
        study, calibration, path, visit, anaesthesia_s=attached_anaesthesia_s(session)
    )
    if earlier and earlier.request.out == path:
        request = earlier.request
    rig = console.chosen("rig", listed) or console.folder.root / "rig.toml"
    job = WatchedScan(console.folder, rig, console.changed, replace(request, resume=True))
    if earlier and earlier.request.out == path:  # so that the page does not go blank meanwhile
        job.grid, job.estimates = earlier.grid, earlier.estimates
        for step in earlier.retakes:
            job.retake(step)
    return job
