"""Record a subject. Everything that can be checked is checked before a device is touched."""

from pathlib import Path
from typing import TYPE_CHECKING

from acquisition import Session, read_session
from acquisition.orchestrator import Orchestrator
from acquisition.plan import scan_plan
from bltomo.errors import InputError, blame
from bltomo.formats.attachments import scan_attachments
from bltomo.formats.calibration_file import read_calibration
from bltomo.formats.ledger import Ledger
from bltomo.study import read_study
from bltomo.workflows.analysis import choose_algorithms
from bltomo.workflows.outputs import PathLike, require_new
from bltomo.workflows.suitability import require_suitable
from processing.view import look
from reconstruction.types import Progress, no_progress

if TYPE_CHECKING:
    from bltomo.rig import Instrument


def scan(
    study: PathLike,
    out: PathLike,
    *,
    rig: PathLike,
    calibration: PathLike,
    progress: Progress = no_progress,
) -> Session:
    """Record `study`'s scan into the new session file `out`, which holds all that replay needs."""
    from bltomo.rig import read_rig

    instrument = read_rig(Path(rig), Ledger())
    return scan_with(instrument, Path(study), Path(calibration), Path(out), progress)


def scan_with(
    instrument: "Instrument",
    study_path: Path,
    calibration_path: Path,
    out: Path,
    progress: Progress,
) -> Session:
    study = read_study(study_path, Ledger())
    calibration = read_calibration(calibration_path, Ledger())
    rig, wanted, exposures_s = instrument.settings, study.settings.scan, study.settings.exposures_s
    choose_algorithms(study, method=None, model=None)
    with blame(study_path, instrument.source):
        plan = scan_plan(rig.conditions, wanted.angles_deg, exposures_s, wanted.darks)
    require_suitable(calibration, calibration_path, rig.conditions, exposures_s)
    if calibration.geometry != rig.binned_geometry:
        raise InputError(
            f"{instrument.source}'s [geometry] has changed since {calibration_path} was made. "
            "Calibrate again."
        )
    frame_shape = next(iter(calibration.flats.values())).shape
    with blame(study_path):
        for angle_deg in wanted.angles_deg:
            look(study.mesh.surface, study.pose(), calibration.geometry, angle_deg, frame_shape)
    require_new(out)

    attachments = scan_attachments(study, calibration) | instrument.attachments()
    with blame(out):
        Orchestrator(instrument.devices(facing_sphere=False), plan, progress).run(out, attachments)
        return read_session(out)
