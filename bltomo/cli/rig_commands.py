"""The commands for the instrument."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

import bltomo
from bltomo.cli.display import show_calibration, show_dry_run, show_findings, show_live
from bltomo.cli.options import NewFile, NoReport, Resume, RigArgument, RigOption, StudyArgument
from bltomo.cli.running import HARDWARE_FAULT, running
from bltomo.outputs import refuse_existing, report_path


def check(rig: RigArgument) -> None:
    """Connect to each device, move nothing, and list every problem."""
    with running() as screen:
        findings = bltomo.check(rig, operator=screen.operator)
    show_findings(findings)
    if any(finding.problems for finding in findings):
        raise typer.Exit(HARDWARE_FAULT)


def target(rig: RigArgument, out: NewFile) -> None:
    """Write the geometry target, as an SVG file to print."""
    with running():
        print(f"Target: {bltomo.target(rig, out)}")


def calibrate(
    rig: RigArgument,
    out: NewFile,
    geometry: Annotated[
        bool, Option("--geometry", help="Also measure the geometry, from the printed target.")
    ] = False,
    keep: Annotated[
        Path | None,
        Option(
            metavar="FILE",
            help="An earlier calibration. Its measured geometry is kept or, with --geometry, its "
            "sphere calibration.",
        ),
    ] = None,
    resume: Resume = False,
    no_report: NoReport = False,
) -> None:
    """Calibrate the camera against the integrating sphere."""
    with running() as screen:
        screen.operator.offer_pause()
        calibration = bltomo.calibrate(
            rig,
            out,
            geometry=geometry,
            keep=keep,
            resume=resume,
            report=not no_report,
            operator=screen.operator,
            progress=screen.progress,
        )
    show_calibration(calibration)
    print(f"Calibration: {out}")
    if not no_report:
        print(f"Report: {report_path(out)}")


def preview(
    study: StudyArgument,
    rig: RigOption,
    out: Annotated[Path, Option("--out", "-o", metavar="FILE", help="A PNG file to write.")],
    calibration: Annotated[
        Path | None,
        Option(metavar="FILE", help="A calibration, whose camera geometry places the outline."),
    ] = None,
    angle: Annotated[
        list[float] | None,
        Option(metavar="DEG", help="A stage angle to photograph. Repeat the option for several."),
    ] = None,
) -> None:
    """Photograph the subject, to place and focus it.

    The mesh's outline is drawn on each photograph.
    """
    with running() as screen:
        bltomo.preview(
            study,
            out,
            rig=rig,
            calibration=calibration,
            angles_deg=angle or (),
            operator=screen.operator,
            progress=screen.progress,
        )
    print(f"Preview: {out}")


def scan(
    study: StudyArgument,
    rig: RigOption,
    calibration: Annotated[Path, Option(metavar="FILE", help="The file from bltomo calibrate.")],
    out: Annotated[
        Path | None, Option("--out", "-o", metavar="SESSION", help="The session file to write.")
    ] = None,
    subject: Annotated[str | None, Option(metavar="NAME", help="The animal's name.")] = None,
    group: Annotated[
        str | None, Option(metavar="NAME", help="The animal's group, such as control.")
    ] = None,
    day: Annotated[float | None, Option(metavar="N", help="The day of the experiment.")] = None,
    resume: Resume = False,
    dry_run: Annotated[
        bool, Option("--dry-run", help="List the frames and their duration, without using the rig.")
    ] = False,
    live: Annotated[
        bool, Option("--live", help="Print an estimate of the sources after every frame.")
    ] = False,
) -> None:
    """Record a scan into a session file."""
    with running() as screen:
        if dry_run and (out or not resume):
            if out and not resume:
                refuse_existing(out)
            resuming = out if resume else None
            show_dry_run(bltomo.dry_run(study, rig=rig, calibration=calibration, resuming=resuming))
            return
        if out is None:
            raise bltomo.InputError("Name the session file with -o.")
        screen.operator.offer_pause()
        session = bltomo.scan(
            study,
            out,
            rig=rig,
            calibration=calibration,
            resume=resume,
            subject=subject,
            group=group,
            day=day,
            operator=screen.operator,
            progress=screen.progress,
            live=show_live if live else None,
        )
    print(f"{out} has all {len(session.records)} frames. Next:")
    print(f"    bltomo replay {out} -o result")


def console(
    directory: Annotated[
        Path, Argument(metavar="DIR", help="The folder with your rig, study and data files.")
    ] = Path(),
    port: Annotated[
        int, Option(metavar="N", help="The port to listen on. With 0, any free port is used.")
    ] = 0,
    no_browser: Annotated[
        bool, Option("--no-browser", help="Print the address, but do not open a browser.")
    ] = False,
) -> None:
    """Set up, scan and see the results in a browser."""

    def announce(address: str) -> None:
        print(f"The console is at {address}", flush=True)
        print("Leave this window open. Ctrl-C makes the rig safe and ends the console.", flush=True)

    with running():
        bltomo.serve_console(directory, port=port, browser=not no_browser, announce=announce)


COMMANDS = (console, check, target, calibrate, preview, scan)
