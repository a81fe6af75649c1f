"""Notice stray light: it raises the rim of a frame, where the subject is not, above the darks."""

from acquisition.frame_levels import background_counts, peak_counts
from acquisition.plan import Kind, Step
from acquisition.types import HardwareError, Pixels

_FLARE_SHARE = 0.01  # of the subject's peak, which a lens may scatter over the whole frame
_DARK_AROUND_THE_RIM = {Kind.LIGHT, Kind.REPEAT, Kind.BLANK}


class LeakWatch:
    def __init__(self, limit_counts: float | None) -> None:
        self._limit_counts = limit_counts
        self._dark_counts: dict[float, float] = {}

    def see(self, step: Step, pixels: Pixels) -> None:
        """Learns from darks, and raises `HardwareError` for a frame with a leak."""
        if step.kind is Kind.DARK:
            self._dark_counts[step.exposure_s] = background_counts(pixels)
        dark_counts = self._dark_counts.get(step.exposure_s)
        if step.kind in _DARK_AROUND_THE_RIM and self._limit_counts and dark_counts is not None:
            rim_counts = background_counts(pixels)
            flare_counts = _FLARE_SHARE * (peak_counts(pixels) - rim_counts)
            if rim_counts - dark_counts > self._limit_counts + flare_counts:
                raise HardwareError(
                    f"Light is leaking in: the frame's rim is {rim_counts - dark_counts:.0f} "
                    "counts above the darks. Close the box, put out any lamp, or raise leak_counts."
                )
