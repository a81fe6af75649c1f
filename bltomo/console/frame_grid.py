"""A plan as a grid of views and bands, with what is known of each frame so far."""

from collections.abc import Collection, Iterator
from functools import cached_property

import numpy as np

from acquisition.exposure.frame_levels import background_counts, detection_limit_counts, peak_counts
from acquisition.plans.plan import Kind, Plan, Step
from acquisition.sessions.notes import reasons_of
from acquisition.sessions.watcher import SessionSoFar
from bltomo.console import pictures
from bltomo.inspection import Facts
from bltomo.study.attachments import attached_calibration

_WEAK_LIMITS = 5.0  # a peak of ten times one pixel's noise


def cells_of(plan: Plan, automatic_bands: Collection[str] = ()) -> Iterator[Facts]:
    for number, step in enumerate(plan.steps):
        is_automatic = step.band in automatic_bands and step.kind is not Kind.PHOTOGRAPH
        yield {
            "step": number,
            "kind": step.kind,
            "band": step.band,
            "angle_deg": step.angle_deg,
            "exposure_s": None if is_automatic else step.exposure_s,
            "name": str(step),
        }


class FrameGrid:
    """`session` is replaced as frames come in. Each frame's peak and mark are cached."""

    def __init__(self, session: SessionSoFar) -> None:
        self.session = session
        self._assessed: dict[tuple[int, float], Facts] = {}

    def cells(self) -> list[Facts]:
        session, cells = self.session, list(cells_of(self.session.plan))
        for number, reason in reasons_of(session.plan, session.notes).items():
            cells[number]["reason"] = reason
        for slot, record in session.records.items():
            step, key = session.plan.steps[record.step], (record.step, record.started_s)
            if key not in self._assessed:
                self._assessed[key] = self._assess(step, session.pixels(slot))
            behind = _photograph_slot(session, step)
            # Its picture changes when it is retaken, and when its photograph arrives.
            stamps = [session.records[it].started_s for it in (slot, behind) if it is not None]
            cells[record.step] |= self._assessed[key] | {"stamp": "-".join(map(str, stamps))}
        return cells

    def picture(self, number: int) -> bytes | None:
        session = self.session
        slot = next((slot for slot, it in session.records.items() if it.step == number), None)
        if slot is None:
            return None
        step, pixels = session.plan.steps[number], session.pixels(slot)
        if step.kind not in (Kind.LIGHT, Kind.REPEAT):
            return pictures.plain(pixels)
        behind = _photograph_slot(session, step)
        return pictures.glow(
            pixels,
            background_counts(pixels) + 1.5 * detection_limit_counts(pixels),
            self._saturation_counts,
            None if behind is None else session.pixels(behind),
        )

    @cached_property
    def _saturation_counts(self) -> float:
        return attached_calibration(self.session).sensor.saturation_counts

    def _assess(self, step: Step, pixels: np.ndarray) -> Facts:
        if step.kind not in (Kind.LIGHT, Kind.REPEAT):
            return {}
        peak = peak_counts(pixels)
        light = max(peak - background_counts(pixels), 0)
        is_weak = light < _WEAK_LIMITS * detection_limit_counts(pixels)
        mark = "saturated" if peak >= self._saturation_counts else "weak" if is_weak else None
        return {"peak_counts": round(light), "mark": mark}


def _photograph_slot(session: SessionSoFar, step: Step) -> int | None:
    for slot, record in session.records.items():
        planned = session.plan.steps[record.step]
        if planned.kind is Kind.PHOTOGRAPH and planned.angle_deg == step.angle_deg:
            return slot
    return None
