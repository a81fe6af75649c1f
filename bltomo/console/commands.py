"""The commands that a page can send. Each takes the console's state, then its own JSON fields."""

import re
from collections.abc import Callable
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field, InstanceOf, validate_call

import bltomo
from acquisition import read_session
from bltomo.cohort.listing import listed_in
from bltomo.console import settings_files, study_form
from bltomo.console.check_jobs import Accept, Release, Verify
from bltomo.console.contents import contents
from bltomo.console.jobs import RigJob
from bltomo.console.scanning import ScanRequest, WatchedScan
from bltomo.console.setup_jobs import Calibrate, Check, Picture
from bltomo.console.state import ConsoleState
from bltomo.errors import InputError, blame
from bltomo.formats.ledger import Ledger
from bltomo.formats.table import is_table
from bltomo.inspection import Facts
from bltomo.study.attachments import attached_visit
from bltomo.workflows.acquiring.scan import LONGEST_INJECTED_MIN, typed_visit
from reconstruction import GlowingBall

COMMANDS: dict[str, Callable[..., Facts | None]] = {}
_State = InstanceOf[ConsoleState]
_Number = Annotated[float, Field(allow_inf_nan=False)]
_Names = Annotated[list[str], Field(min_length=1)]


def _command(function: Callable[..., Facts | None]) -> None:
    COMMANDS[function.__name__] = validate_call(function)


@_command
def take_control(console: _State) -> None:
    """Do nothing: the route has already given control to the page that sent this."""


@_command
def start_folder(console: _State, phantom: str) -> None:
    settings_files.write_simulated(console.folder.root, phantom)
    console.start(Check(console.folder, console.needed("rig"), console.changed))


@_command
def choose(console: _State, what: Literal["rig", "study", "calibration"], name: str) -> None:
    _require_no_scan(console)
    console.choose(what, console.folder.path(name))


@_command
def save_form(console: _State, name: str, stamp: str, changes: dict[str, str | bool]) -> Facts:
    _require_no_scan(console)
    return study_form.save(console.folder, console.folder.path(name), stamp, changes)


@_command
def save_text(console: _State, name: str, stamp: str, text: str) -> None:
    _require_no_scan(console)
    settings_files.save_checked(console.folder.path(name), stamp, text)


@_command
def check(console: _State) -> None:
    console.start(Check(console.folder, console.needed("rig"), console.changed))


@_command
def calibrate(console: _State, geometry: bool = False) -> None:
    rig, earlier = console.needed("rig"), console.chosen("calibration")
    console.start(Calibrate(console.folder, rig, console.changed, geometry, earlier))


@_command
def verify(console: _State) -> None:
    rig, calibration = console.needed("rig"), console.needed("calibration")
    console.start(Verify(console.folder, rig, console.changed, calibration))


@_command
def accept(console: _State, source: str) -> None:
    files, known = (console.needed("study"), console.needed("calibration")), _source(source)
    out = console.folder.unused(f"acceptance-{date.today()}")
    console.start(
        Accept(console.folder, console.needed("rig"), console.changed, *files, known, out)
    )


@_command
def release_camera(console: _State) -> None:
    console.start(Release(console.folder, console.needed("rig"), console.changed))


@_command
def dry_run(console: _State, source: str = "") -> Facts:
    _require_no_scan(console)
    found = bltomo.dry_run(
        console.needed("study"),
        rig=console.needed("rig"),
        calibration=console.needed("calibration"),
        error_bars=True,
        source=_source(source) if source.strip() else None,
    )
    return {"sentences": [*found.sentences()]}


@_command
def injected(console: _State) -> None:
    console.note_injection()


@_command
def forget_injection(console: _State) -> None:
    console.injected_at_s = None


@_command
def picture(console: _State, angle_deg: _Number = 0) -> None:
    rig, study = console.needed("rig"), console.needed("study")
    calibration = console.chosen("calibration")
    console.start(Picture(console.folder, rig, console.changed, study, calibration, angle_deg))


@_command
def scan(
    console: _State,
    subject: str = "",
    group: str = "",
    day: _Number | None = None,
    asleep_min: Annotated[_Number, Field(ge=0)] = 0,
    live: bool = True,
    injected_min: Annotated[_Number, Field(ge=0, le=LONGEST_INJECTED_MIN)] | None = None,
) -> None:
    visit = typed_visit(subject.strip() or None, group.strip() or None, day)
    when = date.today() if day is None else f"day{day:g}"
    out = console.folder.unused(f"{visit.subject or 'session'}-{when}", ".h5")
    files = console.needed("study"), console.needed("calibration"), out
    request = ScanRequest(*files, visit, anaesthesia_s=60 * asleep_min, is_live=live)
    job = WatchedScan(console.folder, console.needed("rig"), console.changed, request)
    if (
        age_s := console.injection_age_s if injected_min is None else 60 * injected_min
    ) is not None:
        job.report_injection(age_s / 60)
    console.start(job)
    console.injected_at_s = None


@_command
def show_session(console: _State, session: str) -> None:
    (job := _continuation(console, console.folder.path(session))).show_as_recorded()
    console.start(job)


@_command
def resume(console: _State, session: str) -> None:
    console.start(_continuation(console, console.folder.path(session)))


@_command
def retake(console: _State, step: int) -> None:
    """Take a frame again. If the scan has ended, this resumes it."""
    if not ((job := console.scan) and job.grid and step in range(len(job.grid.session.plan.steps))):
        raise InputError("There is no such frame to take again.")
    if job.outcome is None:
        job.retake(step)
        return
    (job := _continuation(console, job.request.out)).retake(step)
    console.start(job)


@_command
def pause(console: _State) -> None:
    _running(console).pause()


@_command
def go_on(console: _State) -> None:
    _running(console).resume()


@_command
def stop(console: _State) -> None:
    _running(console).stop()


@_command
def answer(console: _State, number: int, text: str = "") -> None:
    for job in console.jobs.values():  # a job that is being stopped may still be asking
        if job.is_asking(number):
            job.answer(number, text)


@_command
def new_scan(console: _State) -> None:
    _require_no_scan(console)
    if job := console.scan:
        job.close()
        console.jobs = {kind: each for kind, each in console.jobs.items() if each is not job}


@_command
def reconstruct(console: _State, names: _Names) -> None:
    """Sessions, studies, or a table that lists either. Several are a cohort."""
    paths = [*map(console.folder.path, names)]
    files = [each.file for path in paths for each in listed_in(path, Ledger())]
    are_studies = {file.suffix.casefold() == ".toml" for file in files}
    if len(are_studies) > 1:
        raise InputError("A cohort is either of sessions or of studies, and not of both.")
    function = "reconstruct" if True in are_studies else "replay"
    if len(paths) > 1 or is_table(paths[0]):
        console.analyse(function, paths, f"cohort-{date.today()}")
    else:
        console.analyse(function, paths[0], f"{paths[0].stem}-result")


@_command
def flux(console: _State, names: _Names) -> None:
    console.analyse("flux", [*map(console.folder.path, names)], f"fluxes-{date.today()}")


@_command
def export(console: _State, name: str) -> None:
    path = console.folder.path(name)
    console.analyse("export", path, path.stem, ".ome.tif")


@_command
def spectrum(console: _State, name: str, cells: _Number | None = None) -> None:
    path = console.folder.path(name)
    console.analyse("spectrum", path, f"{path.stem}-spectrum", ".csv", cells=cells)


@_command
def reconstruct_ivis(console: _State, name: str, spectrum: str, side: str) -> None:
    images = console.folder.path(name)
    study = settings_files.write_ivis_study(console.folder, images, spectrum, side)
    console.analyse("reconstruct", study, f"{study.stem}-result")


@_command
def stop_analysis(console: _State) -> None:
    if console.analysis:
        console.analysis.stop()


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
    request = ScanRequest(study, calibration, path, visit)
    if earlier and earlier.request.out == path:
        request = earlier.request
    rig = console.chosen("rig", listed) or console.folder.root / "rig.toml"
    job = WatchedScan(console.folder, rig, console.changed, replace(request, resume=True))
    if earlier and earlier.request.out == path:  # so that the page does not go blank meanwhile
        job.grid, job.estimates = earlier.grid, earlier.estimates
    return job
