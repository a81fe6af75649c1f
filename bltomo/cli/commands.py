"""The application, and the commands that need no instrument."""

import json
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

import bltomo
from bltomo.cli import data_commands, rig_commands
from bltomo.cli.display import show_cohort, show_comparison, show_result, show_simulation
from bltomo.cli.options import (
    Control,
    Jobs,
    Method,
    Model,
    NoReport,
    OtherCalibration,
    OtherStudy,
    Phantom,
    ResultFolder,
    SkipDamaged,
    StudyArgument,
    parse_source,
)
from bltomo.cli.running import BAD_INPUT, running
from reconstruction.light_models.prediction import FORWARD_MODEL_NAMES, PHOTONS

app = typer.Typer(
    help="Multispectral bioluminescence tomography: find the position and power of light sources "
    "inside a mouse or a phantom, from images of its surface.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)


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
        Path | None,
        Option(
            "--out",
            "-o",
            metavar="DIR",
            help="The folder to write into. By default, a new folder bltomo-demo.",
        ),
    ] = None,
    phantom: Phantom = "cylinder",
) -> None:
    """Calibrate, scan and reconstruct on the simulated rig."""
    with running() as screen:
        result = bltomo.demo(out, phantom=phantom, progress=screen.progress)
    show_result(result, has_report=True)
    subject = "mouse" if phantom == "mouse" else "phantom"
    for ball in json.loads((result.directory / "truth.json").read_bytes())["sources"]:
        print(
            f"The simulated {subject} held a true source of {ball['power_nw']:g} nW at "
            f"{ball['position_mm']} mm."
        )


@app.command()
def init(
    directory: Annotated[Path, Argument(metavar="DIR", help="The folder to write into.")],
    phantom: Phantom = "cylinder",
) -> None:
    """Write a rig file and a study file to start from."""
    with running():
        bltomo.init(directory, phantom=phantom)
    files = " and study.toml" if phantom == "mouse" else ", study.toml, anatomy.vtu and optics.csv"
    print(f"Wrote rig.toml{files} in {directory}. Next, run this in that folder:")
    print("    bltomo calibrate rig.toml -o calibration.h5")


for command in (*rig_commands.COMMANDS, *data_commands.COMMANDS):
    app.command()(command)


@app.command()
def replay(
    sessions: Annotated[
        list[Path],
        Argument(
            metavar="SESSION...", help="Session files from bltomo scan, or a table that lists them."
        ),
    ],
    out: ResultFolder,
    study: OtherStudy = None,
    calibration: OtherCalibration = None,
    method: Method = None,
    model: Model = None,
    no_report: NoReport = False,
    skip_damaged: SkipDamaged = False,
    jobs: Jobs = 1,
    control: Control = None,
) -> None:
    """Process and reconstruct recorded sessions."""
    with running() as screen:
        result = bltomo.replay(
            _one_or_several(sessions),
            out,
            study=study,
            calibration=calibration,
            method=method,
            model=model,
            report=not no_report,
            skip_damaged=skip_damaged,
            control=control,
            jobs=jobs,
            progress=screen.progress,
        )
    _show(result, has_report=not no_report)


@app.command()
def reconstruct(
    studies: Annotated[
        list[Path], Argument(metavar="STUDY...", help="Study files, or a table that lists them.")
    ],
    out: ResultFolder,
    method: Method = None,
    model: Model = None,
    no_report: NoReport = False,
    jobs: Jobs = 1,
    control: Control = None,
) -> None:
    """Reconstruct from an exitance table, images or IVIS folders."""
    with running() as screen:
        result = bltomo.reconstruct(
            _one_or_several(studies),
            out,
            method=method,
            model=model,
            report=not no_report,
            control=control,
            jobs=jobs,
            progress=screen.progress,
        )
    _show(result, has_report=not no_report)


def _one_or_several(files: list[Path]) -> Path | list[Path]:
    from bltomo.cohort.listing import is_cohort_table  # slow to import, and few commands need it

    return files if len(files) > 1 or is_cohort_table(files[0]) else files[0]


def _show(result: "bltomo.Result | bltomo.Cohort", has_report: bool) -> None:
    if isinstance(result, bltomo.Result):
        show_result(result, has_report)
        return
    show_cohort(result, has_report)
    if result.failures:
        raise typer.Exit(BAD_INPUT)


@app.command()
def compare(
    data: Annotated[Path, Argument(metavar="STUDY", help="A study file, or a session.")],
    out: ResultFolder,
    method: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="Run only this method. Repeat the option for several."),
    ] = None,
    model: Model = None,
    study: OtherStudy = None,
    calibration: OtherCalibration = None,
    no_report: NoReport = False,
    skip_damaged: SkipDamaged = False,
) -> None:
    """Compare every reconstruction method on one measurement."""
    with running() as screen:
        results = bltomo.compare(
            data,
            out,
            methods=[name for typed in method or () for name in typed.split(",")],
            model=model,
            study=study,
            calibration=calibration,
            report=not no_report,
            skip_damaged=skip_damaged,
            progress=screen.progress,
        )
    show_comparison(results, out, has_report=not no_report)


@app.command()
def simulate(
    study: StudyArgument,
    source: Annotated[
        list[str],
        Option(
            metavar="X,Y,Z,NW[,RADIUS]",
            help="A source's position in mm, its power in nW and, unless it is a point, its "
            "radius in mm. Repeat the option for several sources.",
        ),
    ],
    out: Annotated[
        Path, Option("--out", "-o", metavar="FILE.csv", help="The exitance table to write.")
    ],
    model: Annotated[
        str, Option(metavar="NAME", help=f"The light model: {', '.join(FORWARD_MODEL_NAMES)}.")
    ] = "sp3",
    photons: Annotated[
        float | None,
        Option(
            metavar="N",
            help=f"For monte-carlo: photon packets per source and band. By default, {PHOTONS}.",
        ),
    ] = None,
    seed: Annotated[
        int | None, Option(metavar="N", help="For monte-carlo: the random seed. By default, 0.")
    ] = None,
    as_json: Annotated[
        bool, Option("--json", help="Print the fraction of light that leaves the body as JSON.")
    ] = False,
) -> None:
    """Predict the surface light of known sources."""
    with running() as screen:
        simulation = bltomo.simulate(
            study,
            out,
            sources=[parse_source(typed) for typed in source],
            model=model,
            photons=photons,
            seed=seed,
            progress=screen.progress,
        )
    show_simulation(simulation, as_json)
