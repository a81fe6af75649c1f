"""A cooled 16-bit CCD behind a lens, from light to counts.

The size, depth and responsivity follow the VersArray 1300B of Liu et al. 2010. The noise figures
are plausible for such a camera, and are not measurements of one.
"""

import zlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cache, cached_property

import numpy as np

from acquisition.types import Pixels
from reconstruction.types import Floats

E_PER_COUNT_BY_GAIN = {1: 4.0, 2: 2.0, 3: 1.0}
_FULL_SCALE_COUNTS = 65535
_TYPICAL_E_PER_S = 3800.0  # of one pixel, at 1 nW/mm²
_COLD_C = -110.0


@dataclass(frozen=True)
class CCD:
    """`seed` makes this camera's own responsivities, hot pixels and pixel-to-pixel response.

    A camera that has drifted has `response_factors` by band, or is `warmer_by_c` than it reports.
    """

    seed: int = 0
    shape: tuple[int, int] = (1300, 1340)
    bias_counts: float = 600.0
    gain_e_per_count: float = 2.0
    read_noise_e: float = 6.0
    cold_dark_e_per_s: float = 0.0005
    dark_doubling_c: float = 7.0
    hot_share: float = 1e-4
    corner_vignetting: float = 0.7
    response_spread: float = 0.01
    cosmic_rays_per_s: float = 0.15
    response_factors: Mapping[str, float] = field(default_factory=dict, hash=False)
    warmer_by_c: float = 0.0

    def binned_shape(self, binning: int) -> tuple[int, int]:
        return self.shape[0] // binning, self.shape[1] // binning

    def counts_per_s(self, band: str) -> float:
        """Of one unbinned pixel at the centre, at 1 nW/mm². A calibration must find this."""
        random = np.random.default_rng([self.seed, zlib.crc32(band.encode())])
        own = random.uniform(0.85, 1.15) * self.response_factors.get(band, 1)
        return _TYPICAL_E_PER_S * own / self.gain_e_per_count

    def response(self, binning: int) -> Floats:
        """(rows, columns): the sum of each binned pixel's responses, about 1 each at the centre."""
        return self._binned(binning)[0]

    def read_out(
        self,
        light_counts: Floats | float,
        exposure_s: float,
        temperature_c: float,
        binning: int,
        random: np.random.Generator,
    ) -> Pixels:
        """Add dark charge and every kind of noise to the expected `light_counts`, and digitise."""
        warming = 2 ** ((temperature_c + self.warmer_by_c - _COLD_C) / self.dark_doubling_c)
        dark_e = self._binned(binning)[1] * warming * exposure_s
        expected_e = light_counts * self.gain_e_per_count + dark_e
        full_well_e = 2 * _FULL_SCALE_COUNTS * self.gain_e_per_count
        charge_e = random.poisson(np.minimum(expected_e, full_well_e)).astype(float)
        self._add_cosmic_rays(charge_e, exposure_s, binning, random)
        # Binning joins charge on the chip, so a binned pixel is read, and gains noise, once.
        counts = random.normal(charge_e, self.read_noise_e) / self.gain_e_per_count
        return np.clip(np.rint(counts + self.bias_counts), 0, _FULL_SCALE_COUNTS).astype(np.uint16)

    def _add_cosmic_rays(
        self, charge_e: Floats, exposure_s: float, binning: int, random: np.random.Generator
    ) -> None:
        for _ in range(random.poisson(self.cosmic_rays_per_s * exposure_s)):
            heading = random.uniform(0, 2 * np.pi)
            along_px = np.arange(random.geometric(0.25))[:, None]
            track_px = random.uniform(0, self.shape) + along_px * [np.sin(heading), np.cos(heading)]
            track = (track_px // binning).astype(int)
            track = track[((track >= 0) & (track < charge_e.shape)).all(axis=1)]
            np.add.at(charge_e, tuple(track.T), random.lognormal(np.log(2000), 0.7, len(track)))

    @cached_property
    def _binned(self) -> Callable[[int], tuple[Floats, Floats]]:
        """The response and the dark current at a binning, summed once and not for every frame."""
        return cache(lambda n: (self._bin(self._response, n), self._bin(self._dark_e_per_s, n)))

    def _bin(self, image: Floats, binning: int) -> Floats:
        rows, columns = self.binned_shape(binning)
        blocks = image[: rows * binning, : columns * binning].reshape(
            rows, binning, columns, binning
        )
        return np.asarray(blocks.sum(axis=1).sum(axis=2))

    @cached_property
    def _response(self) -> Floats:
        down, across = (np.arange(size) - (size - 1) / 2 for size in self.shape)
        radius2 = down[:, None] ** 2 + across**2
        # The cos⁴ law, with the field angle that gives the stated corner.
        vignetting = (1 + (self.corner_vignetting**-0.5 - 1) * radius2 / radius2.max()) ** -2
        non_uniformity = np.random.default_rng([self.seed, 1]).normal(
            1, self.response_spread, self.shape
        )
        return np.asarray(vignetting * non_uniformity)

    @cached_property
    def _dark_e_per_s(self) -> Floats:
        random = np.random.default_rng([self.seed, 2])
        rate = np.full(self.shape, self.cold_dark_e_per_s)
        hot = random.random(self.shape) < self.hot_share
        rate[hot] *= 10 ** random.uniform(3.5, 5, hot.sum())
        return rate
