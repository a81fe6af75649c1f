"""Measure the source's decay from repeats of the first frame, to correct frames to the start."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from processing.types import Frame, Image
from reconstruction.types import Flags, Floats

_WORST_SD_SHARE = 0.05


@dataclass(frozen=True)
class Decay:
    """The source's power at `times_s` from the scan's start, as `shares` of the first value.

    It is interpolated and extrapolated exponentially. `sd_share` is the largest relative standard
    deviation.
    """

    times_s: tuple[float, ...]
    shares: tuple[float, ...]
    sd_share: float

    @property
    def is_trusted(self) -> bool:
        return self.sd_share <= _WORST_SD_SHARE

    def share_of_start(self, time_s: float) -> float:
        return float(np.exp(self._log_share(time_s) - self._log_share(0)))

    def _log_share(self, time_s: float) -> float:
        later = int(np.clip(np.searchsorted(self.times_s, time_s), 1, len(self.times_s) - 1))
        pair = np.s_[later - 1 : later + 1]
        return float(
            np.polyval(np.polyfit(self.times_s[pair], np.log(self.shares[pair]), 1), time_s)
        )


def measure_decay(frames: Sequence[Frame], images: Sequence[Image], silhouette: Flags) -> Decay:
    """`frames` are of one view in one band, earliest first, and `images` are those, calibrated."""
    usable = np.logical_and.reduce([silhouette, *(image.usable for image in images)])
    lights = [np.where(usable, image.brightness_nw_per_mm2, 0) for image in images]
    # A matched filter. Leaving each pixel out of its own weight keeps noise from biasing the sum.
    around = np.ones((5, 5))
    around[2, 2] = 0
    weights = scipy.ndimage.correlate(sum(lights), around, output=float) * usable
    totals = np.array([np.sum(weights * light) for light in lights])
    sds = np.sqrt([np.sum(weights**2 * image.variance) for image in images])
    return decay_of([frame.middle_s for frame in frames], totals, sds)


def decay_of(times_s: Sequence[float], totals: Floats, sds: Floats) -> Decay:
    """From the `totals` (K,) of one view at increasing `times_s`, and their standard deviations."""
    if not totals.min() > 0:
        return Decay(tuple(times_s), (1.0,) * len(totals), sd_share=1.0)
    sd_share = float(np.hypot(sds[0] / totals[0], (sds / totals)[1:].max()))
    return Decay(tuple(times_s), tuple((totals / totals[0]).tolist()), sd_share)
