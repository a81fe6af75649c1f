"""Arguments and options that several commands share, or that need parsing."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from bltomo.errors import InputError, blame
from reconstruction import GlowingBall
from reconstruction.inversion import METHOD_NAMES, MODEL_NAMES

RigArgument = Annotated[Path, Argument(metavar="RIG", help="The rig file.")]
RigOption = Annotated[Path, Option("--rig", metavar="FILE", help="The rig file.")]
Resume = Annotated[bool, Option("--resume", help="Take only the frames that a stopped run lacks.")]
StudyArgument = Annotated[Path, Argument(metavar="STUDY", help="The study file.")]
ResultFolder = Annotated[Path, Option("--out", "-o", metavar="DIR", help="Folder for the results.")]
NewFile = Annotated[Path, Option("--out", "-o", metavar="FILE", help="A new file to write.")]
Method = Annotated[str | None, Option(metavar="NAME", help=f"One of: {', '.join(METHOD_NAMES)}.")]
Model = Annotated[str | None, Option(metavar="NAME", help=f"One of: {', '.join(MODEL_NAMES)}.")]
Replacement = Annotated[Path | None, Option(metavar="FILE", help="Replaces the session's.")]
SkipDamaged = Annotated[
    bool, Option("--skip-damaged", help="Leave out frames that fail their checksums.")
]
Jobs = Annotated[int, Option(metavar="N", min=1, help="How many of a cohort to run at once.")]
VoxelSize = Annotated[
    str | None, Option(metavar="X[,Y,Z]", help="A volume's voxel size, in place of its own.")
]
Phantom = Annotated[str, Option(metavar="NAME", help="cylinder, cube, thorax or mouse.")]
NoReport = Annotated[bool, Option("--no-report", help="Skip the HTML report.")]


def parse_numbers(option: str, typed: str, forms: Mapping[int, str]) -> list[float]:
    """`forms` names each count of numbers that is allowed."""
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
