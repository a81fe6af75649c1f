"""Process and reconstruct a recorded session."""

import json
from pathlib import Path

from acquisition import Session, read_session
from acquisition.plan import Kind, Step
from bltomo.errors import InputError, blame
from bltomo.formats import session_frames
from bltomo.formats.attachments import attached_calibration, attached_study
from bltomo.formats.calibration_file import read_calibration
from bltomo.formats.ledger import Ledger
from bltomo.result import Result
from bltomo.study import Study, read_study
from bltomo.workflows.analysis import Analysis, choose_algorithms
from bltomo.workflows.outputs import PathLike
from bltomo.workflows.suitability import require_suitable
from calibration import Calibration
from reconstruction.types import Progress, no_progress


def replay(
    session: PathLike,
    out: PathLike,
    *,
    study: PathLike | None = None,
    calibration: PathLike | None = None,
    method: str | None = None,
    model: str | None = None,
    report: bool = True,
    progress: Progress = no_progress,
) -> Result:
    """Find the sources in `session`, and write the result files into `out`.

    The session alone is enough; `study` and `calibration` replace the ones that it holds.
    """
    ledger = Ledger()
    with blame(session):
        recorded = read_session(Path(session))
        ledger.enter(recorded.path)
        frames, darks = session_frames.lights(recorded), session_frames.darks(recorded)
    if not frames:
        raise InputError(f"{session} has no frames of a subject, so there is nothing to replay.")
    loaded = read_study(Path(study), ledger) if study else attached_study(recorded)
    record = (
        read_calibration(Path(calibration), ledger)
        if calibration
        else attached_calibration(recorded)
    )
    bands = loaded.settings.used_bands
    require_suitable(record, calibration or session, recorded.plan.conditions, bands)
    ledger.warnings += _doubts(recorded, loaded, record)

    algorithms = choose_algorithms(loaded, method, model)
    analysis = Analysis(loaded, recorded.path, ledger, algorithms, progress)
    return analysis.finish(analysis.map_frames(frames, darks, record), Path(out), report)


def _doubts(session: Session, study: Study, calibration: Calibration) -> list[str]:
    doubts = []
    if missing := session.missing_steps():
        doubts.append(f"The scan was cut short. It lacks {'; '.join(map(_named, missing))}.")
    camera = json.loads(session.attachments["devices.json"])["camera"]
    if calibration.provenance and (other := calibration.provenance.devices["camera"]) != camera:
        doubts.append(f"The scan's camera is {camera}, but the calibration is of {other}.")
    if study.settings.calibration or study.settings.camera:
        doubts.append(
            "The study's [camera] and [calibration] describe foreign images. This replay took its "
            "geometry and slopes from the calibration file instead."
        )
    return doubts


def _named(step: Step) -> str:
    if step.kind is Kind.DARK:
        return f"a dark of {step.exposure_s:g} s"
    return f"{step.band} at {step.angle_deg:g} degrees"
