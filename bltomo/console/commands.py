"""The commands that a page can send. Each takes the console's state, then its own JSON fields."""

from collections.abc import Callable
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field, InstanceOf, validate_call

from acquisition import read_session
from bltomo.cohort.members import listed_in
from bltomo.console import settings_files, study_form
from bltomo.console.contents import contents
from bltomo.console.desk import Desk
from bltomo.console.jobs import RigJob
from bltomo.console.scanning import Order, Scan
from bltomo.console.setting_up import Calibrate, Check, Picture
from bltomo.errors import InputError, blame
from bltomo.formats.ledger import Ledger
from bltomo.formats.table import is_table
from bltomo.inspection import Facts
from bltomo.study.attachments import attached_visit
from bltomo.workflows.acquiring.scan import typed_visit

COMMANDS: dict[str, Callable[..., Facts | None]] = {}
_Desk = InstanceOf[Desk]
_Number = Annotated[float, Field(allow_inf_nan=False)]
_Names = Annotated[list[str], Field(min_length=1)]


def _command(function: Callable[..., Facts | None]) -> None:
    COMMANDS[function.__name__] = validate_call(function)


@_command
def take_control(desk: _Desk) -> None:
    """Do nothing: the route has already given control to the page that sent this."""


@_command
def start_folder(desk: _Desk, phantom: str) -> None:
    settings_files.write_simulated(desk.folder.root, phantom)
    desk.start(Check(desk.folder, desk.needed("rig"), desk.changed))


@_command
def choose(desk: _Desk, what: Literal["rig", "study", "calibration"], name: str) -> None:
    _require_no_scan(desk)
    desk.choose(what, desk.folder.path(name))


@_command
def save_form(desk: _Desk, name: str, stamp: str, changes: dict[str, str | bool]) -> Facts:
    _require_no_scan(desk)
    return study_form.save(desk.folder, desk.folder.path(name), stamp, changes)


@_command
def save_text(desk: _Desk, name: str, stamp: str, text: str) -> None:
    _require_no_scan(desk)
    settings_files.save_checked(desk.folder.path(name), stamp, text)


@_command
def check(desk: _Desk) -> None:
    desk.start(Check(desk.folder, desk.needed("rig"), desk.changed))


@_command
def calibrate(desk: _Desk, geometry: bool = False) -> None:
    rig, earlier = desk.needed("rig"), desk.chosen("calibration")
    desk.start(Calibrate(desk.folder, rig, desk.changed, geometry=geometry, earlier=earlier))


@_command
def picture(desk: _Desk, angle_deg: _Number = 0) -> None:
    rig, study, calibration = desk.needed("rig"), desk.needed("study"), desk.chosen("calibration")
    desk.start(
        Picture(
            desk.folder,
            rig,
            desk.changed,
            study=study,
            calibration=calibration,
            angle_deg=angle_deg,
        )
    )


@_command
def scan(
    desk: _Desk,
    subject: str = "",
    group: str = "",
    day: _Number | None = None,
    asleep_min: Annotated[_Number, Field(ge=0)] = 0,
    live: bool = True,
) -> None:
    visit = typed_visit(subject.strip() or None, group.strip() or None, day)
    when = date.today() if day is None else f"day{day:g}"
    out = desk.folder.unused(f"{visit.subject or 'session'}-{when}", ".h5")
    files = desk.needed("study"), desk.needed("calibration"), out
    order = Order(*files, visit, asleep_s=60 * asleep_min, is_live=live)
    desk.start(Scan(desk.folder, desk.needed("rig"), desk.changed, order))


@_command
def show_session(desk: _Desk, session: str) -> None:
    (job := _continuation(desk, desk.folder.path(session))).show_as_recorded()
    desk.start(job)


@_command
def resume(desk: _Desk, session: str) -> None:
    desk.start(_continuation(desk, desk.folder.path(session)))


@_command
def retake(desk: _Desk, step: int) -> None:
    """Take a frame again. If the scan has ended, this resumes it."""
    if not ((job := desk.scan) and job.grid and step in range(len(job.grid.session.plan.steps))):
        raise InputError("There is no such frame to take again.")
    if job.outcome is None:
        job.retake(step)
        return
    (job := _continuation(desk, job.order.out)).retake(step)
    desk.start(job)


@_command
def pause(desk: _Desk) -> None:
    _running(desk).pause()


@_command
def go_on(desk: _Desk) -> None:
    _running(desk).resume()


@_command
def stop(desk: _Desk) -> None:
    _running(desk).stop()


@_command
def answer(desk: _Desk, number: int, text: str = "") -> None:
    for job in desk.jobs.values():  # a job that is being stopped may still be asking
        if job.is_asking(number):
            job.answer(number, text)


@_command
def new_scan(desk: _Desk) -> None:
    _require_no_scan(desk)
    if job := desk.scan:
        job.close()
        desk.jobs = {kind: each for kind, each in desk.jobs.items() if each is not job}


@_command
def reconstruct(desk: _Desk, names: _Names) -> None:
    """Sessions, studies, or a table that lists either. Several are a cohort."""
    paths = [*map(desk.folder.path, names)]
    files = [each.file for path in paths for each in listed_in(path, Ledger())]
    are_studies = {file.suffix.casefold() == ".toml" for file in files}
    if len(are_studies) > 1:
        raise InputError("A cohort is either of sessions or of studies, and not of both.")
    function = "reconstruct" if True in are_studies else "replay"
    if len(paths) > 1 or is_table(paths[0]):
        desk.analyse(function, paths, f"cohort-{date.today()}")
    else:
        desk.analyse(function, paths[0], f"{paths[0].stem}-result")


@_command
def flux(desk: _Desk, names: _Names) -> None:
    desk.analyse("flux", [*map(desk.folder.path, names)], f"fluxes-{date.today()}")


@_command
def reconstruct_ivis(desk: _Desk, name: str, spectrum: str, side: str) -> None:
    images = desk.folder.path(name)
    study = settings_files.write_ivis_study(desk.folder, images, desk.folder.path(spectrum), side)
    desk.analyse("reconstruct", study, f"{study.stem}-result")


@_command
def stop_analysis(desk: _Desk) -> None:
    if desk.analysis:
        desk.analysis.stop()


def _running(desk: Desk) -> RigJob:
    if (job := desk.running) is None:
        raise InputError("The rig is doing nothing at the moment.")
    return job


def _require_no_scan(desk: Desk) -> None:
    if isinstance(desk.running, Scan | Calibrate):
        raise InputError("The rig is recording. Wait until it has ended.")


def _continuation(desk: Desk, path: Path) -> Scan:
    """A job that resumes a session, with its own study and calibration if they are still there."""
    with blame(path):
        session = read_session(path)
    listed, earlier = contents(desk.folder), desk.scan

    def own(what: str, kind: str, attachment: str, read: Callable[[Path], Any]) -> Path:
        paths = (desk.folder.path(entry["name"]) for entry in listed.get(kind, ()))
        same = (each for each in paths if read(each) == session.attachments.get(attachment))
        return next(same, None) or desk.chosen(what, listed) or desk.folder.root / attachment

    study = own("study", "studies", "study.toml", lambda it: Ledger().text(it).encode())
    calibration = own("calibration", "calibrations", "calibration.h5", Path.read_bytes)
    visit = replace(attached_visit(session), recorded_s=None)
    order = Order(study, calibration, path, visit)
    if earlier and earlier.order.out == path:
        order = earlier.order
    rig = desk.chosen("rig", listed) or desk.folder.root / "rig.toml"
    job = Scan(desk.folder, rig, desk.changed, replace(order, resume=True))
    if earlier and earlier.order.out == path:  # so that the page does not go blank meanwhile
        job.grid, job.estimates = earlier.grid, earlier.estimates
    return job
