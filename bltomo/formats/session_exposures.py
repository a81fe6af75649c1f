"""A session's frames of light as plain images of radiance, for work that needs no anatomy."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from acquisition import Session, read_session
from acquisition.plans.plan import Kind
from bltomo.errors import InputError, blame
from bltomo.formats import session_frames
from bltomo.formats.calibration_file import decode_calibration
from bltomo.formats.ledger import Ledger
from calibration import Calibration
from processing.ivis import Filter, IvisExposure
from processing.photographs.outlines import pixel_size_mm
from processing.recording import Recording, dark_for
from processing.types import Frame
from reconstruction.optics.band_names import OPEN, edges_nm
from reconstruction.optics.spectra import RESPONSE_IS_1_AT_NM, photons_per_nj

_MM2_PER_CM2 = 100


def is_session(path: Path) -> bool:
    return path.suffix.casefold() in (".h5", ".hdf5") and not path.is_dir()


@dataclass(frozen=True, eq=False)
class CalibratedSession:
    session: Session
    recording: Recording

    @classmethod
    def read(
        cls, path: Path, ledger: Ledger, calibration: Calibration | None = None
    ) -> "CalibratedSession":
        """`calibration` replaces the one that the session holds."""
        with blame(path):
            session = read_session(path)
            ledger.enter(path)
            if not session_frames.frames(session, Kind.LIGHT):
                raise InputError(f"{path} has no frames of a subject's light.")
            if not (calibration or "calibration.h5" in session.attachments):
                raise InputError(
                    f"{path} holds no calibration, because bltomo scan did not record it."
                )
            calibration = calibration or decode_calibration(
                session.attachments["calibration.h5"], path
            )
            shape, binning = session.identity.frame_shape, session.plan.conditions.binning
            recording = session_frames.recording_of(session, calibration.rebinned(binning, shape))
        if unknown := {it.band for it in recording.lights} - calibration.lines.keys():
            raise InputError(
                f"The calibration has no band {', '.join(sorted(unknown))}, as {path} has."
            )
        for warning in session.unconfirmed():
            ledger.warn("unconfirmed", warning)
        if not session.is_complete:
            ledger.warn("incomplete", f"The scan of {path.name} is incomplete.")
        return cls(session, recording)

    @property
    def pixel_mm(self) -> float:
        """The width of a pixel at the stage's axis."""
        return pixel_size_mm(self.recording.calibration.geometry)

    def exposure(self, frame: Frame) -> IvisExposure:
        """The frame in an IVIS's terms, with its photons counted at the middle of its band."""
        calibration, path = self.recording.calibration, self.session.path
        if (edges := edges_nm(frame.band)) is None and frame.band != OPEN:
            raise InputError(
                f"{path}: band {frame.band} has no wavelength, so its photons cannot be counted. "
                "Name the rig's filters like 600-650."
            )
        middle_nm = sum(edges) / 2 if edges else RESPONSE_IS_1_AT_NM
        line = calibration.lines[frame.band]
        flat = calibration.flats.get(frame.band, np.ones(calibration.frame_shape))
        nw_per_mm2 = line.slope * calibration.exposure_s / frame.exposure_s
        with blame(path):
            dark, counts = dark_for(frame, self.recording.darks[frame.band]), frame.read()
        return IvisExposure(
            path,
            counts,
            replace(dark, counts=dark.counts - flat * line.intercept / line.slope),
            flat,
            calibration.sensor,
            nw_per_mm2 * photons_per_nj(middle_nm) * _MM2_PER_CM2 / np.pi,
            frame.exposure_s,
            self.session.plan.conditions.binning,
            self.pixel_mm,
            Filter(middle_nm, middle_nm, edges[1] - edges[0], 1.0) if edges else None,
            (session_frames.scan_start_s(self.session) or 0) + frame.started_s,
            None,
        )
