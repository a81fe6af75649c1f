"""Process and reconstruct recorded sessions."""

import os
from concurrent.futures import Executor
from functools import partial
from pathlib import Path
from typing import Unpack, overload

from acquisition import Session
from bltomo.cohort import Cohort
from bltomo.cohort.outcome import Member
from bltomo.formats.calibration_file import read_calibration
from bltomo.formats.ledger import Ledger
from bltomo.outputs import PathLike, PathList
from bltomo.results.result import Result
from bltomo.study import read_study
from bltomo.visit import UNNAMED
from bltomo.workflows.reconstructing.choices import require_known
from bltomo.workflows.reconstructing.cohort import run_cohort
from bltomo.workflows.reconstructing.reconstruct import Options, analyse
from bltomo.workflows.reconstructing.session_inputs import session_inputs
from calibration.record import Calibration
from reconstruction import Priors
from reconstruction.types import Progress, no_progress


class _Options(Options, total=False):
    study: PathLike | None
    calibration: PathLike | Calibration | None
    skip_damaged: bool


@overload
def replay(session: PathLike | Session, out: PathLike, **options: Unpack[_Options]) -> Result: ...
@overload
def replay(
    session: PathList | list[Session], out: PathLike, **options: Unpack[_Options]
) -> Cohort: ...
def replay(
    session: PathLike | Session | PathList | list[Session],
    out: PathLike,
    *,
    study: PathLike | None = None,
    calibration: PathLike | Calibration | None = None,
    method: str | None = None,
    model: str | None = None,
    priors: Priors | None = None,
    report: bool = True,
    skip_damaged: bool = False,
    control: str | None = None,
    jobs: int = 1,
    executor: Executor | None = None,
    progress: Progress = no_progress,
) -> Result | Cohort:
    """Process the frames of a recorded session, and reconstruct the light sources.

    A session from `scan` stores its own study and calibration, so no other file is needed. One from
    `acquisition.record_scan` needs both `study` and `calibration`.

    Parameters
    ----------
    session
        A session file, or an `acquisition.Session`, whose file is then read. A list of sessions, or
        of cohort tables that list them, is reconstructed as a cohort. A cohort table must be in a
        list even when it is the only item.
    out
        The folder for `result.json`, `sources.csv`, `source.vtu` and the other result files.
        Earlier results in it are replaced. In a cohort, each session gets a subfolder.
    study
        A study file to use in place of the stored one. The recorded angles and exposures are used
        whatever it says.
    calibration
        A calibration file or a `calibration.Calibration`, to use in place of the stored one. One
        from `calibration.fit_calibration` is taken to be of the session's camera, at the same
        settings and temperature. Only a file is listed among the result's inputs.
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
    skip_damaged
        Whether to leave out frames that fail their checksums, with a warning. Otherwise such a
        session is refused.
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
        A `Result` for one session, and a `Cohort` for a list.

    Raises
    ------
    InputError
        If an input is wrong, or `out` holds another kind of result. In a cohort, a session that
        fails raises nothing, and is listed in the cohort's `failures`.
    """
    require_known(method, model)
    is_one = isinstance(session, str | os.PathLike | Session)
    # Refuse once what would fail every session. Paths are absolute for workers in other folders.
    if study and not is_one:
        read_study(study := Path(study).absolute(), Ledger())
    if calibration and not (is_one or isinstance(calibration, Calibration)):
        read_calibration(calibration := Path(calibration).absolute(), Ledger())
    read = partial(session_inputs, study=study, calibration=calibration, skip_damaged=skip_damaged)
    work = partial(analyse, read, method=method, model=model, priors=priors, report=report)
    if isinstance(session, str | os.PathLike | Session):
        return work(Member("", _path_of(session), UNNAMED), Path(out), progress)
    return run_cohort(
        map(_path_of, session), Path(out), work, jobs, executor, report, progress, control
    )


def _path_of(session: PathLike | Session) -> Path:
    return session.path if isinstance(session, Session) else Path(session)
