"""Raw frames, and the calibrated images that are made from them."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from calibration.types import Counts, Flags, Floats
from reconstruction.measurement import is_same_view


class ProcessingError(ValueError):
    """The frames cannot be calibrated, or cannot be mapped onto this subject."""


@dataclass(frozen=True, eq=False)
class Frame:
    """A light frame. `read` gives its counts (rows, columns), so only one need be in memory.

    `started_s` counts from the start of the scan's first light frame, and is NaN if unknown.
    """

    band: str
    angle_deg: float
    exposure_s: float
    read: Callable[[], Counts]
    started_s: float = math.nan

    @property
    def middle_s(self) -> float:
        return self.started_s + self.exposure_s / 2

    def shows(self, band: str, angle_deg: float) -> bool:
        return band == self.band and is_same_view(angle_deg, self.angle_deg)

    def __str__(self) -> str:
        return f"{self.band} at {self.angle_deg:g} degrees"


@dataclass(frozen=True, eq=False)
class Image:
    """A calibrated frame. Every array is (rows, columns).

    `brightness_nw_per_mm2` is π times the radiance, which is the exitance of a Lambertian surface
    that looks as bright. `variance` is in the square of its unit. `counts` are dark-subtracted and
    flat-fielded. Pixels that are not `usable` are masked. `noise_counts` is that of an unlit one.
    """

    brightness_nw_per_mm2: Floats
    variance: Floats
    counts: Floats
    usable: Flags
    saturated: Flags
    cosmic_ray_pixels: int
    noise_counts: float = 0.0
