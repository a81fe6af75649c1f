"""Record the integrating sphere and the geometry target, and fit a calibration to them."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from acquisition import Operator, Session
from acquisition.plans.plan import Kind, Plan
from acquisition.plans.planning import photograph_plan, sphere_plan
from acquisition.sessions.reader import opened
from acquisition.types import SessionError
from bltomo.errors import InputError, blame
from bltomo.formats import session_frames
from bltomo.formats.calibration_file import encode_calibration, is_calibration, read_calibration
from bltomo.formats.ledger import Ledger
from bltomo.outputs import PathLike, report_path, require_new, write_new
from bltomo.rig.build_context import SubjectKind
from bltomo.rig.instrument import Instrument
from bltomo.rig.rig_file import RigFile
from bltomo.staging import staged_file
from bltomo.workflows.acquiring.rig_run import RigRun, session_to_resume
from bltomo.workflows.progress import prefixed
from calibration.clipping import clipping_counts, describe_clipping
from calibration.geometry import CameraGeometry
from calibration.geometry_fit import GeometryFit, fit_geometry
from calibration.record import Calibration, Provenance
from calibration.sphere import calibration_of, fit_band
from calibration.target import Target
from calibration.verification import slope_changes
from reconstruction.types import Caution, Progress, no_progress

_FILE_ENDINGS = {SubjectKind.TARGET: "-target.h5", SubjectKind.SPHERE: "-frames.h5"}


def calibrate(
    rig: PathLike,
    out: PathLike,
    *,
    geometry: bool = False,
    keep: PathLike | None = None,
    resume: bool = False,
    report: bool = True,
    operator: Operator | None = None,
    progress: Progress = no_progress,
) -> Calibration:
    """Calibrate a rig's camera against the integrating sphere, and optionally its geometry.

    The sphere gives each band's conversion from counts to nW/mm², its flat field, and the camera's
    gain and read noise. The recorded frames are kept beside `out`: for `new.h5`, in `new-frames.h5`
    (the sphere) and `new-target.h5` (the geometry target).

    Parameters
    ----------
    rig
        The rig file. It needs a `[sphere]` table for the sphere, and a `[lamp]` table for the
        geometry target.
    out
        The calibration file to write. It must not exist yet.
    geometry
        Whether to measure the camera's geometry from the printed target. Otherwise the geometry
        comes from `keep`, or else from the rig file's `[geometry]` table.
    keep
        An earlier calibration file, of which half is reused. With `geometry`, its sphere
        calibration is kept and only the geometry is measured. Without, its measured geometry is
        kept and only the sphere is measured.
    resume
        Whether to continue a calibration that was stopped, taking only the missing frames.
    report
        Whether to write an HTML report beside `out`: for `new.h5`, `new-report.html`.
    operator
        Receives the warnings and questions of the run, and lets another thread pause or abort it.
        By default, warnings are logged and questions are asked with `input`.
    progress
        Called as `progress(task, done, total)` with a task's name, its finished steps and its total
        number of steps.

    Returns
    -------
    calibration.Calibration
        The calibration that was written to `out`.

    Raises
    ------
    InputError
        If the rig file is wrong, an output exists already, or the frames cannot be fitted.
    HardwareError
        If a device fails and does not recover. The frames taken so far are kept for `resume`.
    """
    instrument, out, operator = Instrument(Path(rig)), Path(out), operator or Operator()
    settings, binning = instrument.settings, instrument.settings.camera.binning
    kept = read_calibration(Path(keep), Ledger()) if keep else None
    if kept and not geometry and not kept.geometry_fit:
        raise InputError(f"{keep} has no measured geometry to keep.")
    plans = _plans(instrument, target=geometry, sphere=not (geometry and kept))
    paths = {subject: frames_path(out, subject) for subject in plans}
    require_new(out)
    for warning in instrument.warnings():
        operator.tell(warning)
    earlier = _earlier_sessions(paths, resume)

    def record(subject: SubjectKind) -> Session:
        name = subject.name.lower()
        is_due = subject not in earlier or earlier[subject].missing_numbers()
        if is_due and len(plans) > 1 and settings.camera.driver != "simulated":
            operator.ask(f"Put the {name} before the camera, then press Enter.")
        run = RigRun(instrument, operator, prefixed(name.title(), progress))
        return run.record(subject, plans[subject], paths[subject], earlier=earlier.get(subject))

    evidence: GeometryFit | None
    if geometry:
        camera, evidence = _fit_target(record(SubjectKind.TARGET), settings)
    elif kept:
        camera, evidence = kept.geometry.binned(kept.pixel_ratio(binning)), kept.geometry_fit
    else:
        camera, evidence = settings.nominal_geometry, None
    if geometry and kept:
        light = kept
    else:
        light = _fit_sphere(record(SubjectKind.SPHERE), settings, operator, progress)
    camera = camera.binned(1 / light.pixel_ratio(binning)) if light is kept else camera
    calibration = replace(light, geometry=camera, geometry_fit=evidence)

    for warning in () if light is kept else _changes_since_the_last(calibration, out):
        operator.tell(warning)
    write_new(out, encode_calibration(calibration))
    if report:
        from bltomo.report.page import render_calibration_report

        with staged_file(report_path(out)) as page:
            page.write_text(render_calibration_report(calibration, out.name), encoding="utf-8")
    return calibration


def _changes_since_the_last(new: Calibration, out: Path) -> Iterator[Caution]:
    """Compare it with the latest calibration of the same rig's bands in its folder."""
    earlier = {}
    for path in out.parent.glob("*.h5"):
        with suppress(InputError, SessionError), opened(path) as file:
            if is_calibration(file) and {*(old := read_calibration(path, Ledger())).lines} & {
                *new.lines
            }:
                earlier[old.provenance.recorded_s if old.provenance else 0, path.name] = old
    if earlier and (changes := slope_changes(new, earlier[last := max(earlier)])):
        moved = ", ".join(f"{change:+.0%} in {band}" for band, change in changes.items())
        yield Caution(
            "calibration",
            f"Since {last[1]}, the counts for the same light have changed by {moved}. Unless you "
            "changed the camera, its settings or a filter, find the cause: powers from scans since "
            "then may be off by as much.",
        )


def frames_path(calibration: Path, subject: SubjectKind) -> Path:
    return calibration.parent / (calibration.stem + _FILE_ENDINGS[subject])


def _plans(instrument: Instrument, *, target: bool, sphere: bool) -> dict[SubjectKind, Plan]:
    rig, plans = instrument.settings, {}
    if target:
        if rig.photography is None:
            raise InputError(f"{instrument.source} has no [lamp] table. The target needs one.")
        plans[SubjectKind.TARGET] = photograph_plan(
            rig.conditions, rig.target.angles_deg, rig.photography
        )
    if sphere:
        if rig.sphere is None:
            raise InputError(f"{instrument.source} has no [sphere] table. A calibration needs one.")
        with instrument.devices(SubjectKind.SPHERE, Operator(), lamp=target):
            pass  # building the devices validates their settings
        timing = rig.sphere.exposure_s, rig.sphere.repeats
        with blame(instrument.source):
            plans[SubjectKind.SPHERE] = sphere_plan(
                rig.conditions, rig.sphere_bands, instrument.sphere_levels(), *timing
            )
    return plans


def _earlier_sessions(paths: dict[SubjectKind, Path], resume: bool) -> dict[SubjectKind, Session]:
    """The sessions to resume, by subject. Without `resume`, none of `paths` may exist."""
    begun = {subject: path for subject, path in paths.items() if path.exists()}
    if begun and not resume:
        raise InputError(
            f"{next(iter(begun.values()))} exists, and is never overwritten. Add --resume to go on "
            "with it, or choose a new name."
        )
    return {
        subject: session_to_resume(path) for subject, path in (begun or paths).items() if resume
    }


def _fit_target(session: Session, rig: RigFile) -> tuple[CameraGeometry, GeometryFit]:
    target, seen_px = Target(rig.target.pitch_mm), []
    views = session_frames.frames(session, Kind.PHOTOGRAPH)
    for view in views:
        with blame(f"{session.path}, at {view.angle_deg:g} degrees"):
            seen_px.append(target.find_dots(view.read()))
    # A stage may report −45 degrees as 315.
    angles_deg = [(view.angle_deg + 180) % 360 - 180 for view in views]
    card_mm, nominal = target.dots_mm[:, :2], rig.nominal_geometry
    with blame(session.path):
        return fit_geometry(card_mm, np.array(seen_px), angles_deg, nominal, rig.camera.binning)


def _saturation_counts(session: Session, rig: RigFile, operator: Operator) -> float:
    """The rig's saturation level, unless the sphere's frames clip below it."""
    stacks = (
        np.stack([level.frames[0].copy() for level in session_frames.sphere_levels(session, band)])
        for band in rig.sphere_bands
    )
    with blame(session.path):
        level, stated = clipping_counts(stacks), rig.camera.saturation_counts
    if level < stated:
        warning = Caution(
            "saturated",
            f"{describe_clipping(level, stated)} The calibration uses the lower level. Write "
            f"saturation_counts = {level:g} under [camera] in the rig file.",
        )
        operator.tell(warning)
    return min(level, stated)


def _fit_sphere(
    session: Session, rig: RigFile, operator: Operator, progress: Progress
) -> Calibration:
    with blame(session.path):
        ((exposure_s, dark),) = session_frames.darks(session).items()
    bands, fits = rig.sphere_bands, {}
    saturation_counts = _saturation_counts(session, rig, operator)
    for done, band in enumerate(bands):
        progress("Fitting bands", done, len(bands))
        with blame(f"{session.path}, band {band}"):
            levels = session_frames.sphere_levels(session, band)
            fits[band] = fit_band(levels, dark, saturation_counts)
    progress("Fitting bands", len(bands), len(bands))

    return replace(
        calibration_of(fits, dark, exposure_s, saturation_counts, rig.nominal_geometry),
        provenance=Provenance(
            binning=rig.camera.binning,
            temperature_c=rig.camera.temperature_c,
            recorded_s=min(record.started_s for record in session.records.values()),
            devices=session.identity.devices,
            camera_settings=session.identity.camera_settings,
        ),
    )
