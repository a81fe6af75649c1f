"""The commands for the instrument."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

import bltomo
from bltomo.cli.display import (
    show_calibration,
    show_dry_run,
    show_findings,
    show_live,
    show_problems,
    show_table,
)
from bltomo.cli.options import (
    CalibrationOption,
    NewFile,
    NoReport,
    ResultFolder,
    Resume,
    RigArgument,
    RigOption,
    StudyArgument,
    parse_source,
)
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


def verify(rig: RigArgument, calibration: CalibrationOption, no_report: NoReport = False) -> None:
    """Check that the rig still matches its calibration, as each morning."""
    from bltomo.verification import history, summaries

    with running() as screen:
        found = bltomo.verify(
            rig,
            calibration,
            report=not no_report,
            operator=screen.operator,
            progress=screen.progress,
        )
    show_table(summaries.checks(found))
    print(summaries.headline(found))
    if not no_report:
        print(f"Control chart: {history.chart_path(calibration)}")
    show_problems(found.problems)
    if not found.has_passed:
        raise typer.Exit(HARDWARE_FAULT)


def accept(
    study: StudyArgument,
    rig: RigOption,
    calibration: CalibrationOption,
    source: Annotated[str, Option(metavar="X,Y,Z,NW", help="The known source's place and power.")],
    out: ResultFolder,
    within_mm: Annotated[
        float, Option(metavar="MM", help="The position's largest error that passes.")
    ] = 1.0,
    within_share: Annotated[
        float, Option(metavar="SHARE", help="The power's largest error that passes.")
    ] = 0.2,
    no_report: NoReport = False,
) -> None:
    """Scan a source of known power and place, and report the errors."""
    from bltomo.verification import summaries

    with running() as screen:
        found = bltomo.accept(
            study,
            out,
            rig=rig,
            calibration=calibration,
            source=parse_source(source),
            within_mm=within_mm,
            within_share=within_share,
            report=not no_report,
            operator=screen.operator,
            progress=screen.progress,
        )
    print(*summaries.acceptance(found), f"Files: {found.directory}", sep="\n")
    show_problems(found.problems)
    if not found.has_passed:
        raise typer.Exit(HARDWARE_FAULT)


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
    calibration: CalibrationOption,
    out: Annotated[
        Path | None, Option("--out", "-o", metavar="SESSION", help="The session file to write.")
    ] = None,
    subject: Annotated[str | None, Option(metavar="NAME", help="The animal's name.")] = None,
    group: Annotated[
        str | None, Option(metavar="NAME", help="The animal's group, such as control.")
    ] = None,
    day: Annotated[float | None, Option(metavar="N", help="The day of the experiment.")] = None,
    injected: Annotated[
        float | None,
        Option(metavar="MINUTES", help="How long before its loading the animal was injected."),
    ] = None,
    resume: Resume = False,
    dry_run: Annotated[
        bool,
        Option(
            "--dry-run",
            help="List the frames, the animal's minutes and the expected error bars, without "
            "using the rig.",
        ),
    ] = False,
    source: Annotated[
        str | None,
        Option(metavar="X,Y,Z,NW[,RADIUS]", help="The source that a dry run supposes."),
    ] = None,
    live: Annotated[
        bool, Option("--live", help="Print an estimate of the sources after every frame.")
    ] = False,
) -> None:
    """Record a scan into a session file."""
    with running() as screen:
        if dry_run and (out or not resume):
            if out and not resume:
                refuse_existing(out)
            listed = bltomo.dry_run(
                study,
                rig=rig,
                calibration=calibration,
                resuming=out if resume else None,
                error_bars=True,
                source=parse_source(source) if source else None,
            )
            show_dry_run(listed)
            return
        if source:
            raise bltomo.InputError(
                "--source is only for a dry run. Add --dry-run, or leave it out."
            )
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
            injected_min=injected,
        )
    print(f"The animal was in the box for {session.animal_minutes:.1f} minutes.")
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


COMMANDS = (console, check, target, calibrate, verify, accept, preview, scan)
