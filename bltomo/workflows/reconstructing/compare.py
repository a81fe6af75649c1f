"""Run several methods on one measurement."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from bltomo.cohort.outcome import Member
from bltomo.errors import InputError
from bltomo.outputs import PathLike
from bltomo.results.files import (
    COMPARISON,
    SINGLE,
    require_safe_to_write,
    result_files,
    write_comparison_csv,
)
from bltomo.results.result import Result
from bltomo.staging import claimed, staged
from bltomo.visit import UNNAMED
from bltomo.workflows.progress import prefixed
from bltomo.workflows.reconstructing.choices import known_name
from bltomo.workflows.reconstructing.reconstruct import is_session, study_inputs
from bltomo.workflows.reconstructing.session_inputs import session_inputs
from bltomo.workflows.reconstructing.stages import (
    Prepared,
    prepare,
    replaced_by,
    solve,
    with_sensitivity,
)
from calibration import Calibration
from reconstruction.inversion import METHOD_NAMES
from reconstruction.types import Progress, no_progress


def compare(
    data: PathLike,
    out: PathLike,
    *,
    methods: Sequence[str] | None = None,
    model: str | None = None,
    study: PathLike | None = None,
    calibration: PathLike | Calibration | None = None,
    report: bool = True,
    skip_damaged: bool = False,
    progress: Progress = no_progress,
) -> dict[str, Result]:
    """Reconstruct one measurement with several methods, and show them side by side.

    All the methods use the same light model and the same processed data.

    Parameters
    ----------
    data
        A study file with a `[measurement]` table, or a session file.
    out
        The folder for the results. Each method gets a subfolder of its name, and `sources.csv`
        lists the sources of them all. An earlier comparison in it is removed.
    methods
        The names of the methods to run, as for `reconstruct`. By default all seven run.
    model
        The light model: `"auto"`, `"diffusion"` or `"sp3"`. By default it is the one in the study's
        `[reconstruction]` table, or else `"auto"`.
    study
        For a session only: a study file to use in place of the stored one.
    calibration
        For a session only: a calibration file or a `calibration.Calibration`, to use in place of
        the stored one.
    report
        Whether to write `report.html`, which compares the methods.
    skip_damaged
        For a session only: whether to leave out frames that fail their checksums, with a warning.
    progress
        Called as `progress(task, done, total)` with a task's name, its finished steps and its total
        number of steps.

    Returns
    -------
    dict of str to Result
        Each method's result, by the method's name.

    Raises
    ------
    InputError
        If an input is wrong, a method is unknown, or `out` holds another kind of result.
    """
    typed = [methods] if isinstance(methods, str) else methods or METHOD_NAMES
    names, folder = dict.fromkeys(known_name("method", m, METHOD_NAMES) for m in typed), Path(out)
    require_safe_to_write(folder, COMPARISON)
    member = Member("", Path(data), UNNAMED)
    if is_session(member.file):
        inputs = session_inputs(
            member, study=study, calibration=calibration, skip_damaged=skip_damaged
        )
    elif study or calibration or skip_damaged:
        raise InputError(f"{data} is not a session, so it has no study or calibration to replace.")
    else:
        inputs = study_inputs(member)
    with claimed(folder):
        prepared = prepare(inputs, model=model, progress=progress)
        return _compare(prepared, [*names], folder, report, progress)


def _compare(
    prepared: Prepared, names: Sequence[str], folder: Path, report: bool, progress: Progress
) -> dict[str, Result]:
    inputs, subfolders = prepared.inputs, [folder / name for name in METHOD_NAMES]
    require_safe_to_write(folder, COMPARISON, inputs.checksums)
    for each in subfolders:
        require_safe_to_write(each, SINGLE, inputs.checksums)
    replaced = [it for each in subfolders for it in replaced_by(inputs, each)][:1]
    prepared = replace(prepared, warnings=(*prepared.warnings, *replaced))
    prepared = with_sensitivity(prepared, progress)
    stale = [path for each in (folder, *subfolders) for path in result_files(each)]
    with staged(folder, stale) as draft:
        results = {
            it: solve(
                prepared, draft / it, method=it, report=False, progress=prefixed(it, progress)
            )
            for it in names
        }
        write_comparison_csv(draft / "sources.csv", results)
        if report:
            from bltomo.report.page import write_comparison

            progress("Drawing the report", 0, 1)
            write_comparison(draft, results, inputs.study)
            progress("Drawing the report", 1, 1)
    return {name: replace(each, directory=folder / name) for name, each in results.items()}
