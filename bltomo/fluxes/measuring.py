"""Measure every animal in one image."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from acquisition.exposure.frame_levels import border_pixels
from bltomo.fluxes import Flux
from bltomo.formats.ivis.photograph import Photograph
from calibration.statistics import clipped_level
from processing.ivis import IvisExposure
from processing.photographs.regions import WHOLE, Regions, nearest_animal, regions_of
from reconstruction.geometry import morphology
from reconstruction.types import Caution

_CLEAR_MM = 8.0  # the background is measured at least this far from every animal
_STRAY_SHARE = 0.2


@dataclass(frozen=True, eq=False)
class MeasuredImage:
    """`regions` and `fluxes` have an entry for each of the photograph's animals.

    If it `is_one_region`, no animal was outlined, and the whole image is the one region.
    """

    click: IvisExposure
    photograph: Photograph
    regions: Sequence[Regions]
    fluxes: Sequence[dict[str, Flux]]
    is_one_region: bool = False

    def warnings(self) -> Iterator[Caution]:
        for number, fluxes in enumerate(self.fluxes, start=1):
            if saturated := fluxes[WHOLE].saturated_pixels:
                yield Caution(
                    "saturated",
                    f"Animal {number} has {saturated} saturated pixels, so its flux is too low.",
                    kind=f"saturated animal {number}",
                    image=f"{saturated} pixels",
                )
            if self.is_one_region:
                return
            if (animal := self.photograph.animals[number - 1]).touches:
                yield Caution(
                    "animals",
                    f"Animal {number} touches another. Light near the border may come from either "
                    "one.",
                )
            if morphology.touches_edge(animal.trunk):
                yield Caution(
                    "animals",
                    f"Animal {number} is partly out of view, so its flux and its regions are "
                    "uncertain.",
                )
            if not self.regions[number - 1].is_head_clear:
                yield Caution(
                    "animals",
                    f"It is not clear which end of animal {number} is its head. See the picture.",
                )
        click = self.click
        is_bright = click.bright & ~click.dark.hot
        is_stray = is_bright & ~np.any([each.masks[WHOLE] for each in self.regions], axis=0)
        if (
            is_stray.sum() > 9
            and (share := click.radiance[is_stray].sum() / click.radiance[is_bright].sum())
            > _STRAY_SHARE
        ):
            yield Caution(
                "animals",
                f"{share:.0%} of the light is on no animal that was found. If an animal was "
                "missed, the others may have the wrong numbers. See the picture.",
                kind="light on no animal",
                image=f"{share:.0%}",
            )


def measure(click: IvisExposure, photograph: Photograph) -> MeasuredImage:
    """Measure each region's flux. The background is not subtracted, but is added to the sd."""
    owners, gaps_mm = nearest_animal(photograph.animals, click.counts.shape)
    regions = regions_of(photograph.animals, owners, gaps_mm)
    level = _background(click.radiance[gaps_mm > _CLEAR_MM])
    fluxes = [
        {name: _flux(click, it, level) for name, it in each.masks.items()} for each in regions
    ]
    return MeasuredImage(click, photograph, regions, fluxes)


def measure_whole(click: IvisExposure, photograph: Photograph) -> MeasuredImage:
    """The flux of the whole image, for a subject that has no outline."""
    whole = np.ones(click.counts.shape, bool)
    fluxes = {WHOLE: _flux(click, whole, _background(border_pixels(click.radiance)))}
    regions = Regions({WHOLE: whole}, np.zeros(2), is_head_clear=True)
    return MeasuredImage(click, photograph, [regions], [fluxes], is_one_region=True)


def _background(radiances: np.ndarray) -> float:
    return clipped_level(radiances) if radiances.size else 0.0


def _flux(click: IvisExposure, mask: np.ndarray, background: float) -> Flux:
    area_cm2 = float(mask.sum() * (click.pixel_mm / 10) ** 2)
    sd = np.hypot(click.flux_sd_photons_per_s(mask), 4 * np.pi * background * area_cm2)
    saturated = int(click.saturated[mask].sum())
    return Flux(click.flux_photons_per_s(mask), float(sd), area_cm2, saturated)
