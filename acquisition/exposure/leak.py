"""Notice light where there should be none: in a dark, or at a frame's rim, beside the subject."""

from acquisition.exposure.frame_levels import background_counts, peak_counts, stands_out_counts
from acquisition.plans.plan import Kind, Step
from acquisition.types import HardwareError, Pixels

_FLARE_SHARE = 0.01  # of the subject's peak, which a lens may scatter over the whole frame
_DARK_PATTERN_LIMITS = 10  # a real dark has some pattern of its own, such as amplifier glow
_DARK_AROUND_THE_RIM = {Kind.LIGHT, Kind.REPEAT, Kind.BLANK}


class LeakWatch:
    def __init__(self, limit_counts: float | None) -> None:
        self._limit_counts = limit_counts
        self._dark_counts: dict[float, float] = {}

    def learn(self, step: Step, pixels: Pixels) -> None:
        if step.kind is Kind.DARK:
            self._dark_counts[step.exposure_s] = background_counts(pixels)

    def judge(self, step: Step, pixels: Pixels) -> None:
        """Raises `HardwareError` for a frame with stray light."""
        if self._limit_counts is None:
            return
        if step.kind is Kind.DARK:
            if (light := stands_out_counts(pixels)) > _DARK_PATTERN_LIMITS * self._limit_counts:
                raise HardwareError(
                    f"A dark frame shows {light:.0f} counts of light. Check that the shutter "
                    "closes, or raise leak_counts."
                )
            self.learn(step, pixels)
        elif step.kind in _DARK_AROUND_THE_RIM and step.exposure_s in self._dark_counts:
            rim_counts = background_counts(pixels)
            leak_counts = rim_counts - self._dark_counts[step.exposure_s]
            if leak_counts > self._limit_counts + _FLARE_SHARE * (peak_counts(pixels) - rim_counts):
                raise HardwareError(
                    f"Light is leaking in: the frame's rim is {leak_counts:.0f} counts above the "
                    "darks. Close the box, put out any lamp, or raise leak_counts."
                )
