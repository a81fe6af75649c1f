"""What a scan stores beside its frames, so that the session alone is enough to replay it."""

import io

import numpy as np

from acquisition import Session
from bltomo.errors import InputError
from bltomo.formats.calibration_file import decode_calibration, encode_calibration
from bltomo.formats.optics_table import format_tissues, parse_tissues
from bltomo.settings.study_file import StudyFile
from bltomo.settings.toml_file import parse_settings
from bltomo.study import Study
from calibration import Calibration
from reconstruction.mesh import Mesh


def scan_attachments(study: Study, calibration: Calibration) -> dict[str, bytes]:
    mesh, arrays = study.mesh, io.BytesIO()
    np.savez_compressed(
        arrays, nodes_mm=mesh.nodes_mm, tetrahedra=mesh.tetrahedra, labels=mesh.labels
    )
    return {
        "study.toml": study.text.encode(),
        "mesh.npz": arrays.getvalue(),
        "optics.csv": format_tissues(study.optics.tissues).encode(),
        "calibration.h5": encode_calibration(calibration),
    }


def attached_study(session: Session) -> Study:
    text = _attachment(session, "study.toml").decode()
    with np.load(io.BytesIO(_attachment(session, "mesh.npz")), allow_pickle=False) as arrays:
        mesh = Mesh.from_arrays(arrays["nodes_mm"], arrays["tetrahedra"], arrays["labels"])
    settings = parse_settings(text, session.path, StudyFile)
    tissues = parse_tissues(_attachment(session, "optics.csv").decode(), session.path)
    return Study(session.path, text, settings, mesh, settings.subject.optics_of(tissues))


def attached_calibration(session: Session) -> Calibration:
    return decode_calibration(_attachment(session, "calibration.h5"), session.path)


def _attachment(session: Session, name: str) -> bytes:
    if name not in session.attachments:
        raise InputError(f"{session.path} holds no {name}. Replay a session made by bltomo scan.")
    return session.attachments[name]
