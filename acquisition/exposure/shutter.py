"""Notice a frame that is dark where the others show that there should be light.

A shutter that stayed closed gives such a frame, and so does a side of the animal that is truly dim.
This module only suspects. The orchestrator settles it by testing the shutter and exposing again.
"""

from dataclasses import dataclass, replace

import numpy as np

from acquisition.exposure.frame_levels import detection_limit_counts, peak_counts, rim
from acquisition.plans.plan import Kind, Step
from acquisition.types import Pixels

# Light is counted in detection limits: twice the noise of one pixel, all over a small patch.
_SUSPECT_LIMITS = 10.0
SURE_LIMITS = 100.0
_CONTROL_LIMITS = 20.0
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
class _Seen:
    step: Step
    slot: int
    light: float
    is_settled: bool = False

    @property
    def is_lit(self) -> bool:
        return self.light >= 1

    @property
    def band(self) -> str | None:
        return None if self.step.kind is Kind.PHOTOGRAPH else self.step.band


def view_of(step: Step) -> tuple[bool, float | None, int | None]:
    """The same for frames that differ only in their filter."""
    return step.kind is Kind.PHOTOGRAPH, step.angle_deg, step.sphere_level


def shows_light(pixels: Pixels, dark: Pixels) -> bool:
    return peak_counts(pixels) - peak_counts(dark) >= detection_limit_counts(dark)


class ShutterWatch:
    """Keeps the light of each good frame, by its step's number."""

    def __init__(self) -> None:
        self._darks: dict[float, tuple[float, float]] = {}
        self._seen: dict[int, _Seen] = {}

    def learn(self, number: int, step: Step, slot: int, pixels: Pixels) -> None:
        if step.kind is Kind.DARK:
            self._darks[step.exposure_s] = peak_counts(pixels), detection_limit_counts(pixels)
        elif step.kind is not Kind.BLANK:
            self._seen[number] = _Seen(step, slot, self._light(step, pixels))

    def is_lit(self, number: int) -> bool:
        return self._seen[number].is_lit

    def has_seen_only_darkness(self) -> bool:
        """A lit photograph does not count beside other frames: the shutter may have come free."""
        frames = [each for each in self._seen.values() if each.band is not None]
        return bool(self._seen) and not any(each.is_lit for each in frames or self._seen.values())

    def forget(self, number: int) -> int | None:
        """Returns the frame's slot, unless it was forgotten already."""
        seen = self._seen.pop(number, None)
        return seen.slot if seen else None

    def settle(self, number: int) -> None:
        """The frame is dark though the shutter works."""
        self._seen[number] = replace(self._seen[number], is_settled=True)

    def suspects(self, *, is_final: bool) -> list[Suspect]:
        """The likeliest first. Until `is_final`, a band that has yet to show light is let be."""
        lit = [each for each in self._seen.values() if each.light >= _SUSPECT_LIMITS]
        found = [
            Suspect(number, expected, _control(seen, lit))
            for number, seen in self._seen.items()
            if lit and not (seen.is_lit or seen.is_settled)
            if (expected := self._expected(seen, is_final)) >= _SUSPECT_LIMITS
        ]
        return sorted(found, key=lambda suspect: -suspect.expected)

    def _light(self, step: Step, pixels: Pixels) -> float:
        if step.exposure_s in self._darks:
            darks = [self._darks[step.exposure_s]]
        else:  # a photograph has no dark of its own
            own = float(np.median(rim(pixels))), detection_limit_counts(pixels)
            darks = [own, *self._darks.values()]
        peak = peak_counts(pixels)
        return max((peak - dark_counts) / limit_counts for dark_counts, limit_counts in darks)

    def _expected(self, unlit: _Seen, is_final: bool) -> float:
        """The band's light at its best, dimmed as much as this view is in its other bands."""
        known = [each for each in self._seen.values() if each.is_lit or each.is_settled]
        best: dict[str | None, float] = {}
        for each in known:
            best[each.band] = max(best.get(each.band, 1), each.light)
        if unlit.band is None:
            return best.get(None, max(best.values()))
        beside = [each for each in known if view_of(each.step) == view_of(unlit.step)]
        if twins := [each.light for each in beside if each.band == unlit.band]:
            return max(twins)
        if unlit.band not in best:
            others = [each.light for each in beside or known if each.band is not None]
            return max(others, default=0) if is_final else 0
        # A band that is dark in every view says nothing of this one.
        shares = [each.light / best[each.band] for each in beside if best[each.band] > 1]
        return best[unlit.band] * max(shares, default=1)


def _control(unlit: _Seen, lit: list[_Seen]) -> Step:
    """The quickest to give light, among those that need the least moving."""

    def merit(each: _Seen) -> tuple[bool, bool, float]:
        is_beside = view_of(each.step) == view_of(unlit.step)
        is_lit_alike = (each.band is None) == (unlit.band is None)
        return is_beside, is_lit_alike, each.light / each.step.exposure_s

    step, light = (witness := max(lit, key=merit)).step, witness.light
    enough_s = max(step.exposure_s * _CONTROL_LIMITS / light, _SHORTEST_CONTROL_S)
    return replace(step, exposure_s=min(step.exposure_s, round(enough_s, 2)))
