"""The daily check of a rig against its calibration."""

import math
import tempfile
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from acquisition import Operator, Session
from acquisition.plans.plan import Kind, Plan
from acquisition.plans.planning import verification_plan
from bltomo.errors import InputError, blame
from bltomo.formats import session_frames
from bltomo.formats.calibration_file import read_calibration
from bltomo.formats.ledger import Ledger
from bltomo.outputs import PathLike, prepare_folder
from bltomo.rig.build_context import SubjectKind
from bltomo.rig.instrument import Instrument
from bltomo.rig.suitability import mismatches, require_bands
from bltomo.staging import staged_file
from bltomo.verification import Verification, history
from bltomo.workflows.acquiring.rig_run import RigRun
from calibration import Calibration
from calibration.dark import DarkLevels
from calibration.verification import Check, camera_checks, leak_check, response_checks
from reconstruction.types import Caution, Progress, no_progress

_LEVEL_SHARE = 0.3  # of the calibrated range: bright, but safe from a sphere that has drifted up


def verify(
    rig: PathLike,
    calibration: PathLike,
    *,
    report: bool = True,
    operator: Operator | None = None,
    progress: Progress = no_progress,
) -> Verification:
    """Check that a rig still matches its calibration. This needs the integrating sphere.

    It measures the sensor's temperature, bias, read noise, dark current and hot pixels, any light
    that leaks into the box, and each band's response to one level of the sphere. A check that fails
    raises no error, so look at the result's `has_passed`. The result is added to
    `verifications.jsonl`, beside the calibration.

    Parameters
    ----------
    rig
        The rig file.
    calibration
        The calibration file, from `calibrate`.
    report
        Whether to write the control chart of all the checks so far, as `verifications.html`.
    operator
        Receives the warnings and questions of the run, and lets another thread pause or abort it.
    progress
        Called as `progress(task, done, total)` with a task's name, its finished steps and its total
        number of steps.

    Returns
    -------
    Verification
        Its `checks` each have a `name`, a `value` and, if they failed, a `problem`. `has_passed`
        says whether none failed.

    Raises
    ------
    InputError
        If a file is wrong, or the rig has no sphere.
    HardwareError
        If a device fails and does not recover, or the camera does not get cold.
    """
    instrument, path, ledger = Instrument(Path(rig)), Path(calibration), Ledger()
    record, operator = read_calibration(path, ledger), operator or Operator()
    assert record.provenance is not None
    plan, made_s = _plan(instrument, record, path), float(record.provenance.recorded_s)
    prepare_folder(path.parent)
    earlier = history.read_history(history.history_path(path), ledger)
    instrument.run_number = 1 + len(earlier)
    for warning in *instrument.warnings(), *ledger.warnings:
        operator.tell(warning)

    with tempfile.TemporaryDirectory() as scratch, blame(path):
        run = RigRun(instrument, operator, progress)
        session = run.record(SubjectKind.SPHERE, plan, Path(scratch, "check.h5"), can_resume=False)
        recorded_s = float(min(each.started_s for each in session.records.values()))
        usual = record.dark_levels or _first_levels(
            [it for it in earlier if it.calibrated_s == made_s]
        )
        checks = _checks(session, record, usual)
    for warning in mismatches(record, plan.conditions, recorded_s, session.identity):
        operator.tell(warning)
    if usual is None:
        text = (
            f"{path.name} is too old to hold the bias, the dark current and the hot pixels. Later "
            "checks are compared with today's."
        )
        operator.tell(Caution("calibration", text))

    found = Verification(recorded_s, path.name, made_s, checks)
    history.append(history.history_path(path), found)
    if report:
        from bltomo.report.page import render_control_chart

        with staged_file(history.chart_path(path)) as page:
            page.write_text(render_control_chart([*earlier, found]), encoding="utf-8")
    return found


def _plan(instrument: Instrument, calibration: Calibration, path: Path) -> Plan:
    """The leak is measured here, so the run itself does not stop for one."""
    rig = instrument.settings
    if rig.sphere is None:
        raise InputError(f"{instrument.source} has no [sphere] table. The daily check needs one.")
    require_bands(calibration, path, rig.sphere_bands)
    fits = [fit for band in rig.sphere_bands if (fit := calibration.lines[band].fit)]
    usable = min(len(fit.levels) for fit in fits)
    counts = sorted(level.counts for level in fits[0].levels)[
        : min(usable, instrument.sphere_levels())
    ]
    level = 1 + int(
        np.argmin([abs(math.log(max(it, 1) / counts[-1] / _LEVEL_SHARE)) for it in counts])
    )
    conditions = replace(rig.conditions, binning=calibration.binning or 1, leak_counts=None)
    with blame(instrument.source):
        return verification_plan(conditions, rig.sphere_bands, level, calibration.exposure_s)


def _checks(
    session: Session, calibration: Calibration, usual: DarkLevels | None
) -> tuple[Check, ...]:
    assert calibration.provenance is not None
    if session.identity.frame_shape != calibration.frame_shape:
        raise InputError(
            f"The camera's frames have {session.identity.frame_shape} rows and columns, and the "
            f"calibration's have {calibration.frame_shape}. It is of another camera."
        )
    (dark,), (blank,) = (
        session_frames.darks(session).values(),
        session_frames.frames(session, Kind.BLANK),
    )
    today = DarkLevels.of(dark)
    usual = replace(usual or today, noise_counts=calibration.sensor.read_noise_counts)
    warmest_c = max(each.temperature_c for each in session.records.values())
    bands = dict.fromkeys(it.band for it in session.records.values() if it.kind == Kind.SPHERE)
    lit = {band: next(session_frames.sphere_levels(session, band)) for band in bands}
    return (
        *camera_checks(today, usual, warmest_c, calibration.provenance.temperature_c),
        leak_check(blank.read(), dark),
        *response_checks(calibration, lit, dark),
    )


def _first_levels(earlier: Sequence[Verification]) -> DarkLevels | None:
    for each in earlier[:1]:
        expected = {check.name: check.expected for check in each.checks}
        names = "bias", "read noise", "dark current", "hot pixels"
        if all(name in expected for name in names):
            level, noise, charge, pixels = (expected[name] for name in names)
            return DarkLevels(level, noise, charge, round(pixels))
    return None
