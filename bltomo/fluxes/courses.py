"""Each subject's flux over time, with one image for each day."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from bltomo.cohort.doubts import failed_injections
from bltomo.cohort.growth import by_subject, fit_growth
from bltomo.cohort.series import FAILED_INJECTION, NOISE_FLOOR, SATURATED, Series
from bltomo.fluxes import AnimalFlux, Flux
from bltomo.fluxes.identities import ONE_SITTING_S, Reading
from processing.photographs.regions import WHOLE
from reconstruction.types import Caution

DETECTION_SD = 2.0


def flags_of(flux: Flux) -> tuple[str, ...]:
    is_faint = flux.photons_per_s < DETECTION_SD * flux.sd_photons_per_s
    return tuple(
        it for it, is_so in ((SATURATED, flux.saturated_pixels), (NOISE_FLOOR, is_faint)) if is_so
    )


@dataclass(frozen=True, eq=False)
class Visits:
    """One subject's `readings` in one view and reporter, on rising `days`.

    `is_failed` says on which the injection is in doubt.
    """

    readings: Sequence[Reading]
    days: Sequence[float]
    is_failed: Sequence[bool] = ()

    def series(self, fluxes: Sequence[Flux]) -> Series:
        """A flux under the detection limit is raised to it, and flagged."""
        sds, first = [each.sd_photons_per_s for each in fluxes], self.readings[0].animal
        values = [max(it.photons_per_s, DETECTION_SD * it.sd_photons_per_s) for it in fluxes]
        series = Series(
            first.visit.subject or "",
            first.visit.group,
            self.days,
            values,
            fit_growth(self.days, values, sds),
            first.visit.day is not None,
            [*map(flags_of, fluxes)],
            [each.animal.name for each in self.readings],
            first.remarks.view,
            first.remarks.reporter,
        )
        return series.flagged(FAILED_INJECTION, self.is_failed) if self.is_failed else series


def visits_of(
    readings: Sequence[Reading], fluxes: Mapping[str, Flux], warnings: list[Caution]
) -> tuple[list[Visits], int]:
    """Each subject's visits, and how many are the peak of a time course by these `fluxes`."""
    if not any(each.animal.visit.subject for each in readings):
        return [], 0
    by_name, kinds = {it.animal.name: it for it in readings}, dict[object, list[AnimalFlux]]()
    for each in readings:
        kinds.setdefault(each.animal.remarks.kind, []).append(each.animal)
    used = {it.name for animals in kinds.values() for it in _comparable(animals, warnings)}
    found, unclear, peaks = [], [], 0
    for animals, days in by_subject(
        [it.animal for it in readings if it.animal.name in used], warnings
    ):
        own, chosen = [by_name[each.name] for each in animals], []
        for indices in _sittings(own, days):
            if all(own[a].image.continues(own[b].image) for a, b in pairwise(indices)):
                chosen.append(max(indices, key=lambda i: _merit(fluxes[animals[i].name])))
                peaks += len(indices) > 1
            else:
                unclear.append(f"{animals[0].visit.subject} on day {days[indices[0]]:.4g}")
        if chosen:
            found.append(Visits([own[i] for i in chosen], [days[i] for i in chosen]))
    if unclear:
        warnings.append(
            Caution(
                "cohort",
                f"There are two images or more of {', '.join(unclear)}, which are not one time "
                "course. They cannot be pooled, so the curves leave those days out. Tell them "
                "apart under view or reporter, or exclude all but one.",
            )
        )
    if peaks:
        text = (
            f"The curves use the peak of each time course on one day, of which there are {peaks}."
        )
        warnings.append(Caution("cohort", text))
    return _with_injections_judged(found), peaks


def _merit(flux: Flux) -> tuple[bool, float]:
    """A shorter exposure is often taken because the first saturated."""
    return not flux.saturated_pixels, flux.photons_per_s


def _sittings(readings: Sequence[Reading], days: Sequence[float]) -> list[list[int]]:
    """The indices of the images of each stated day, or else of those taken close together."""
    gap_days = 0 if readings[0].animal.visit.day is not None else ONE_SITTING_S / 86_400
    starts = np.flatnonzero(np.diff(days) > gap_days) + 1
    return [each.tolist() for each in np.split(np.arange(len(days)), starts)]


def _with_injections_judged(found: Sequence[Visits]) -> list[Visits]:
    """By the whole body's flux, since a failed injection dims every part of it."""
    wholes = {it: it.series([each.animal.regions[WHOLE] for each in it.readings]) for it in found}
    verdicts = dict(zip(wholes, failed_injections([*wholes.values()]), strict=True))
    return [Visits(each.readings, each.days, verdicts[each]) for each in found]


def _comparable(animals: Sequence[AnimalFlux], warnings: list[Caution]) -> Sequence[AnimalFlux]:
    """Those through the commonest filter, and from the commonest angle or else the brightest."""
    ((usual, count),) = Counter(each.filter_nm for each in animals).most_common(1)
    if count < len(animals):
        name = f"filter {usual:g}" if usual else "the open filter"
        text = f"The curves use only the images through {name}, which is the commonest."
        warnings.append(Caution("cohort", text))
    views: dict[float | None, list[AnimalFlux]] = {}
    for each in (it for it in animals if it.filter_nm == usual):
        views.setdefault(each.angle_deg, []).append(each)
    view = max(
        views,
        key=lambda k: (len(views[k]), sum(it.regions[WHOLE].photons_per_s for it in views[k])),
    )
    if len(views) > 1:
        name = "IVIS images" if view is None else f"view at {view:g} degrees"
        text = f"The curves use only the {name}, because views of different sides cannot be pooled."
        warnings.append(Caution("cohort", text))
    return views[view]
