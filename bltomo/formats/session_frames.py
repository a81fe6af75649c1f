"""A session's frames, in the forms that calibration and processing take."""

from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial

import numpy as np

from acquisition import Session
from acquisition.exposure.light_curve import sd_share, series_of
from acquisition.plans.plan import Kind
from acquisition.sessions.notes import Note
from calibration.dark import Dark, dark_between, fit_dark
from calibration.record import Calibration
from calibration.sphere import SphereFrames
from processing.decay import Decay, decay_of
from processing.recording import Recording
from processing.types import Frame


def recording_of(session: Session, calibration: Calibration) -> Recording:
    lights, repeats = frames(session, Kind.LIGHT), frames(session, Kind.REPEAT)
    first = [it for it in lights[:1] if repeats and it.shows(repeats[0].band, repeats[0].angle_deg)]
    repeats = sorted([*first, *repeats], key=lambda frame: frame.started_s)
    taken = darks(session)
    exposures_s = {it.exposure_s for it in (*lights, *repeats)} - taken.keys()
    between = {it: dark for it in exposures_s if (dark := dark_between(taken, it))}
    since_s, injected_s = scan_start_s(session) or 0, session.injected_s
    return replace(
        Recording.of(
            lights, taken | between, calibration, repeats, frames(session, Kind.PHOTOGRAPH)
        ),
        injected_s=None if injected_s is None else injected_s - since_s,
        monitored=[_change_in(each, since_s) for each in series_of(session.notes)],
    )


def _change_in(series: Sequence[Note], since_s: float) -> Decay:
    totals = np.array([note.counts_per_s for note in series])
    sds = totals * [sd_share(note) for note in series]
    return decay_of([note.time_s - since_s for note in series], totals, sds)


def frames(session: Session, kind: Kind) -> list[Frame]:
    """The frames of one `kind` in plan order, with the band and angle that the devices reported."""
    since_s = scan_start_s(session) or 0
    return [
        Frame(
            r.band, r.angle_deg, r.exposure_s, partial(session.pixels, slot), r.started_s - since_s
        )
        for slot, r in sorted(session.records.items(), key=lambda item: item[1].step)
        if r.kind == kind
    ]


def scan_start_s(session: Session) -> float | None:
    """The start of the scan: the Unix time at which its first light frame began."""
    return min(
        (r.started_s for r in session.records.values() if r.kind == Kind.LIGHT), default=None
    )


def darks(session: Session) -> dict[float, Dark]:
    """The fitted dark frame for each exposure in seconds."""
    slots: dict[float, list[int]] = {}
    for slot, record in session.records.items():
        if record.kind == Kind.DARK:
            slots.setdefault(record.exposure_s, []).append(slot)
    with ThreadPoolExecutor(2) as workers:
        fitted = workers.map(lambda each: fit_dark(_stack(session, each)), slots.values())
        return dict(zip(slots, fitted, strict=True))


def sphere_levels(session: Session, band: str) -> Iterator[SphereFrames]:
    slots: dict[int | None, list[int]] = {}
    for slot, record in session.records.items():
        if record.kind == Kind.SPHERE and record.band == band:
            slots.setdefault(session.plan.steps[record.step].sphere_level, []).append(slot)
    for each in slots.values():
        reading = np.mean([session.records[slot].sphere_nw_per_mm2 for slot in each])
        yield SphereFrames(float(reading), _stack(session, each))


def _stack(session: Session, slots: list[int]) -> np.ndarray:
    return np.stack([session.pixels(slot) for slot in slots])
