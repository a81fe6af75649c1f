"""The light of a dish of cells through each of several filters."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from calibration.statistics import clipped_level
from processing.ivis import Filter, IvisExposure
from processing.types import ProcessingError
from reconstruction.types import Flags

_EDGE_SHARE, _EDGE_SD, _MARGIN_MM = 0.03, 4.0, 3.0
_LEAST_SIGNAL_SD, _LEAST_CLEAR_SHARE = 3.0, 0.05
_REPEATABILITY = 0.005


@dataclass(frozen=True)
class BandFlux:
    """The dish's total flux within one `filter`, as at the time of the first image."""

    filter: Filter
    photons_per_s: float
    sd_photons_per_s: float


def dish_fluxes(exposures: Sequence[IvisExposure]) -> tuple[list[BandFlux], float | None]:
    """Each filter's flux, bluest first, and the light's relative change in a minute.

    That change is known, and corrected, only if some filter was used twice.
    """
    filters = sorted({it.filter for it in exposures if it.filter}, key=lambda it: it.centre_nm)
    fluxes, sds = np.transpose([_flux(each, _dish_in(exposures, each)) for each in exposures])
    for each, flux, sd in zip(exposures, fluxes, sds, strict=True):
        if not flux > _LEAST_SIGNAL_SD * sd:
            raise ProcessingError(
                f"{each.folder} shows no clear light through {each.filter_name}. Expose it for "
                "longer, use more cells, or leave that filter out."
            )
    times_min = np.array([it.recorded_s + it.exposure_s / 2 for it in exposures]) / 60
    design = np.array([[it.filter == own for own in filters] for it in exposures], float)
    if is_repeated := len(exposures) > len(filters):
        design = np.column_stack([design, times_min - times_min.min()])
    weights = 1 / np.hypot(sds / fluxes, _REPEATABILITY)
    inverse = np.linalg.pinv(design * weights[:, None])
    logs, log_sds = inverse @ (weights * np.log(fluxes)), np.linalg.norm(inverse, axis=1)
    found = [
        BandFlux(own, float(np.exp(log)), float(np.exp(log) * sd))
        for own, log, sd in zip(filters, logs, log_sds, strict=False)
    ]
    return found, float(logs[-1]) if is_repeated else None


def _dish_in(exposures: Sequence[IvisExposure], own: IvisExposure) -> Flags:
    """The lit part of the brightest image, on the pixels of `own`, whose binning may differ."""
    best = max(exposures, key=lambda it: np.sum(it.bright) * it.pixel_mm**2)
    light = scipy.ndimage.median_filter(best.signal, 3)
    is_lit = light > max(_EDGE_SHARE * light.max(), _EDGE_SD * best.dark.noise_counts / 2)
    is_near = scipy.ndimage.distance_transform_edt(~is_lit) * best.pixel_mm <= _MARGIN_MM
    pairs = zip(own.counts.shape, is_near.shape, strict=True)
    return np.asarray(is_near[np.ix_(*(np.arange(n) * m // n for n, m in pairs))])


def _flux(exposure: IvisExposure, dish: Flags) -> tuple[float, float]:
    """The flux above the background around the dish, and its standard deviation."""
    if saturated := int((exposure.saturated & dish & ~exposure.dark.hot).sum()):
        raise ProcessingError(
            f"{exposure.folder} has {saturated} saturated pixels through {exposure.filter_name}. "
            "Expose it for less time."
        )
    is_clear = np.mean(~dish) > _LEAST_CLEAR_SHARE
    background = clipped_level(exposure.radiance[~dish]) if is_clear else 0.0
    area_cm2 = dish.sum() * (exposure.pixel_mm / 10) ** 2
    flux = exposure.flux_photons_per_s(dish) - 4 * np.pi * background * area_cm2
    return float(flux), exposure.flux_sd_photons_per_s(dish)
