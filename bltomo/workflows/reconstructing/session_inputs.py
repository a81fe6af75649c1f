"""Read a session, whole or still under way, as the inputs of a reconstruction."""

import json
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

from acquisition import Session, read_session
from acquisition.plans.plan import Kind
from acquisition.sessions.records import FAILED_INJECTION
from bltomo.cohort.outcome import Member
from bltomo.errors import InputError, blame
from bltomo.formats import session_frames
from bltomo.formats.calibration_file import read_calibration
from bltomo.formats.ledger import Ledger
from bltomo.outputs import PathLike
from bltomo.rig.instrument import mixed_rig_warnings
from bltomo.rig.suitability import mismatches, require_bands
from bltomo.settings.unused_keys import unused_with
from bltomo.study import Study, read_study
from bltomo.study.attachments import attached_calibration, attached_study, attached_visit
from bltomo.visit import Visit
from bltomo.warning_codes import as_cautions
from bltomo.workflows.reconstructing.inputs import Inputs
from calibration.record import Calibration
from processing.recording import Recording
from reconstruction.measurement import is_same_view
from reconstruction.types import Caution

_LONGEST_GAP_S = 180.0


def session_inputs(
    member: Member,
    *,
    study: PathLike | None = None,
    calibration: PathLike | Calibration | None = None,
    skip_damaged: bool = False,
) -> Inputs:
    """Read a session's file. `study` and `calibration` replace those that it holds."""
    if member.measurement:
        raise InputError(
            f"{member.file} is listed with a measurement, but a session holds its own. Remove "
            "that column, or list studies and use bltomo reconstruct."
        )
    if (path := member.file).suffix.casefold() == ".toml":
        raise InputError(f"{path} is not a session. For a study use bltomo reconstruct.")
    ledger = Ledger()
    with blame(path):
        session = _intact(read_session(path), skip_damaged, ledger)
    if not session_frames.frames(session, Kind.LIGHT):
        raise InputError(f"{path} has no frames of a subject, so there is nothing to replay.")
    _require_inputs(session, has_study=bool(study), has_calibration=bool(calibration))
    loaded = read_study(Path(study), ledger) if study else attached_study(session)
    ledger.warnings += () if study else loaded.warnings
    record, source = _calibration_of(session, calibration, ledger)
    return recorded_inputs(session, loaded, record, source, member.visit, ledger)


def recorded_inputs(
    session: Session,
    study: Study,
    calibration: Calibration,
    calibration_name: object,
    visit: Visit,
    ledger: Ledger,
) -> Inputs:
    """The inputs from the frames that a session has so far."""
    conditions, identity = session.plan.conditions, session.identity
    with blame(calibration_name):
        rebinned = calibration.rebinned(conditions.binning, identity.frame_shape)
    with blame(session.path):
        recording = session_frames.recording_of(session, rebinned)
    study = _as_far_as_recorded(study, session, recording)
    repeated = [frame.band for frame in recording.repeats[:1]]
    require_bands(calibration, calibration_name, [*study.settings.used_bands, *repeated])

    ledger.warnings += _warnings_about(session, study, recording)
    ledger.warnings += unused_with("a recorded session", study.settings)
    started_s = session_frames.scan_start_s(session) or 0
    ledger.warnings += mismatches(calibration, conditions, started_s, identity)
    visit = visit.over(attached_visit(session))
    inputs = Inputs.of(study, session.path, recording, visit, ledger)
    # The session's own study has filled the visit in already, so a gap in it is meant.
    is_meant = study.source == session.path and "visit.json" in session.attachments
    return replace(inputs, visit=visit) if is_meant else inputs


def _require_inputs(session: Session, *, has_study: bool, has_calibration: bool) -> None:
    inputs = ("study", "study.toml", has_study), ("calibration", "calibration.h5", has_calibration)
    lacking = [name for name, file, given in inputs if not (given or file in session.attachments)]
    if lacking:
        raise InputError(
            f"{session.path} holds no {' or '.join(lacking)}, because bltomo scan did not record "
            f"it. Pass {' and '.join(f'{name}=' for name in lacking)} to replay, or on the command "
            f"line {' and '.join(f'--{name}' for name in lacking)}."
        )


def _calibration_of(
    session: Session, given: PathLike | Calibration | None, ledger: Ledger
) -> tuple[Calibration, object]:
    """The calibration to use, and what to call it in a message."""
    if not given:
        return attached_calibration(session), session.path
    if not isinstance(given, Calibration):
        return read_calibration(Path(given), ledger), given
    return given, "The Calibration object"


def _intact(session: Session, skip_damaged: bool, ledger: Ledger) -> Session:
    """Refuse a session with damaged frames or, with `skip_damaged`, return it without them."""
    ledger.enter(session.path)
    if not (damaged := session.damaged_slots()):
        return session
    named = f"The checksum fails for {', '.join(map(session.describe, damaged))}"
    if not skip_damaged:
        raise InputError(f"{session.path}: {named}. Use another copy, or add --skip-damaged.")
    ledger.warn("incomplete", f"{named}, which was left out.")
    return session.without(damaged)


def _as_far_as_recorded(study: Study, session: Session, recording: Recording) -> Study:
    """The study without the bands, and the frames to leave out, that the scan has not reached."""
    missing = [step for step in session.missing_steps() if step.kind is Kind.LIGHT]
    # A scan that chooses its steps may never choose some band.
    due = study.settings.used_bands if session.chooses_its_steps else [it.band for it in missing]
    unreached = {*due} - {frame.band for frame in recording.lights}
    bands = tuple(band for band in study.settings.used_bands if band not in unreached)
    if bands and bands != study.settings.used_bands:
        study = study.with_settings("reconstruction", bands=bands)
    views = study.settings.reconstruction.leave_out
    kept = tuple(
        view
        for view in views
        if any(frame.shows(view.band, view.angle_deg) for frame in recording.lights)
        or not any(
            it.band == view.band and is_same_view(it.angle_deg or 0, view.angle_deg)
            for it in missing
        )
    )
    return study if kept == views else study.with_settings("reconstruction", leave_out=kept)


def _warnings_about(session: Session, study: Study, recording: Recording) -> Iterator[Caution]:
    yield from mixed_rig_warnings(json.loads(session.attachments.get("rig.json", b"{}")))
    yield from as_cautions(session.unconfirmed())
    yield from _injection_warnings(session, recording)
    if missing := session.missing_steps():
        yield Caution(
            "incomplete", f"The scan is incomplete. It lacks {'; '.join(map(str, missing))}."
        )
    elif not session.is_complete:
        yield Caution("incomplete", "The scan was stopped before it had chosen all its frames.")
    gaps_s = [b.started_s - a.started_s - a.exposure_s for a, b in pairwise(recording.lights)]
    is_followed = len(recording.repeats) > 1 or recording.monitored
    if not is_followed and max(gaps_s, default=0) > _LONGEST_GAP_S:
        yield Caution(
            "decay",
            f"The scan stood still for {max(gaps_s) / 60:.0f} minutes, and has no repeated frame "
            "from which to correct the source's decay.",
        )
    if study.settings.calibration or study.settings.camera:
        yield Caution(
            "unused-key",
            "The study's [camera] and [calibration] describe foreign images, meaning those "
            "recorded by other software. This replay took its geometry and slopes from the "
            "calibration file instead.",
        )
    planned_deg = {step.angle_deg for step in session.plan.steps if step.kind is Kind.LIGHT}
    wanted = study.settings.scan
    is_compared = "angles_deg" in wanted.model_fields_set and not session.chooses_its_steps
    if is_compared and set(wanted.angles_deg) != planned_deg:
        yield Caution(
            "unused-key",
            "The study's [scan] angles_deg are not the session's. The recorded angles were used.",
        )


def _injection_warnings(session: Session, recording: Recording) -> Iterator[Caution]:
    said = dict.fromkeys(event.message for event in session.events)
    yield from (Caution("injection", each) for each in said if each.startswith(FAILED_INJECTION))
    if recording.injected_s is not None and recording.injected_s > 0:
        yield Caution(
            "injection",
            f"The animal was injected {recording.injected_s / 60:.1f} minutes after its first "
            "frame of light. One curve cannot describe the light before and after that, so scan it "
            "again.",
        )
