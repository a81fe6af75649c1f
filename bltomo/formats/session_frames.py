"""A session's frames, in the forms that calibration and processing take."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from acquisition import Session
from acquisition.plan import Kind
from calibration.dark import Dark, fit_dark
from calibration.sphere import SphereFrames
from processing.types import Frame


def lights(session: Session) -> list[Frame]:
    """With the band and angle that the devices reported, not those planned."""
    return [
        Frame(record.band, record.angle_deg, record.exposure_s, partial(session.pixels, slot))
        for slot, record in session.records.items()
        if record.kind == Kind.LIGHT
    ]


def darks(session: Session) -> dict[float, Dark]:
    """By exposure in seconds."""
    slots: dict[float, list[int]] = {}
    for slot, record in session.records.items():
        if record.kind == Kind.DARK:
            slots.setdefault(record.exposure_s, []).append(slot)
    return {exposure_s: fit_dark(_stack(session, each)) for exposure_s, each in slots.items()}


def sphere_levels(session: Session, band: str) -> Iterator[SphereFrames]:
    slots: dict[float | None, list[int]] = {}
    for slot, record in session.records.items():
        if record.kind == Kind.SPHERE and record.band == band:
            slots.setdefault(session.plan.steps[record.step].level_nw_per_mm2, []).append(slot)
    for each in slots.values():
        reading = np.mean([session.records[slot].sphere_nw_per_mm2 for slot in each])
        yield SphereFrames(float(reading), _stack(session, each))


def _stack(session: Session, slots: list[int]) -> np.ndarray:
    return np.stack([session.pixels(slot) for slot in slots])
