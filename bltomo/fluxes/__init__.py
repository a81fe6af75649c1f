"""The flux of each animal in IVIS images or sessions, by region and with no tomography."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from bltomo.cohort.fates import Survival
from bltomo.cohort.groups import Comparison
from bltomo.cohort.outcome import NO_REMARKS, Remarks
from bltomo.cohort.series import Series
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
        view has only `whole`, unless its photograph shows an animal. A drawn region or an ROI is
        added if it was chosen.
    angle_deg
        The stage's angle in a session's view, or `None` for an IVIS image.
    slot
        Its nose cone, from 1 at the left, if the table gives that.
    remarks
        The `view`, `reporter`, `exclude` and `fate` that the table gives it.
    """

    image: str
    animal: int
    visit: Visit
    filter_nm: float | None
    regions: Mapping[str, Flux]
    angle_deg: float | None = None
    slot: int | None = None
    remarks: Remarks = NO_REMARKS

    @property
    def name(self) -> str:
        """The image and the animal's position, as messages name them."""
        return f"{self.image} animal {self.animal}"


@dataclass(frozen=True)
class Spot:
    """A bright spot on one animal, followed over the days.

    Attributes
    ----------
    number
        It counts the animal's spots in the order of their appearance, and then from the nose.
    region
        The built-in region in which it lies.
    from_nose_percent, right_percent
        Its mean place on the body, in percent of the body's length.
    first_day
        The first day on which it stood out from its surroundings, or its place was about as bright.
    fluxes
        The flux at its place on each of the animal's days, including the earlier ones.
    series
        Those fluxes over time, with the animal's `subject` and `group`.
    """

    number: int
    region: str
    from_nose_percent: float
    right_percent: float
    first_day: float
    fluxes: Sequence[Flux] = field(repr=False)
    series: Series = field(repr=False)

    @property
    def is_new(self) -> bool:
        """Whether it appeared after the animal's first day."""
        return self.first_day > self.series.days[0]

    @property
    def since_found(self) -> Series:
        """Its series from `first_day` on. The `growth` of that is the spot's own."""
        return self.series.only(day >= self.first_day for day in self.series.days)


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
        Each named subject's flux from the `region` over time, in photons/s, less any background.
    comparison
        The groups' mean time courses, and their `effects` against the control.
    failures
        The error of each image that could not be measured, by the image's name.
    warnings
        Warnings about the images and the time courses.
    region
        The name of the region that the series use.
    comparisons
        A comparison for each view and reporter, of which `comparison` is the first.
    spots
        The bright spots of each named subject.
    survival
        Each group's survival curve, if the table gives any fate.
    """

    directory: Path
    animals: Sequence[AnimalFlux]
    series: Sequence[Series] = field(repr=False)
    comparison: Comparison = field(repr=False)
    failures: Mapping[str, str]
    warnings: tuple[str, ...]
    region: str = "whole"
    comparisons: Sequence[Comparison] = field(default=(), repr=False)
    spots: Sequence[Spot] = field(default=(), repr=False)
    survival: Sequence[Survival] = field(default=(), repr=False)
