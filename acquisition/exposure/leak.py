"""Detect stray light in a dark frame, or in the border of a frame of the subject."""

import numpy as np

from acquisition.exposure.frame_levels import background_counts, excess_peak_counts, peak_counts
from acquisition.plans.plan import Kind, Step
from acquisition.types import HardwareError, Pixels

_FLARE_SHARE = 0.01  # of the subject's peak, which a lens may scatter over the whole frame
_DARK_PATTERN_LIMITS = 10  # a real dark has some pattern of its own, such as amplifier glow
_KINDS_WITH_DARK_BORDER = {Kind.LIGHT, Kind.REPEAT, Kind.BLANK}


class LeakDetector:
    def __init__(self, limit_counts: float | None) -> None:
        self._limit_counts = limit_counts
        self._dark_counts: dict[float, float] = {}

    def learn(self, step: Step, pixels: Pixels) -> None:
        if step.kind is Kind.DARK:
            self._dark_counts[step.exposure_s] = background_counts(pixels)

    def judge(self, step: Step, pixels: Pixels) -> None:
        """Raise `HardwareError` if the frame has stray light."""
        if self._limit_counts is None:
            return
        if step.kind is Kind.DARK:
            if (light := excess_peak_counts(pixels)) > _DARK_PATTERN_LIMITS * self._limit_counts:
                raise HardwareError(
                    f"A dark frame shows {light:.0f} counts of light. Check that the shutter "
                    "closes, or raise leak_counts."
                )
            self.learn(step, pixels)
        elif step.kind in _KINDS_WITH_DARK_BORDER and self._has_darks_for(step.exposure_s):
            border_counts = background_counts(pixels)
            by_exposure = np.transpose(sorted(self._dark_counts.items()))
            leak_counts = border_counts - np.interp(step.exposure_s, *by_exposure)
            flare_counts = _FLARE_SHARE * (peak_counts(pixels) - border_counts)
            if leak_counts > self._limit_counts + flare_counts:
                raise HardwareError(
                    f"Light is leaking in: the frame's border is {leak_counts:.0f} counts above "
                    "the dark frames. Close the box, switch off any lamp, or raise leak_counts."
                )

    def _has_darks_for(self, exposure_s: float) -> bool:
        known_s = self._dark_counts
        return bool(known_s) and min(known_s) <= exposure_s <= max(known_s)
