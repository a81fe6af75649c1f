"""The flux of each animal in IVIS images or sessions, by region and with no tomography."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from bltomo.cohort.groups import Comparison, Series
from bltomo.visit import Visit


@dataclass(frozen=True)
class Flux:
    """The light that leaves one region of an animal, computed as Living Image computes total flux.

    Attributes
    ----------
    photons_per_s
        The total flux.
    sd_photons_per_s
        Its standard deviation, from the camera's noise and the background.
    area_cm2
        The region's area in the image.
    saturated_pixels
        How many of its pixels saturated. If any did, the flux is too low.
    """

    photons_per_s: float
    sd_photons_per_s: float
    area_cm2: float
    saturated_pixels: int


@dataclass(frozen=True)
class AnimalFlux:
    """The flux of one animal in one image.

    Attributes
    ----------
    image
        The name of the acquisition's folder, or of a session with the band and the angle.
    animal
        The animal's position in the image, from 1 at the left.
    visit
        Who it is, and when it was imaged.
    filter_nm
        The emission filter's nominal wavelength, or `None` for the open filter.
    regions
        The flux from each of `whole`, `head`, `chest`, `abdomen` and `hindquarters`. A session's
        view has only `whole`, unless its photograph shows an animal.
    angle_deg
        The stage's angle in a session's view, or `None` for an IVIS image.
    """

    image: str
    animal: int
    visit: Visit
    filter_nm: float | None
    regions: Mapping[str, Flux]
    angle_deg: float | None = None

    @property
    def name(self) -> str:
        """The image and the animal's position, as messages name them."""
        return f"{self.image} animal {self.animal}"


@dataclass(frozen=True, eq=False)
class Fluxes:
    """The fluxes that `bltomo.flux` measured.

    Attributes
    ----------
    directory
        The folder that holds the tables, pictures and report.
    animals
        Every animal, image by image and from the left.
    series
        Each named subject's whole-body flux over time, in photons/s.
    comparison
        The groups' mean time courses, and the differences between their growth rates.
    failures
        The error of each image that could not be measured, by the image's name.
    warnings
        Warnings about the images and the time courses.
    """

    directory: Path
    animals: Sequence[AnimalFlux]
    series: Sequence[Series] = field(repr=False)
    comparison: Comparison = field(repr=False)
    failures: Mapping[str, str]
    warnings: tuple[str, ...]
