"""The commands and their options."""

import json
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

import bltomo
from bltomo.cli.display import show_calibration, show_result
from bltomo.cli.running import running
from reconstruction.inversion import METHOD_NAMES, MODEL_NAMES

app = typer.Typer(
    help="Multispectral bioluminescence tomography, from shutter to source map.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)

StudyArgument = Annotated[Path, Argument(metavar="STUDY", help="The study file.")]
ResultFolder = Annotated[Path, Option("--out", "-o", metavar="DIR", help="Folder for the results.")]
NewFile = Annotated[Path, Option("--out", "-o", metavar="FILE", help="A new file to write.")]
Method = Annotated[str | None, Option(metavar="NAME", help=f"One of: {', '.join(METHOD_NAMES)}.")]
Model = Annotated[str | None, Option(metavar="NAME", help=f"One of: {', '.join(MODEL_NAMES)}.")]
NoReport = Annotated[bool, Option("--no-report", help="Skip report.html.")]


def _show_version(asked: bool) -> None:
    if asked:
        print(f"bltomo {bltomo.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    pass


@app.command()
def demo(
    out: Annotated[
        Path | None, Option("--out", "-o", metavar="DIR", help="By default a new bltomo-demo.")
    ] = None,
) -> None:
    """Calibrate, scan and reconstruct on the simulated rig."""
    with running() as progress:
        result = bltomo.demo(out, progress=progress)
    show_result(result, has_report=True)
    for ball in json.loads((result.directory / "truth.json").read_bytes())["sources"]:
        print(f"The simulated phantom held {ball['power_nw']:g} nW at {ball['position_mm']} mm.")


@app.command()
def init(
    directory: Annotated[Path, Argument(metavar="DIR", help="The folder to write into.")],
    phantom: Annotated[str, Option(metavar="NAME", help="cylinder or cube.")] = "cylinder",
) -> None:
    """Write a rig and a study that run as they are."""
    with running():
        bltomo.init(directory, phantom=phantom)
    print(f"Wrote rig.toml, study.toml, anatomy.vtu and optics.csv in {directory}. Next, in there:")
    print("    bltomo calibrate rig.toml -o calibration.h5")


@app.command()
def calibrate(
    rig: Annotated[Path, Argument(metavar="RIG", help="The rig file.")], out: NewFile
) -> None:
    """Calibrate the camera against the integrating sphere."""
    with running() as progress:
        calibration = bltomo.calibrate(rig, out, progress=progress)
    show_calibration(calibration)
    print(f"Calibration: {out}")


@app.command()
def scan(
    study: StudyArgument,
    rig: Annotated[Path, Option(metavar="FILE", help="The rig file.")],
    calibration: Annotated[Path, Option(metavar="FILE", help="From bltomo calibrate.")],
    out: NewFile,
) -> None:
    """Record a scan into a new session file."""
    with running() as progress:
        session = bltomo.scan(study, out, rig=rig, calibration=calibration, progress=progress)
    print(f"Recorded {len(session.records)} frames in {out}. Next:")
    print(f"    bltomo replay {out} -o result")


@app.command()
def replay(
    session: Annotated[Path, Argument(metavar="SESSION", help="From bltomo scan.")],
    out: ResultFolder,
    study: Annotated[Path | None, Option(metavar="FILE", help="Replaces the session's.")] = None,
    calibration: Annotated[
        Path | None, Option(metavar="FILE", help="Replaces the session's.")
    ] = None,
    method: Method = None,
    model: Model = None,
    no_report: NoReport = False,
) -> None:
    """Process and reconstruct a recorded session."""
    with running() as progress:
        result = bltomo.replay(
            session,
            out,
            study=study,
            calibration=calibration,
            method=method,
            model=model,
            report=not no_report,
            progress=progress,
        )
    show_result(result, has_report=not no_report)


@app.command()
def reconstruct(
    study: StudyArgument,
    out: ResultFolder,
    method: Method = None,
    model: Model = None,
    no_report: NoReport = False,
) -> None:
    """Reconstruct from a study's exitance table or images."""
    with running() as progress:
        result = bltomo.reconstruct(
            study, out, method=method, model=model, report=not no_report, progress=progress
        )
    show_result(result, has_report=not no_report)
