"""Arguments and options that several commands share, or that need parsing."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from bltomo.errors import InputError, blame
from reconstruction import GlowingBall
from reconstruction.inversion import METHOD_NAMES, MODEL_NAMES

_AS_IN_STUDY = "By default, the study's."

RigArgument = Annotated[Path, Argument(metavar="RIG", help="The rig file.")]
RigOption = Annotated[Path, Option("--rig", metavar="FILE", help="The rig file.")]
CalibrationOption = Annotated[
    Path, Option("--calibration", metavar="FILE", help="The file from bltomo calibrate.")
]
Resume = Annotated[
    bool, Option("--resume", help="Continue a stopped run, taking only the missing frames.")
]
StudyArgument = Annotated[Path, Argument(metavar="STUDY", help="The study file.")]
ResultFolder = Annotated[
    Path, Option("--out", "-o", metavar="DIR", help="The folder for the results.")
]
NewFile = Annotated[
    Path, Option("--out", "-o", metavar="FILE", help="The file to write. It must not exist yet.")
]
Method = Annotated[
    str | None,
    Option(
        metavar="NAME", help=f"The reconstruction method: {', '.join(METHOD_NAMES)}. {_AS_IN_STUDY}"
    ),
]
Model = Annotated[
    str | None,
    Option(metavar="NAME", help=f"The light model: {', '.join(MODEL_NAMES)}. {_AS_IN_STUDY}"),
]
OtherStudy = Annotated[
    Path | None, Option(metavar="FILE", help="A study to use in place of the session's own.")
]
OtherCalibration = Annotated[
    Path | None, Option(metavar="FILE", help="A calibration to use in place of the session's own.")
]
SkipDamaged = Annotated[
    bool, Option("--skip-damaged", help="Leave out frames that fail their checksums.")
]
Control = Annotated[
    str | None, Option(metavar="GROUP", help="The group with which the others are compared.")
]
Jobs = Annotated[
    int, Option(metavar="N", min=1, help="How many measurements of a cohort to process at once.")
]
VoxelSize = Annotated[
    str | None,
    Option(metavar="X[,Y,Z]", help="The voxel size in mm, in place of the one in the file."),
]
Phantom = Annotated[
    str, Option(metavar="NAME", help="The simulated subject: cylinder, cube, thorax or mouse.")
]
NoReport = Annotated[bool, Option("--no-report", help="Skip the HTML report.")]


def parse_numbers(option: str, typed: str, forms: Mapping[int, str]) -> list[float]:
    """Parse comma-separated numbers. `forms` maps each allowed count to its name in messages."""
    try:
        numbers = [float(part) for part in typed.replace("−", "-").split(",")]
    except ValueError:
        numbers = []
    if len(numbers) not in forms:
        raise InputError(
            f"{option} {typed} is not {' or '.join(forms.values())}. Give numbers with decimal "
            "points, and commas between them."
        )
    return numbers


def parse_source(typed: str) -> GlowingBall:
    numbers = parse_numbers("--source", typed, {4: "X,Y,Z,NW", 5: "X,Y,Z,NW,RADIUS"})
    x_mm, y_mm, z_mm, power_nw, radius_mm = [*numbers, 0.0][:5]
    with blame(f"--source {typed}"):
        return GlowingBall((x_mm, y_mm, z_mm), radius_mm, power_nw)
