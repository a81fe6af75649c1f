"""The radiometry of an IVIS imager, from the factors that it records with each image.

radiance = (counts − dark) × C / (exposure × binning² × flat field), in photons/s/cm²/sr
"""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import scipy
from numpy.lib.stride_tricks import sliding_window_view

from calibration.dark import Dark, fit_dark
from calibration.geometry import CameraGeometry
from calibration.line import Line
from calibration.record import LEAST_FLAT, Sensor
from calibration.statistics import robust_sd
from calibration.types import Counts, Flags, Floats
from processing.radiometry import find_cosmic_rays
from processing.types import ProcessingError
from reconstruction.optics.band_names import edges_nm
from reconstruction.optics.spectra import RESPONSE_IS_1_AT_NM, photons_per_nj

_BRIGHT_SD = 6.0
_MM2_PER_CM2 = 100
_BLOCK_PX, _DIMMEST_PERCENT = 15, 5


@dataclass(frozen=True)
class Filter:
    """`efficiency` is its transmission times the camera's response, which is 1 at 640 nm."""

    nominal_nm: float
    centre_nm: float
    width_nm: float
    efficiency: float


@dataclass(frozen=True, eq=False)
class IvisExposure:
    """One image, from that `folder`. Arrays are (rows, columns).

    `filter` is `None` for the open one. `radiance_per_count` is at a flat field of 1, and before
    any filter's efficiency.
    """

    folder: Path
    counts: Counts
    dark: Dark
    flat: Floats
    sensor: Sensor
    radiance_per_count: float
    exposure_s: float
    binning: float
    pixel_mm: float
    filter: Filter | None
    recorded_s: float
    galvo_distance_mm: float | None

    @property
    def filter_name(self) -> str:
        return f"filter {self.filter.nominal_nm:g}" if self.filter else "open filter"

    @cached_property
    def signal(self) -> Floats:
        """Counts above the dark."""
        return np.asarray(self.counts - self.dark.counts)

    @cached_property
    def cosmic_rays(self) -> Flags:
        noise = self.dark.noise_counts, self.sensor.gain_e_per_count
        return find_cosmic_rays(self.signal, *noise, self.pixel_mm)

    @property
    def bright(self) -> Flags:
        """The pixels whose light stands well above the noise."""
        return np.asarray((self.signal > _BRIGHT_SD * self.dark.noise_counts) & ~self.cosmic_rays)

    @property
    def saturated(self) -> Flags:
        return np.asarray((self.counts >= self.sensor.saturation_counts) & ~self.cosmic_rays)

    @cached_property
    def radiance(self) -> Floats:
        """The radiance in photons/s/cm²/sr, with cosmic rays replaced by the local median."""
        around = sliding_window_view(np.pad(self.signal, 2, "symmetric"), (5, 5))
        signal = self.signal.copy()
        signal[self.cosmic_rays] = np.median(around[self.cosmic_rays].reshape(-1, 25), axis=1)
        return np.asarray(signal * self._radiance_per_count)

    def flux_photons_per_s(self, within: Flags) -> float:
        """Living Image's total flux, which assumes the same radiance in every direction."""
        return float(4 * np.pi * self.radiance[within].sum() * (self.pixel_mm / 10) ** 2)

    def flux_sd_photons_per_s(self, within: Flags) -> float:
        return float(np.sqrt(self.flux_variances[within].sum()))

    @cached_property
    def flux_variances(self) -> Floats:
        """The variance of each pixel's flux in photons/s, from read noise and shot noise."""
        counts = (self.radiance / self._radiance_per_count).clip(0)
        variances = self.dark.noise_counts**2 + counts / self.sensor.gain_e_per_count
        per_count = 4 * np.pi * self._radiance_per_count * (self.pixel_mm / 10) ** 2
        return np.asarray(variances * per_count**2, float)

    def line(self, band: str) -> Line:
        """The calibration line for 1 s, scaled from the filter's width to the band's."""
        per_count = np.pi * self.radiance_per_count * self.exposure_s / _MM2_PER_CM2
        if (passed := self.filter) is None:
            return Line(per_count / photons_per_nj(RESPONSE_IS_1_AT_NM), 0.0)
        low_nm, high_nm = edges_nm(band) or (0, 0)
        widening = (high_nm - low_nm) / passed.width_nm or 1
        return Line(
            per_count * widening / passed.efficiency / photons_per_nj(passed.centre_nm), 0.0
        )

    def camera(
        self, offset_mm: tuple[float, float], distance_mm: float | None, shape: tuple[int, ...]
    ) -> CameraGeometry:
        """The camera, which looks down, for an image of this field of view with that `shape`.

        The stage's origin is in the focal plane, `offset_mm` to the right of and above the centre.
        """
        if not (distance_mm := distance_mm or self.galvo_distance_mm):
            raise ProcessingError(
                f"{self.folder} does not say how far the camera is from the subject. Give "
                "distance_mm under [ivis]."
            )
        rows, columns = shape
        return CameraGeometry(
            (-offset_mm[0], -offset_mm[1], distance_mm),
            ((1.0, 0.0, 0.0), (0.0, -1.0, 0.0), (0.0, 0.0, -1.0)),
            distance_mm / self.pixel_mm * columns / self.counts.shape[1],
            ((columns - 1) / 2, (rows - 1) / 2),
        )

    @cached_property
    def _radiance_per_count(self) -> Floats:
        efficiency = self.filter.efficiency if self.filter else 1
        return self.radiance_per_count / (efficiency * np.maximum(self.flat, LEAST_FLAT))


def flat_field(numbers: list[float], counts: Counts, pixel_cm: float) -> Floats:
    """The flat field: a quartic in the distance from the lens's axis, which is off centre."""
    *quartic, right_cm, down_cm = numbers
    row_cm, column_cm = ((np.arange(n) + 0.5 - n / 2) * pixel_cm for n in counts.shape)
    radius_cm = np.hypot(column_cm - right_cm, row_cm[:, None] - down_cm)
    return np.asarray(np.polynomial.polynomial.polyval(radius_cm, quartic))


def dark_of(light: Counts, counts: Floats, frames: int, *, is_bias: bool) -> tuple[Dark, float]:
    """The dark whose `counts` are a mean of that many `frames`, and the charge added to a bias.

    That dark charge is the level of the dimmest regions. Above the noise it is light, and is 0.
    """
    # A single bias frame is as noisy as the image.
    spread_counts = robust_sd(np.diff(light - counts, axis=0)) / (2 if frames == 1 else 2**0.5)
    noise_counts, charge_counts = max(spread_counts, 12**-0.5), 0.0
    if is_bias:
        capped = (light - counts).clip(max=np.median(light - counts) + 4 * noise_counts)
        levels = scipy.ndimage.uniform_filter(capped, _BLOCK_PX)
        if 0 < (dimmest := float(np.percentile(levels, _DIMMEST_PERCENT))) < noise_counts:
            counts, charge_counts = counts + dimmest, dimmest
    hot = fit_dark(counts[None]).hot & (counts > np.median(counts) + 3 * noise_counts)
    return Dark(counts, hot, noise_counts, frames), charge_counts
