"""One animal of one image, in its own frame."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from bltomo.fluxes import Flux
from processing.ivis import IvisExposure
from processing.photographs.body_frame import BodyFrame
from reconstruction.types import Flags, Floats, Indices

CUT_OUT_PIXEL_MM = 0.4
_AHEAD_MM, _BEHIND_SHARE, _WIDTH_SHARE = 7.0, 0.2, 0.52
_FADE_MM = 2.0, 3.5


@dataclass(frozen=True, eq=False)
class Pixels:
    """The flux of each pixel and its variance, in arrays of any one shape.

    `background_per_cm2` is the flux of the empty stage. It is added to the standard deviations.
    """

    fluxes: Floats
    variances: Floats
    is_saturated: Flags
    area_cm2: float
    background_per_cm2: float

    @classmethod
    def of(cls, click: IvisExposure, background_radiance: float) -> "Pixels":
        area_cm2, background = (click.pixel_mm / 10) ** 2, 4 * np.pi * background_radiance
        fluxes = 4 * np.pi * area_cm2 * click.radiance.astype(float)
        return cls(fluxes, click.flux_variances, click.saturated, area_cm2, background)

    def __getitem__(self, mask: Flags) -> "Pixels":
        own = self.fluxes[mask], self.variances[mask], self.is_saturated[mask]
        return Pixels(*own, self.area_cm2, self.background_per_cm2)

    @property
    def total(self) -> Flux:
        area_cm2 = float(self.fluxes.size * self.area_cm2)
        sd = np.sqrt(self.variances.sum() + (self.background_per_cm2 * area_cm2) ** 2)
        return Flux(float(self.fluxes.sum()), float(sd), area_cm2, int(self.is_saturated.sum()))


@dataclass(frozen=True, eq=False)
class BodyPeak:
    """A bright spot at a `place` (2,) on the body."""

    place: Floats
    height: float
    radius_mm: float


@dataclass(frozen=True, eq=False)
class Roi:
    """An ROI from Living Image: its whole `flux`, and the animal's pixels (P,) that it `holds`.

    One that is not `on_the_animal` lies on none, and can serve as a background.
    """

    flux: Flux
    holds: Flags
    on_the_animal: bool


@dataclass(frozen=True, eq=False)
class CutOut:
    """The animal alone and upright: its `grey` from 0 to 255 and its `radiance` (rows, columns)."""

    grey: np.ndarray
    radiance: Floats

    @classmethod
    def of(
        cls, frame: BodyFrame, grey: np.ndarray, radiance: Floats, gaps_mm: Floats, pixel_mm: float
    ) -> "CutOut":
        """`gaps_mm` from the animal have the shape of `radiance`, whose pixels have that size."""
        half_mm, end_mm = _WIDTH_SHARE * frame.length_mm / 2, (1 + _BEHIND_SHARE) * frame.length_mm
        steps = np.mgrid[-_AHEAD_MM:end_mm:CUT_OUT_PIXEL_MM, -half_mm:half_mm:CUT_OUT_PIXEL_MM]
        points_px = (frame.nose_mm + np.moveaxis(steps, 0, -1) @ frame.axes) / pixel_mm

        def sampled(image: np.ndarray, outside: float = 0) -> Floats:
            at = np.moveaxis(points_px * len(image) / len(radiance) - 0.5, -1, 0)
            found = scipy.ndimage.map_coordinates(image, at, np.float32, 1, cval=outside)
            return np.asarray(found)

        kept = np.interp(sampled(gaps_mm, _FADE_MM[1]), _FADE_MM, [1, 0])
        return cls((sampled(grey) * kept).astype(np.uint8), sampled(radiance) * (kept > 0.5))


@dataclass(frozen=True, eq=False)
class Portrait:
    """An animal's `pixels`, with their `indices` (P, 2) in the image and `places` (P, 2) on it."""

    pixels: Pixels
    indices: Indices
    places: Floats
    length_mm: float
    peaks: Sequence[BodyPeak]
    rois: Mapping[str, Roi]
