"""The flux of the region that the user names, and the background that is taken from it."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy

from bltomo.cohort.growth import days_of, who
from bltomo.errors import InputError
from bltomo.fluxes import Flux
from bltomo.fluxes.drawn import BUILT_IN, DrawnRegion
from bltomo.fluxes.identities import Reading
from bltomo.fluxes.portraits import Roi
from bltomo.formats.table import plain_name
from reconstruction.types import Caution, Flags


@dataclass(frozen=True, eq=False)
class Region:
    """A region's `fluxes` by each reading's name. One that is not built in has its `masks` (P,)."""

    name: str
    description: str
    fluxes: Mapping[str, Flux]
    masks: Mapping[str, Flags]


def region_named(typed: str, readings: Sequence[Reading], drawn: Sequence[DrawnRegion]) -> Region:
    """A built-in region, a drawn one, or an ROI. A reading that lacks it is left out."""
    wanted = plain_name(typed).casefold()
    if wanted in BUILT_IN:
        own = {it.animal.name: it.animal.regions.get(wanted) for it in readings}
        if fluxes := {name: flux for name, flux in own.items() if flux}:
            return Region(
                wanted, "the whole body" if wanted == BUILT_IN[0] else f"the {wanted}", fluxes, {}
            )
    if parts := [each for each in drawn if each.region.casefold() == wanted]:
        masks = {
            it: np.any([p.holds(it.portrait.places) for p in parts], axis=0) for it in readings
        }
        held = {
            it.animal.name: (it.portrait.pixels[m].total, m) for it, m in masks.items() if m.any()
        }
        return _region(parts[0].region, f"the region {parts[0].region}", held)
    rois = {
        it: (n, roi)
        for it in readings
        for n, roi in it.portrait.rois.items()
        if n.casefold() == wanted
    }
    if not rois:
        raise InputError(f"There is no region {typed}. Choose one of {_names(readings, drawn)}.")
    name, saved = next(iter(rois.values()))[0], {it: roi for it, (_, roi) in rois.items()}
    held = {it.animal.name: (roi.flux, roi.holds) for it, roi in saved.items()}
    for each in (it for it in readings if it not in saved):
        if (mask := _carried(each, saved)) is not None:
            held[each.animal.name] = each.portrait.pixels[mask].total, mask
    return _region(name, "the saved ROI" if wanted == "roi" else f"the saved ROI {name}", held)


def _region(name: str, description: str, held: Mapping[str, tuple[Flux, Flags]]) -> Region:
    if not held:
        raise InputError(f"The region {name} lies on no animal. Draw it again.")
    fluxes, masks = zip(*held.values(), strict=True)
    return Region(
        name, description, dict(zip(held, fluxes, strict=True)), dict(zip(held, masks, strict=True))
    )


def _names(readings: Iterable[Reading], drawn: Iterable[DrawnRegion]) -> str:
    own = (name for it in readings for name in (*it.animal.regions, *it.portrait.rois))
    return ", ".join(dict.fromkeys([*own, *(each.region for each in drawn)]))


def _carried(reading: Reading, saved: Mapping[Reading, Roi]) -> Flags | None:
    """The pixels at the place on the body where the animal's nearest image in time has the ROI."""
    animal = reading.animal
    own = [
        each
        for each, roi in saved.items()
        if roi.on_the_animal
        and animal.visit.subject
        and (who(each.animal.visit), each.animal.remarks.kind)
        == (who(animal.visit), animal.remarks.kind)
    ]
    if not own:
        return None
    nearest = min(own, key=lambda it: abs(it.image.recorded_s - reading.image.recorded_s))
    _, twins = scipy.spatial.KDTree(nearest.portrait.places).query(reading.portrait.places)
    return np.asarray(saved[nearest].holds[twins])


def less_a_region(region: Region, background: Region) -> Region:
    """Subtract the mean radiance of another region of the same animal or image."""
    if background.name == region.name:
        raise InputError(f"{region.name} cannot be its own background. Choose another.")
    fluxes = {
        name: _less(
            flux, other.photons_per_s / other.area_cm2, other.sd_photons_per_s / other.area_cm2
        )
        for name, flux in region.fluxes.items()
        if (other := background.fluxes.get(name))
    }
    return replace(region, fluxes=fluxes)


def less_a_group(
    region: Region, readings: Sequence[Reading], group: str, warnings: list[Caution]
) -> Region:
    """Subtract the mean radiance of the same region in a group of animals without a tumour.

    That is from their nearest day, in the same view. Their scatter is added to the doubt.
    """
    days = days_of([each.animal for each in readings])
    animals = [it.animal for it in readings if it.animal.name in region.fluxes.keys() & days]
    blanks = [
        it for it in animals if who(it.visit)[0] == group.casefold() and not it.remarks.exclude
    ]
    fluxes = {}
    for each in (it for it in animals if who(it.visit)[0] != group.casefold()):
        kind = each.remarks.kind, each.filter_nm, each.angle_deg
        alike = [it for it in blanks if (it.remarks.kind, it.filter_nm, it.angle_deg) == kind]
        gaps = np.round([abs(days[it.name] - days[each.name]) for it in alike])
        if own := [
            region.fluxes[it.name] for it, gap in zip(alike, gaps, strict=True) if gap == gaps.min()
        ]:
            levels, sds = np.array([[it.photons_per_s, it.sd_photons_per_s] for it in own]).T / [
                it.area_cm2 for it in own
            ]
            scatter = max(levels.std(ddof=1) if len(own) > 1 else 0, sds.mean())
            fluxes[each.name] = _less(region.fluxes[each.name], levels.mean(), scatter)
    if len(blanks) == 1:
        text = (
            f"The background is from one image of one animal of {group}, so its doubt is unknown."
        )
        warnings.append(Caution("cohort", text))
    return replace(region, fluxes=fluxes)


def _less(flux: Flux, level_per_cm2: float, sd_per_cm2: float) -> Flux:
    return replace(
        flux,
        photons_per_s=float(flux.photons_per_s - level_per_cm2 * flux.area_cm2),
        sd_photons_per_s=float(np.hypot(flux.sd_photons_per_s, sd_per_cm2 * flux.area_cm2)),
    )
