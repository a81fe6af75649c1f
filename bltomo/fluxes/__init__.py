"""The flux of each animal in IVIS images, by region and with no tomography."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from bltomo.cohort.groups import Comparison, Series
from bltomo.visit import Visit


@dataclass(frozen=True)
class Flux:
    """The light that leaves one region, as Living Image counts it.

    Attributes
    ----------
    photons_per_s, sd_photons_per_s
        The total flux, and its standard deviation from the camera's noise and the background.
    area_cm2
        The region's area in the image.
    saturated_pixels
        If there are any, the flux is too low.
    """

    photons_per_s: float
    sd_photons_per_s: float
    area_cm2: float
    saturated_pixels: int


@dataclass(frozen=True)
class AnimalFlux:
    """One animal in one image.

    Attributes
    ----------
    image, animal
        The click's name, and the animal's place in it, from 1 at the left.
    visit
        Who it is, and when it was imaged.
    filter_nm
        The emission filter, or `None` for the open one.
    regions
        Its flux in `whole`, `head`, `chest`, `abdomen` and `hindquarters`.
    """

    image: str
    animal: int
    visit: Visit
    filter_nm: float | None
    regions: Mapping[str, Flux]

    @property
    def name(self) -> str:
        return f"{self.image} animal {self.animal}"


@dataclass(frozen=True, eq=False)
class Fluxes:
    """What `bltomo.flux` found, and wrote into `directory`.

    Attributes
    ----------
    animals
        Image by image, and from the left.
    series
        Each named subject's whole flux over time.
    comparison
        The groups' mean courses, and the differences between their growth rates.
    failures
        Why an image gave nothing, by its name.
    """

    directory: Path
    animals: Sequence[AnimalFlux]
    series: Sequence[Series] = field(repr=False)
    comparison: Comparison = field(repr=False)
    failures: Mapping[str, str]
    warnings: tuple[str, ...]
