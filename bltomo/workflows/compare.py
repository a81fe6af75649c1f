"""Run several methods on one measurement."""

from collections.abc import Sequence
from pathlib import Path

import h5py

from bltomo.errors import InputError
from bltomo.formats.result_files import write_comparison_csv
from bltomo.result import Result
from bltomo.workflows.choices import known_name
from bltomo.workflows.outputs import PathLike, prepare_folder, writing_to
from bltomo.workflows.reconstruct import analyse_study
from bltomo.workflows.recording import prefixed
from bltomo.workflows.replay import analyse_session
from reconstruction.inversion import METHOD_NAMES
from reconstruction.types import Progress, no_progress


def compare(
    study: PathLike,
    out: PathLike,
    *,
    methods: Sequence[str] | None = None,
    model: str | None = None,
    report: bool = True,
    progress: Progress = no_progress,
) -> dict[str, Result]:
    """Reconstruct `study`, or a session, by every method or by `methods`.

    Each method's result files go into a folder of its name. `out` gets a table of all the sources,
    and a report that sets the methods side by side.
    """
    typed = [methods] if isinstance(methods, str) else methods or METHOD_NAMES
    names, folder = dict.fromkeys(known_name("method", m, METHOD_NAMES) for m in typed), Path(out)
    analyse = analyse_session if _is_session(Path(study)) else analyse_study
    analysis = analyse(Path(study), model=model, progress=progress)
    prepare_folder(folder)
    with writing_to(folder):
        if (folder / "result.json").exists():
            raise InputError(f"{folder} holds a single method's result. Choose another folder.")
        for name in "sources.csv", "report.html":
            (folder / name).unlink(missing_ok=True)

    analysis.model_light()
    results = {
        name: analysis.solve(name, folder / name, report=False, progress=prefixed(name, progress))
        for name in names
    }
    with writing_to(folder):
        write_comparison_csv(folder / "sources.csv", results)
        if report:
            from bltomo.report import render_comparison

            progress("Drawing the report", 0, 1)
            page = render_comparison(results, analysis.study)
            (folder / "report.html").write_text(page, encoding="utf-8")
            progress("Drawing the report", 1, 1)
    return results


def _is_session(path: Path) -> bool:
    return path.suffix.casefold() != ".toml" and path.is_file() and bool(h5py.is_hdf5(path))
