"""Sessions, calibrations, studies, rigs and results."""

import json
from collections import Counter
from dataclasses import asdict
from pathlib import Path

from acquisition import read_session
from acquisition.plans.plan import Kind
from acquisition.sessions.notes import Topic, reasons_of
from acquisition.sessions.reader import opened
from bltomo.errors import InputError, decoding
from bltomo.formats import calibration_file
from bltomo.formats.ledger import Ledger
from bltomo.inspection import Facts, iso_time
from bltomo.inspection.anatomy import describe_mesh
from bltomo.rig.rig_file import RigFile
from bltomo.settings.toml_file import check_settings, parse_toml
from bltomo.study import read_study
from bltomo.study.attachments import attached_visit
from bltomo.warning_codes import as_cautions, stored_warnings


def describe_hdf5(path: Path, ledger: Ledger) -> Facts:
    with opened(path) as file:
        is_calibration = calibration_file.is_calibration(file)
    return _calibration(path, ledger) if is_calibration else _session(path, ledger)


def describe_settings(path: Path, ledger: Ledger) -> Facts:
    if "wheel" not in (typed := parse_toml(Ledger().text(path), path)):
        return _study(path, ledger)
    rig = check_settings(typed, path, RigFile)
    tables = {name: getattr(rig, name) for name in ("camera", "wheel", "stage", "sphere", "lamp")}
    return {
        "kind": "rig",
        "bands": list(rig.wheel.filters.values()),
        "devices": [{"device": name, "driver": it.driver} for name, it in tables.items() if it],
    }


def describe_result(path: Path, ledger: Ledger) -> Facts:
    text = ledger.text(path)
    with decoding(path, "JSON"):
        stored = json.loads(text)
    if not isinstance(stored, dict) or not {"format_version", "method", "sources"} <= stored.keys():
        raise InputError(f"{path} is JSON, but not a bltomo result.")
    with decoding(path, "a result"):
        ledger.warnings += stored_warnings(stored)
        keys = "position_mm", "power_nw", "tissue"
        sources = [{key: source[key] for key in keys} for source in stored["sources"]]
    keys_kept = "subject", "group", "day", "method", "model", "total_power_nw"
    return {"kind": "result", **{key: stored.get(key) for key in keys_kept}, "sources": sources}


def _session(path: Path, ledger: Ledger) -> Facts:
    session = read_session(path)
    if damaged := session.damaged_slots():
        ledger.warn(
            "incomplete", f"The checksum fails for {', '.join(map(session.describe, damaged))}."
        )
    ledger.warnings += as_cautions(session.unconfirmed())
    steps, missing = session.plan.steps, session.without(damaged).missing_numbers()
    visit, lights = attached_visit(session), [step for step in steps if step.kind is Kind.LIGHT]
    own = [it for it in session.records.values() if it.kind != Kind.DARK]  # darks may be reused
    endings = [note.text for note in session.notes if note.topic == Topic.ENDED and note.text]
    return {
        "kind": "session",
        "subject": visit.subject,
        "group": visit.group,
        "day": visit.day,
        "recorded": iso_time(
            min((it.started_s for it in own or session.records.values()), default=None)
        ),
        "frames_done": len(steps) - len(missing),
        "frames_planned": len(steps),
        "is_complete": session.without(damaged).is_complete,
        "animal_minutes": session.animal_minutes,
        "injected": iso_time(session.injected_s),
        "ending": next(iter(endings), None),
        "shape": list(session.identity.frame_shape),
        "bands": list(dict.fromkeys(step.band for step in steps if step.band)),
        "angles_deg": list(dict.fromkeys(step.angle_deg for step in lights)),
        "planned": [
            {"kind": str(k), "frames": n} for k, n in Counter(it.kind for it in steps).items()
        ],
        "chosen": [
            {"frame": str(steps[number]), "exposure_s": steps[number].exposure_s, "reason": reason}
            for number, reason in reasons_of(session.plan, session.notes).items()
        ],
    }


def _calibration(path: Path, ledger: Ledger) -> Facts:
    found = calibration_file.read_calibration(path, ledger)
    assert found.provenance is not None
    ledger.warnings += as_cautions(found.warnings())
    return {
        "kind": "calibration",
        "recorded": iso_time(found.provenance.recorded_s),
        "binning": found.provenance.binning,
        "shape": list(found.frame_shape),
        "exposure_s": found.exposure_s,
        "geometry": "measured" if found.geometry_fit else "typed",
        "bands": [
            {"band": band, "slope": line.slope, "intercept": line.intercept}
            for band, line in found.lines.items()
        ],
    }


def _study(path: Path, ledger: Ledger) -> Facts:
    study = read_study(path, ledger)
    settings, tissues, mesh = study.settings, study.optics.tissues, describe_mesh(study.mesh)
    for name in settings.measurement.names if settings.measurement else ():
        if not (path.parent / name).exists():
            ledger.warn("file", f"Its measurement, {name}, does not exist.")
    labels = [row | {"tissue": tissues[row["label"]].name} for row in mesh["labels"]]
    return {
        "kind": "study",
        **{name: value for name, value in asdict(study.visit).items() if name != "recorded_s"},
        **mesh,
        "labels": labels,
        "mean_wavelength_nm": study.mean_wavelength_nm,
        "bands": [{"band": band, "share": settings.spectrum[band]} for band in settings.used_bands],
    }
