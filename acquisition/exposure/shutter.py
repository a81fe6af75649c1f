"""Detect a frame that is dark although the other frames imply that it should show light.

A stuck shutter gives such a frame, and so does a side of the animal that is truly dim. This module
only flags the frame. The orchestrator decides, by testing the shutter and exposing again.
"""

from dataclasses import dataclass, replace
from math import nan

import numpy as np

from acquisition.exposure.frame_levels import border_pixels, detection_limit_counts, peak_counts
from acquisition.plans.plan import Kind, Step
from acquisition.types import Pixels

# Signals are in units of the detection limit: twice one pixel's noise, over a 3 × 3 patch.
_SUSPECT_LIMITS = 10.0
SURE_LIMITS = 100.0
_CONTROL_LIMITS = 20.0
_PLAIN_LIMITS = 2.0  # noise could hide less
_SHORTEST_CONTROL_S = 0.1


@dataclass(frozen=True)
class Suspect:
    """The unlit frame of step `number`, with the light that was `expected` of it.

    `control` is a short exposure that must show light if the shutter opens.
    """

    number: int
    expected: float
    control: Step


@dataclass(frozen=True)
class _FrameSignal:
    step: Step
    slot: int
    light: float
    sphere_nw_per_mm2: float
    is_settled: bool = False

    @property
    def is_lit(self) -> bool:
        return self.light >= 1

    @property
    def band(self) -> str | None:
        return None if self.step.kind is Kind.PHOTOGRAPH else self.step.band

    def scaled_to(self, exposure_s: float) -> "_FrameSignal":
        return replace(self, light=self.light * exposure_s / self.step.exposure_s)


def view_of(step: Step) -> tuple[bool, float | None, int | None]:
    """The same for frames that differ only in their filter."""
    return step.kind is Kind.PHOTOGRAPH, step.angle_deg, step.sphere_level


def shows_light(pixels: Pixels, dark: Pixels) -> bool:
    return peak_counts(pixels) - peak_counts(dark) >= detection_limit_counts(dark)


class ShutterMonitor:
    """Keeps the peak signal of each valid frame, by the index of its step."""

    def __init__(self) -> None:
        self._darks: dict[float, tuple[float, float]] = {}
        self._seen: dict[int, _FrameSignal] = {}

    def learn(
        self, number: int, step: Step, slot: int, pixels: Pixels, sphere_nw_per_mm2: float = nan
    ) -> None:
        if step.kind is Kind.DARK:
            self._darks[step.exposure_s] = peak_counts(pixels), detection_limit_counts(pixels)
        elif step.kind is not Kind.BLANK:
            light = self._light(step, pixels)
            self._seen[number] = _FrameSignal(step, slot, light, sphere_nw_per_mm2)

    def is_lit(self, number: int) -> bool:
        return self._seen[number].is_lit

    def has_seen_only_darkness(self) -> bool:
        """Photographs count only if there is no other frame: the shutter may have come free."""
        frames = [each for each in self._seen.values() if each.band is not None]
        return bool(self._seen) and not any(each.is_lit for each in frames or self._seen.values())

    def forget(self, number: int) -> int | None:
        """Return the frame's slot, or `None` if it was already forgotten."""
        seen = self._seen.pop(number, None)
        return seen.slot if seen else None

    def settle(self, number: int) -> None:
        """Record that the frame is dark although the shutter works."""
        self._seen[number] = replace(self._seen[number], is_settled=True)

    def suspects(self, *, is_final: bool) -> list[Suspect]:
        """The likeliest first. Until `is_final`, a band that has shown no light yet is skipped."""
        lit = [each for each in self._seen.values() if each.light >= _SUSPECT_LIMITS]
        found = [
            Suspect(number, expected, _control(seen, lit))
            for number, seen in self._seen.items()
            if lit and not (seen.is_lit or seen.is_settled or _is_metered_as_dim(seen, lit))
            if (expected := self._expected(seen, is_final)) >= _SUSPECT_LIMITS
        ]
        return sorted(found, key=lambda suspect: -suspect.expected)

    def _light(self, step: Step, pixels: Pixels) -> float:
        known_s = sorted(self._darks)
        is_between = known_s and known_s[0] < step.exposure_s < known_s[-1]
        if step.exposure_s in self._darks or (is_between and step.kind is not Kind.PHOTOGRAPH):
            peaks, limits = np.transpose([self._darks[it] for it in known_s])
            # The noise grows as a root, and one that is taken too low would pass for light.
            limit = np.interp(step.exposure_s, known_s, limits**2) ** 0.5
            darks = [(float(np.interp(step.exposure_s, known_s, peaks)), float(limit))]
        else:  # a photograph has no dark of its own
            own = float(np.median(border_pixels(pixels))), detection_limit_counts(pixels)
            darks = [own, *self._darks.values()]
        peak = peak_counts(pixels)
        return max((peak - dark_counts) / limit_counts for dark_counts, limit_counts in darks)

    def _expected(self, unlit: _FrameSignal, is_final: bool) -> float:
        """The band's highest signal, scaled by this view's relative signal in the other bands."""
        known = [each for each in self._seen.values() if each.is_lit or each.is_settled]
        # A band's frames may differ in exposure, so they are scaled to one: the unlit frame's.
        exposures_s = {it.band: it.step.exposure_s for it in [*reversed(known), unlit]}
        known = [it.scaled_to(exposures_s[it.band]) for it in known]
        best: dict[str | None, float] = {}
        for each in known:
            best[each.band] = max(best.get(each.band, 1), each.light)
        if unlit.band is None:
            return best.get(None, max(best.values()))
        same_view = [each for each in known if view_of(each.step) == view_of(unlit.step)]
        if same_band := [each.light for each in same_view if each.band == unlit.band]:
            return max(same_band)
        if unlit.band not in best:
            others = [each.light for each in same_view or known if each.band is not None]
            return max(others, default=0) if is_final else 0
        # A band that is dark in every view says nothing of this one.
        shares = [each.light / best[each.band] for each in same_view if best[each.band] > 1]
        return best[unlit.band] * max(shares, default=1)


def _is_metered_as_dim(unlit: _FrameSignal, lit: list[_FrameSignal]) -> bool:
    """Whether, by the sphere's meter, this level gives too little light to be seen."""
    expected = [
        each.scaled_to(unlit.step.exposure_s).light
        * unlit.sphere_nw_per_mm2
        / each.sphere_nw_per_mm2
        for each in lit
        if each.step.kind is unlit.step.kind is Kind.SPHERE and each.sphere_nw_per_mm2 > 0
    ]
    return bool(expected) and max(expected) < _PLAIN_LIMITS


def _control(unlit: _FrameSignal, lit: list[_FrameSignal]) -> Step:
    """Choose the test exposure: the quickest to show light of those that need the least moving."""

    def merit(each: _FrameSignal) -> tuple[bool, bool, float]:
        is_same_view = view_of(each.step) == view_of(unlit.step)
        is_lit_alike = (each.band is None) == (unlit.band is None)
        return is_same_view, is_lit_alike, each.light / each.step.exposure_s

    reference = max(lit, key=merit)
    step = reference.step
    enough_s = max(step.exposure_s * _CONTROL_LIMITS / reference.light, _SHORTEST_CONTROL_S)
    return replace(step, exposure_s=min(step.exposure_s, round(enough_s, 2)))
