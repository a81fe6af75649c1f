"""Arguments and options that several commands share."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from reconstruction.inversion import METHOD_NAMES, MODEL_NAMES

RigArgument = Annotated[Path, Argument(metavar="RIG", help="The rig file.")]
RigOption = Annotated[Path, Option("--rig", metavar="FILE", help="The rig file.")]
Resume = Annotated[bool, Option("--resume", help="Take only the frames that a stopped run lacks.")]
StudyArgument = Annotated[Path, Argument(metavar="STUDY", help="The study file.")]
ResultFolder = Annotated[Path, Option("--out", "-o", metavar="DIR", help="Folder for the results.")]
NewFile = Annotated[Path, Option("--out", "-o", metavar="FILE", help="A new file to write.")]
Method = Annotated[str | None, Option(metavar="NAME", help=f"One of: {', '.join(METHOD_NAMES)}.")]
Model = Annotated[str | None, Option(metavar="NAME", help=f"One of: {', '.join(MODEL_NAMES)}.")]
NoReport = Annotated[bool, Option("--no-report", help="Skip the HTML report.")]
