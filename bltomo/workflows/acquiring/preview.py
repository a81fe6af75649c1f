"""Lit photographs with the mesh's outline on them, to place and focus the subject."""

import tempfile
from collections.abc import Sequence
from pathlib import Path

from acquisition import Operator
from acquisition.plans.plan import Kind, Plan
from acquisition.plans.planning import photograph_plan
from bltomo.errors import InputError, blame
from bltomo.formats import session_frames
from bltomo.formats.calibration_file import read_calibration
from bltomo.formats.ledger import Ledger
from bltomo.outputs import PathLike, prepare_folder
from bltomo.rig.build_context import SubjectKind
from bltomo.rig.instrument import Instrument
from bltomo.staging import staged_file
from bltomo.study import read_study
from bltomo.workflows.acquiring.rig_run import RigRun
from processing.view import View, render_view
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
    """Photograph the subject and draw the mesh's outline on it, to help place and focus it.

    The camera need not be cold. Each photograph is labelled with its sharpness, and with how close
    it is to saturation.

    Parameters
    ----------
    study
        The study file, which gives the anatomy and its pose on the stage.
    out
        The picture to write, whose name must end in `.png`. An existing one is replaced.
    rig
        The rig file. It needs a `[lamp]` table.
    calibration
        A calibration file, whose camera geometry is used to draw the outline. By default the
        geometry is that of the rig file's `[geometry]` table.
    angles_deg
        The stage angles to photograph, in degrees. By default they are the first two of the study's
        scan.
    operator
        Receives the warnings and questions of the run, and lets another thread pause or abort it.
        By default, warnings are logged and questions are asked with `input`.
    progress
        Called as `progress(task, done, total)` with a task's name, its finished steps and its total
        number of steps.

    Returns
    -------
    Path
        The picture that was written.

    Raises
    ------
    InputError
        If an input file is wrong, the rig has no lamp, or the subject's pose is out of view.
    HardwareError
        If a device fails and does not recover.
    """
    instrument, out = Instrument(Path(rig)), Path(out)
    finder = Viewfinder(instrument, Path(study), Path(calibration) if calibration else None)
    if out.suffix.lower() != ".png":
        raise InputError(f"{out} must end in .png.")
    prepare_folder(out.parent)

    from bltomo.report.preview import draw_preview

    with tempfile.TemporaryDirectory() as scratch, blame(study), staged_file(out) as draft:
        run = RigRun(instrument, operator or Operator(), progress)
        plan = finder.plan(angles_deg)
        session = run.record(
            SubjectKind.ANIMAL, plan, Path(scratch, "preview.h5"), can_resume=False
        )
        photographs = session_frames.frames(session, Kind.PHOTOGRAPH)
        views = [finder.view(it.angle_deg, session.identity.frame_shape) for it in photographs]
        draw_preview(photographs, views, instrument.settings.camera.saturation_counts, draft)
    return out


class Viewfinder:
    """Plans the photographs for placing a subject, and projects its mesh into them."""

    def __init__(self, instrument: Instrument, study: Path, calibration: Path | None) -> None:
        settings, self._study = instrument.settings, read_study(study, Ledger())
        self._conditions, self._pose = settings.conditions, self._study.pose()
        self._camera = settings.nominal_geometry
        if calibration:
            record = read_calibration(calibration, Ledger())
            self._camera = record.geometry.binned(record.pixel_ratio(settings.camera.binning))
        if settings.photography is None:
            raise InputError(
                f"{instrument.source} has no [lamp] table. For room light, give it "
                'driver = "operator".'
            )
        self._photography = settings.photography

    def plan(self, angles_deg: Sequence[float]) -> Plan:
        angles_deg = angles_deg or self._study.settings.scan.angles_deg[:2]
        return photograph_plan(self._conditions, angles_deg, self._photography)

    def view(self, angle_deg: float, shape: tuple[int, int]) -> View:
        return render_view(self._study.mesh.surface, self._pose, self._camera, angle_deg, shape)
