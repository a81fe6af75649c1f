"""What a scan stores beside its frames, so that the session alone is enough to replay it."""

import io
import json
import shutil
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from acquisition import Session, read_session
from acquisition.sessions.layout import replace_attachments
from bltomo.errors import InputError, blame
from bltomo.formats.calibration_file import decode_calibration, encode_calibration
from bltomo.formats.ledger import Ledger
from bltomo.formats.optics_table import format_tissues, parse_tissues
from bltomo.formats.session_frames import scan_start_s
from bltomo.settings.study_file import StudyFile
from bltomo.settings.toml_file import parse_settings
from bltomo.staging import staged_file
from bltomo.study import Study
from bltomo.study.emission import read_emission
from bltomo.visit import Visit
from bltomo.warning_codes import stored_warnings
from calibration import Calibration
from reconstruction.geometry.mesh import Mesh
from reconstruction.geometry.voxels import Grid, LabelVolume
from reconstruction.optics.band_parts import with_parts


def scan_attachments(
    study: Study, calibration: Calibration, visit: Visit, anaesthesia_s: float = 0
) -> dict[str, bytes]:
    mesh = study.mesh
    derived = {
        "spectrum": study.settings.spectrum,
        "mean_wavelength_nm": study.mean_wavelength_nm,
        "band_parts": study.optics.parts,
        "warnings": study.warnings,
        "warning_codes": [each.code for each in study.warnings],
        "stand_ins": study.stand_ins,
        "spectral_slopes_per_nm": study.spectral_slopes_per_nm,
        "spectral_widenings": study.spectral_widenings,
        "measured_tissues": study.measured_tissues,
    }
    attachments = {
        "study.toml": study.text.encode(),
        "derived.json": json.dumps(derived).encode(),
        "visit.json": json.dumps(asdict(visit)).encode(),
        "mesh.npz": _npz(nodes_mm=mesh.nodes_mm, tetrahedra=mesh.tetrahedra, labels=mesh.labels),
        "optics.csv": format_tissues(study.optics.tissues).encode(),
        "calibration.h5": encode_calibration(calibration),
    }
    if anaesthesia_s:
        attachments["anaesthesia.json"] = json.dumps({"before_s": anaesthesia_s}).encode()
    if voxels := mesh.voxels:
        attachments["voxels.npz"] = _npz(labels=voxels.labels, affine_mm=voxels.grid.affine_mm)
    if study.grid_header:
        attachments["grid.nii"] = study.grid_header
    return attachments


def attached_study(session: Session) -> Study:
    text = _attachment(session, "study.toml").decode()
    with np.load(io.BytesIO(_attachment(session, "mesh.npz")), allow_pickle=False) as arrays:
        mesh = Mesh.from_arrays(arrays["nodes_mm"], arrays["tetrahedra"], arrays["labels"])
    if stored := session.attachments.get("voxels.npz"):
        mesh = replace(mesh, voxels=_decode_voxels(stored))
    settings = parse_settings(text, session.path, StudyFile)
    tissues = parse_tissues(_attachment(session, "optics.csv").decode(), session.path)
    optics = settings.subject.optics_of(tissues)
    if "derived.json" not in session.attachments:  # such a study names no spectrum tables
        mean_nm = read_emission(settings, session.path, Ledger()).mean_wavelength_nm
        return Study(session.path, text, settings, mesh, optics, mean_nm)
    derived = json.loads(session.attachments["derived.json"])
    optics = with_parts(optics, derived["band_parts"], derived["stand_ins"])
    return Study(
        session.path,
        text,
        settings.model_copy(update={"spectrum": derived["spectrum"]}),
        mesh,
        settings.subject.with_skin(optics, mesh),
        derived["mean_wavelength_nm"],
        session.attachments.get("grid.nii"),
        tuple(stored_warnings(derived)),
        derived["stand_ins"],
        derived.get("spectral_slopes_per_nm", {}),
        derived.get("spectral_widenings"),
        tuple(derived.get("measured_tissues", ())),
    )


def _npz(**arrays: Any) -> bytes:
    np.savez_compressed(file := io.BytesIO(), **arrays)
    return file.getvalue()


def _decode_voxels(stored: bytes) -> LabelVolume:
    with np.load(io.BytesIO(stored), allow_pickle=False) as arrays:
        labels = arrays["labels"]
        return LabelVolume(labels, Grid(labels.shape, arrays["affine_mm"]))


def attached_visit(session: Session) -> Visit:
    stored = Visit(**json.loads(session.attachments.get("visit.json", b"{}")))
    return replace(stored, recorded_s=scan_start_s(session))


def attached_anaesthesia_s(session: Session) -> float:
    """How long the animal had been under anaesthesia when its scan was started."""
    return float(json.loads(session.attachments.get("anaesthesia.json", b"{}")).get("before_s", 0))


def correct_visit(path: Path, visit: Visit) -> None:
    """Change who a session is of. It keeps what was recorded, and stays whole if this fails."""
    with blame(path):
        stored = read_session(path).attachments
    changes = {
        "visit.json": json.dumps(asdict(visit)).encode(),
        "visit-as-recorded.json": stored.get(
            "visit-as-recorded.json", stored.get("visit.json", b"{}")
        ),
    }
    with staged_file(path) as draft:
        shutil.copyfile(path, draft)
        replace_attachments(draft, changes)


def attached_calibration(session: Session) -> Calibration:
    return decode_calibration(_attachment(session, "calibration.h5"), session.path)


def _attachment(session: Session, name: str) -> bytes:
    if name not in session.attachments:
        raise InputError(f"{session.path} holds no {name}. Replay a session made by bltomo scan.")
    return session.attachments[name]
