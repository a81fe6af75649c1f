"""Follow each bright spot of an animal from day to day."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import scipy

from bltomo.cohort.series import NOISE_FLOOR, Series
from bltomo.fluxes import Flux, Spot
from bltomo.fluxes.courses import Visits, flags_of
from bltomo.fluxes.portraits import BodyPeak
from bltomo.fluxes.regions import Region
from processing.photographs.regions import REGION_ENDS, WHOLE
from reconstruction.types import Caution, Floats

_SAME_SPOT_MM, _AS_BRIGHT_SHARE = 7.0, 0.7
_REACH, _RADII_MM = 2.2, (4.0, 12.0)  # the reach is in radii at half height
_LEAST_CHANGE, _FLATTENED_SHARE = np.log(3), 0.7

_Track = dict[int, BodyPeak]


def spots_of(visits: Visits) -> list[Spot]:
    """A spot is measured within one radius on every day, as far as no other spot is nearer."""
    portraits = [each.portrait for each in visits.readings]
    length_mm = float(np.median([each.length_mm for each in portraits]))
    if not (tracks := _tracks([each.peaks for each in portraits], length_mm)):
        return []
    brightest = [max(track.values(), key=lambda it: it.height) for track in tracks]
    radii_mm = np.clip([_REACH * each.radius_mm for each in brightest], *_RADII_MM)
    fluxes = []
    for index, portrait in enumerate(portraits):
        centres = [it[index].place if index in it else _place(it) for it in tracks]
        gaps_mm = portrait.length_mm * scipy.spatial.distance.cdist(centres, portrait.places)
        masks = (gaps_mm == gaps_mm.min(axis=0)) & (gaps_mm <= radii_mm[:, None])
        fluxes.append([portrait.pixels[mask].total for mask in masks])
    spots = []
    for number, (track, own) in enumerate(zip(tracks, zip(*fluxes, strict=True), strict=True), 1):
        (along, across), first = _place(track).tolist(), _first_lit(own, min(track))
        region = next(name for name, end in REGION_ENDS.items() if along <= end)
        place, day = (100 * along, 100 * across), visits.days[first]
        spots.append(Spot(number, region, *place, day, own, visits.series(own)))
    return spots


def _first_lit(fluxes: Sequence[Flux], first_peak: int) -> int:
    """A spot is not new if its place was as bright before, and only its surroundings changed."""
    least = _AS_BRIGHT_SHARE * fluxes[first_peak].photons_per_s
    is_lit = [it.photons_per_s > least and NOISE_FLOOR not in flags_of(it) for it in fluxes]
    return [*is_lit[:first_peak], True].index(True)


def _tracks(peaks_by_day: Sequence[Sequence[BodyPeak]], length_mm: float) -> list[_Track]:
    """In the order of their appearance, and then from the nose."""
    tracks: list[_Track] = []
    for index, peaks in enumerate(peaks_by_day):
        peaks = sorted(peaks, key=lambda it: it.place[0])
        known, seen = (
            np.reshape(it, (-1, 2)) for it in ([*map(_place, tracks)], [p.place for p in peaks])
        )
        gaps_mm = length_mm * scipy.spatial.distance.cdist(known, seen)
        pairs = zip(
            *scipy.optimize.linear_sum_assignment(gaps_mm.clip(max=_SAME_SPOT_MM)), strict=True
        )
        continued = {new: old for old, new in pairs if gaps_mm[old, new] < _SAME_SPOT_MM}
        for number, peak in enumerate(peaks):
            if number in continued:
                tracks[continued[number]][index] = peak
            else:
                tracks.append({index: peak})
    return tracks


def _place(track: _Track) -> Floats:
    return np.asarray(np.mean([each.place for each in track.values()], axis=0))


def steady_glow_warnings(
    region: Region, followed: Mapping[Visits, tuple[Series, Sequence[Spot]]]
) -> Iterator[Caution]:
    """Warn if, in most animals, a spot of the region changes much more than the region does."""
    changing, flattened = 0, list[str]()
    for visits, (series, spots) in followed.items():
        is_sound = np.logical_not(series.is_doubtful)
        if is_sound.sum() < 2 or not (own := [it for it in spots if _lies_in(it, region, visits)]):
            continue
        spot = max(own, key=lambda it: np.ptp(np.compress(is_sound, it.series.values)))
        change, seen = (np.ptp(np.log(it.values)[is_sound]) for it in (spot.series, series))
        changing += change > _LEAST_CHANGE
        if change > _LEAST_CHANGE and seen < _FLATTENED_SHARE * change:
            flattened.append(spot.region)
    if 2 * len(flattened) > changing:
        ((place, _),) = Counter(flattened).most_common(1)
        remedy = f"the region {place}" if place != region.name else "a smaller region"
        yield Caution(
            "steady-glow",
            f"A steady glow flattens the curves of {region.description}, and hides part of any "
            f"effect. In {len(flattened)} animals, a spot changes much more than the curve does, "
            f"mostly in the {place}. Choose {remedy}, or subtract a background.",
        )


def _lies_in(spot: Spot, region: Region, visits: Visits) -> bool:
    first = visits.readings[0]
    if (mask := region.masks.get(first.animal.name)) is None:
        return region.name in (WHOLE, spot.region)
    offsets = 100 * first.portrait.places - [spot.from_nose_percent, spot.right_percent]
    return bool(mask[np.linalg.norm(offsets, axis=1).argmin()])
