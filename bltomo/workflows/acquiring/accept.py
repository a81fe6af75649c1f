"""The acceptance test: scan a source of known power and place, and report the errors."""

import json
import math
from collections.abc import Iterator
from dataclasses import asdict, replace
from pathlib import Path

from acquisition import Operator
from bltomo.errors import InputError
from bltomo.outputs import PathLike, require_new, write_new
from bltomo.verification import Acceptance
from bltomo.workflows.acquiring.scan import scan
from bltomo.workflows.reconstructing.replay import replay
from reconstruction import GlowingBall
from reconstruction.types import Progress, no_progress


def accept(
    study: PathLike,
    out: PathLike,
    *,
    rig: PathLike,
    calibration: PathLike,
    source: GlowingBall,
    within_mm: float = 1.0,
    within_share: float = 0.2,
    report: bool = True,
    operator: Operator | None = None,
    progress: Progress = no_progress,
) -> Acceptance:
    """Scan and reconstruct a phantom with one known source, and compare the result with it.

    The known source is used only for that comparison. A test that fails raises no error, so look at
    the result's `has_passed`.

    Parameters
    ----------
    study
        The phantom's study file.
    out
        The folder for `session.h5`, the result's files and `acceptance.json`.
    rig
        The rig file.
    calibration
        The calibration file, from `calibrate`.
    source
        The source's position in the phantom's coordinates, and its power over the whole spectrum.
    within_mm
        The largest error of the position that passes.
    within_share
        The largest relative error of the power that passes.
    report
        Whether to write the result's `report.html`.
    operator
        Receives the warnings and questions of the run, and lets another thread pause or abort it.
    progress
        Called as `progress(task, done, total)` with a task's name, its finished steps and its total
        number of steps.

    Returns
    -------
    Acceptance
        It has the `position_error_mm` and `power_error_share`, their error bars, and `has_passed`.

    Raises
    ------
    InputError
        If a file is wrong, or `out` holds an earlier test.
    HardwareError
        If a device fails and does not recover.
    """
    if not (0 < within_mm < math.inf and 0 < within_share < math.inf and source.power_nw > 0):
        raise InputError("The limits and the known source's power must be numbers above zero.")
    folder = Path(out)
    require_new(session := folder / "session.h5", record := folder / "acceptance.json")
    scan(study, session, rig=rig, calibration=calibration, operator=operator, progress=progress)
    sources = replay(session, folder, report=report, progress=progress).sources
    found = Acceptance(folder, source, len(sources), None, None, None, None, ())
    for strongest in sources[:1]:
        found = replace(
            found,
            position_error_mm=math.dist(strongest.position_mm, source.position_mm),
            position_sd_mm=math.hypot(*strongest.position_sd_mm or [0]),
            power_error_share=strongest.power_nw / source.power_nw - 1,
            power_sd_share=(strongest.power_sd_nw or 0) / source.power_nw,
        )
    found = replace(found, problems=(*_problems(found, within_mm, within_share),))
    stored = asdict(found) | {"within_mm": within_mm, "within_share": within_share}
    del stored["directory"]
    write_new(
        record, (json.dumps(stored | {"has_passed": found.has_passed}, indent=2) + "\n").encode()
    )
    return found


def _problems(found: Acceptance, within_mm: float, within_share: float) -> Iterator[str]:
    if found.sources_found != 1:
        yield f"{found.sources_found} sources were found, and there is one."
    if (found.position_error_mm or 0) > within_mm:
        yield (
            f"The position is off by more than {within_mm:g} mm. Check the phantom's pose, the "
            "camera's geometry and the phantom's optics."
        )
    if abs(found.power_error_share or 0) > within_share:
        yield (
            f"The power is off by more than {within_share:.0%}. Check the calibration, the "
            "source's spectrum and the phantom's optics."
        )
