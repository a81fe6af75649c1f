"""Lit photographs with the mesh's outline on them, to place and focus the subject."""

import tempfile
from collections.abc import Sequence
from pathlib import Path

from acquisition import Operator
from acquisition.plan import Kind
from acquisition.planning import photograph_plan
from bltomo.errors import InputError, blame
from bltomo.formats import session_frames
from bltomo.formats.calibration_file import read_calibration
from bltomo.formats.ledger import Ledger
from bltomo.rig.instrument import Instrument
from bltomo.rig.workshop import Subject
from bltomo.study import read_study
from bltomo.workflows.outputs import PathLike, prepare_folder, writing_to
from bltomo.workflows.recording import Recording
from processing.view import look
from reconstruction.types import Progress, no_progress


def preview(
    study: PathLike,
    out: PathLike,
    *,
    rig: PathLike,
    calibration: PathLike | None = None,
    angles_deg: Sequence[float] = (),
    operator: Operator | None = None,
    progress: Progress = no_progress,
) -> Path:
    """Write the PNG `out`, by default of the scan's first two angles. The camera need not be cold.

    The outline is drawn with `calibration`'s geometry or, without one, the rig's typed geometry.
    """
    instrument, loaded, out = Instrument(Path(rig)), read_study(Path(study), Ledger()), Path(out)
    settings, pose = instrument.settings, loaded.pose()
    camera = settings.nominal_geometry
    if calibration:
        record = read_calibration(Path(calibration), Ledger())
        camera = record.geometry.binned(record.pixel_ratio(settings.camera.binning))
    if settings.photography is None:
        raise InputError(f'{rig} has no [lamp] table. For room light, give it driver = "operator".')
    if out.suffix.lower() != ".png":
        raise InputError(f"{out} must end in .png.")
    prepare_folder(out.parent)

    from bltomo.report.preview import draw_preview

    angles_deg = angles_deg or loaded.settings.scan.angles_deg[:2]
    plan = photograph_plan(settings.conditions, angles_deg, settings.photography)
    with tempfile.TemporaryDirectory() as scratch, blame(study), writing_to(out):
        recording = Recording(instrument, operator or Operator(), progress)
        session = recording.run(Subject.ANIMAL, plan, Path(scratch, "preview.h5"), can_resume=False)
        photographs, shape = (
            session_frames.frames(session, Kind.PHOTOGRAPH),
            session.identity.frame_shape,
        )
        views = [
            look(loaded.mesh.surface, pose, camera, each.angle_deg, shape) for each in photographs
        ]
        draw_preview(photographs, views, settings.camera.saturation_counts, out)
    return out
