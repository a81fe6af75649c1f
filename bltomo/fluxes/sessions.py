"""Measure each view and band of a session, as an IVIS click is measured."""

from collections.abc import Iterator

import numpy as np

from bltomo.errors import InputError
from bltomo.fluxes.measuring import MeasuredImage, measure, measure_whole
from bltomo.formats.ivis.photograph import Photograph
from bltomo.formats.session_exposures import CalibratedSession
from bltomo.spool import Spool
from processing.types import Frame
from reconstruction.measurement import is_same_view


def measured_views(read: CalibratedSession, spool: Spool) -> Iterator[tuple[Frame, MeasuredImage]]:
    """The longest frame of each band and angle. One with no animal's photograph has no regions."""
    recording, photographs = read.recording, dict[Frame, Photograph]()
    for frame in recording.lights:
        same = [it for it in recording.lights if it.shows(frame.band, frame.angle_deg)]
        if frame is not max(same, key=lambda it: it.exposure_s):
            continue
        exposure, measured = read.exposure(frame), None
        photograph = Photograph(
            read.session.path, np.zeros(exposure.counts.shape), read.pixel_mm, 0
        )
        for lit in recording.photographs:
            if is_same_view(lit.angle_deg, frame.angle_deg):
                own = Photograph(read.session.path, lit.read(), read.pixel_mm, 0)
                photograph = photographs.setdefault(lit, own)
                if _shows_an_animal(photograph):
                    measured = measure(exposure, photograph, spool)
        yield frame, measured or measure_whole(exposure, photograph, spool)


def _shows_an_animal(photograph: Photograph) -> bool:
    try:
        return bool(photograph.animals)
    except InputError:  # a phantom is no animal
        return False
