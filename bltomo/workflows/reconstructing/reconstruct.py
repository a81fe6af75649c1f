"""Reconstruct from a study's own measurement: an exitance table, images or IVIS folders."""

import os
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TypedDict, Unpack, overload

from bltomo.cohort import Cohort
from bltomo.cohort.outcome import Member
from bltomo.errors import InputError, decoding
from bltomo.formats.ledger import Ledger
from bltomo.outputs import PathLike, PathList
from bltomo.results.result import Result
from bltomo.staging import claimed
from bltomo.study import read_study
from bltomo.visit import UNNAMED
from bltomo.workflows.reconstructing.choices import region_of, require_known
from bltomo.workflows.reconstructing.inputs import Inputs, exitance_inputs, frames_inputs
from bltomo.workflows.reconstructing.ivis_inputs import ivis_inputs, split_by_animal
from bltomo.workflows.reconstructing.stages import prepare, solve
from reconstruction import Priors
from reconstruction.parallel import blas_threads
from reconstruction.types import Progress, no_progress

_HDF5_START = b"\x89HDF\r\n\x1a\n"


class Options(TypedDict, total=False):
    method: str | None
    model: str | None
    priors: Priors | None
    report: bool
    control: str | None
    jobs: int
    executor: Executor | None
    progress: Progress


@overload
def reconstruct(study: PathLike, out: PathLike, **options: Unpack[Options]) -> Result: ...
@overload
def reconstruct(study: PathList, out: PathLike, **options: Unpack[Options]) -> Cohort: ...
def reconstruct(
    study: PathLike | PathList,
    out: PathLike,
    *,
    method: str | None = None,
    model: str | None = None,
    priors: Priors | None = None,
    report: bool = True,
    control: str | None = None,
    jobs: int = 1,
    executor: Executor | None = None,
    progress: Progress = no_progress,
) -> Result | Cohort:
    """Reconstruct the light sources from the measurement that a study names.

    The study's `[measurement]` is a table of surface exitance, a table of camera images, or IVIS
    folders. For a session that `scan` recorded, use `replay`.

    Parameters
    ----------
    study
        A study file. A list of study files, or of cohort tables that list them, is reconstructed as
        a cohort. A cohort table must be in a list even when it is the only item.
    out
        The folder for `result.json`, `sources.csv`, `source.vtu` and the other result files.
        Earlier results in it are replaced. In a cohort, each measurement gets a subfolder.
    method
        The reconstruction method: `"sources"`, `"level-set"`, `"multiphase"`, `"adaptive"`, `"l1"`,
        `"bregman"` or `"tikhonov"`. By default it is the one in the study's `[reconstruction]`
        table, or else `"sources"`.
    model
        The light model: `"auto"`, `"diffusion"` or `"sp3"`. By default it is the one in the study's
        `[reconstruction]` table, or else `"auto"`.
    priors
        For the default method: the `reconstruction.Priors` to assume in place of its own.
    report
        Whether to write `report.html`.
    control
        In a cohort, the group with which the others are compared. By default it is the one with a
        name such as vehicle or control, or else the first.
    jobs
        How many measurements of a cohort to reconstruct at once, each in its own process. A script
        that sets it above 1 needs the usual `if __name__ == "__main__":` guard.
    executor
        Runs a cohort in place of `jobs`: any `concurrent.futures` executor, or a Dask `Client`. Its
        workers need bltomo installed, and must see the files at the same paths.
    progress
        Called as `progress(task, done, total)` with a task's name, its finished steps and its total
        number of steps.

    Returns
    -------
    Result or Cohort
        A `Result` for one study, and a `Cohort` for a list. One study also gives a `Cohort` if it
        fits an atlas to an IVIS image of several animals, and neither chooses nor names one.

    Raises
    ------
    InputError
        If an input is wrong, or `out` holds another kind of result, is in use or cannot be written.
        In a cohort, a measurement that fails raises nothing, and is listed in its `failures`.
    """
    require_known(method, model)
    work = partial(analyse, study_inputs, method=method, model=model, priors=priors, report=report)
    if isinstance(study, str | os.PathLike):
        if len(members := split_by_animal([Member("", Path(study), UNNAMED)], Ledger())) == 1:
            return work(members[0], Path(out), progress)
        study = [study]
    from bltomo.workflows.reconstructing.cohort import run_cohort

    return run_cohort(
        study, Path(out), work, jobs, executor, report, progress, control, split_by_animal
    )


def analyse(
    read: Callable[[Member], Inputs],
    member: Member,
    out: Path,
    progress: Progress,
    *,
    method: str | None,
    model: str | None,
    priors: Priors | None,
    report: bool,
) -> Result:
    """Take one measurement through every stage."""
    with claimed(out):
        with blas_threads(1):  # so that the rounding is the same on any number of cores
            prepared = prepare(read(member), method, model, progress)
        return solve(prepared, out, priors=priors, report=report, progress=progress)


def study_inputs(member: Member) -> Inputs:
    """Read a study and its measurement. What the `member` gives overrides the study."""
    study, measurement = member.file, member.measurement
    if is_session(study):
        raise InputError(f"{study} is not a study. For a recorded session use bltomo replay.")
    ledger = Ledger()
    loaded = read_study(study, ledger, measurement=measurement)
    given = loaded.settings.measurement
    if given is None:
        raise InputError(
            f"{study} has no [measurement] table. Name an exitance table, images or ivis there; "
            "for a recorded session, give that to bltomo replay or compare."
        )
    if loaded.settings.ivis and loaded.settings.ivis.animal and not given.ivis:
        raise InputError(f"{study}: an animal can be chosen only in IVIS images. Leave that out.")
    region_of(loaded)  # refuse a wrong one before the images are read
    paths = [measurement] if measurement else [study.parent / name for name in given.names]
    of_study = {*ledger.checksums}
    if given.exitance:
        inputs = exitance_inputs(loaded, paths[0], member.visit, ledger)
    elif given.images:
        inputs = frames_inputs(loaded, paths[0], member.visit, ledger)
    else:
        inputs = ivis_inputs(loaded, paths, member.animal, member.visit, ledger)
    own = tuple(sha for name, sha in inputs.checksums.items() if name not in of_study)
    return replace(inputs, measurement_sha256=own)


def is_session(path: Path) -> bool:
    """Whether the file starts like HDF5. That can be read even while a scan has it locked."""
    if path.suffix.casefold() == ".toml" or not path.is_file():
        return False
    with decoding(path, "a file"), path.open("rb") as file:
        return file.read(len(_HDF5_START)) == _HDF5_START
