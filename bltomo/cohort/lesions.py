"""Follow each lesion of an animal from day to day, in the frame of its first day."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from bltomo.cohort.growth import Course, Growth, fit_growth
from reconstruction import Source
from reconstruction.types import Floats

_SAME_LESION_MM = 4.0  # an animal is never posed twice alike, and its organs move
_SAME_LESION_SD = 2.5


@dataclass(frozen=True)
class Sighting:
    """A lesion's `source` on one `day`, at `position_mm` in the frame of the animal's first day.

    `own_sd_nw` is the standard deviation of its power without the errors that the days share.
    """

    session: str
    day: float
    position_mm: tuple[float, ...]
    source: Source
    own_sd_nw: float


@dataclass(frozen=True, eq=False)
class Lesion:
    """One lesion in the `course` of an animal. Its `number` counts in the order of appearance."""

    course: Course
    number: int
    sightings: Sequence[Sighting]

    @property
    def tissue(self) -> str:
        """The tissue in which it was found most often."""
        names = [each.source.tissue for each in self.sightings]
        return max(names, key=names.count)

    @property
    def growth(self) -> Growth | None:
        """The exponential fit to its power, over the days on which it was found."""
        return fit_growth(
            [each.day for each in self.sightings],
            [each.source.power_nw for each in self.sightings],
            [each.own_sd_nw for each in self.sightings],
        )


def lesions_of(course: Course) -> list[Lesion]:
    """A focal source continues the nearest lesion, and spread disease that of the same tissue."""
    tracks: list[list[Sighting]] = []
    for seen in _sightings(course):
        costs = np.reshape(
            [_cost(a[-1], b) for a in tracks for b in seen], (len(tracks), len(seen))
        )
        pairs = zip(*scipy.optimize.linear_sum_assignment(costs.clip(max=1)), strict=True)
        continued = {new: old for old, new in pairs if costs[old, new] < 1}
        for index, each in enumerate(seen):
            if index in continued:
                tracks[continued[index]].append(each)
            else:
                tracks.append([each])
    return [Lesion(course, number, each) for number, each in enumerate(tracks, start=1)]


def _sightings(course: Course) -> Iterator[list[Sighting]]:
    first = course.outcomes[0].body
    for day, each in zip(course.days, course.outcomes, strict=True):
        if each.explains_the_light and each.sources:
            places_mm: Floats = np.array([source.position_mm for source in each.sources])
            if first and each.body:
                places_mm = each.body.carried_into(first, places_mm)
            shares = each.own_sd_shares or [0.0] * len(each.sources)
            yield [
                Sighting(each.name, day, tuple(mm), source, share * source.power_nw)
                for source, mm, share in zip(each.sources, places_mm.tolist(), shares, strict=True)
            ]


def _cost(earlier: Sighting, later: Sighting) -> float:
    """It is under 1 if they may be one lesion."""
    is_spread = [each.source.kind in ("organ", "diffuse") for each in (earlier, later)]
    if any(is_spread):
        is_same = earlier.source.tissue == later.source.tissue
        return (0.0 if all(is_spread) else 0.9) if is_same else 1.0
    variances_mm2 = sum(np.square(it.source.position_sd_mm or 0.0) for it in (earlier, later))
    reaches_mm = np.sqrt(_SAME_LESION_MM**2 + _SAME_LESION_SD**2 * variances_mm2)
    return float(np.linalg.norm(np.subtract(later.position_mm, earlier.position_mm) / reaches_mm))
