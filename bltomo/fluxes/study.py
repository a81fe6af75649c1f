"""From the animals' fluxes to the study's curves, comparisons and flags."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from bltomo.cohort.control import control_among
from bltomo.cohort.doubts import injection_warnings
from bltomo.cohort.fates import survival_of
from bltomo.cohort.groups import Comparison, compare_groups
from bltomo.cohort.growth import who
from bltomo.cohort.series import Series, by_kind
from bltomo.errors import InputError
from bltomo.fluxes import AnimalFlux, Fluxes
from bltomo.fluxes.courses import visits_of
from bltomo.fluxes.drawn import DrawnRegion
from bltomo.fluxes.identities import Reading
from bltomo.fluxes.regions import Region, less_a_group, less_a_region, region_named
from bltomo.fluxes.spots import spots_of, steady_glow_warnings
from bltomo.formats.table import plain_name
from bltomo.visit import Visit
from reconstruction.types import Caution


@dataclass(frozen=True)
class Choices:
    """What the user chose. `groups` are in the order of the table."""

    region: str
    background: str | None
    control: str | None
    drawn: Sequence[DrawnRegion]
    groups: Sequence[str | None]
    fates: Sequence[tuple[Visit, str]]


@dataclass(frozen=True, eq=False)
class FluxStudy:
    """The public `fluxes`, with what the figures and the methods need besides.

    `region` is net of the `background`, which is a phrase. `peaks` counts the time courses.
    """

    fluxes: Fluxes
    readings: Sequence[Reading]
    region: Region
    background: str
    peaks: int


def analysed(
    readings: Sequence[Reading],
    choices: Choices,
    out: Path,
    failures: Mapping[str, str],
    warnings: list[Caution],
) -> FluxStudy:
    regions = [gross := region_named(choices.region, readings, choices.drawn)]
    region, background, blanks = gross, "", None
    if typed := choices.background:
        if blanks := _group_named(typed, readings):
            region = less_a_group(gross, readings, blanks, warnings)
            background = f"the same region in the group {blanks}"
        else:
            regions.append(_background_region(typed, readings, choices))
            region, background = less_a_region(gross, regions[-1]), regions[-1].description
    studied = [it for it in readings if not blanks or who(it.animal.visit)[0] != blanks.casefold()]
    named = [it.animal.name for it in studied if it.animal.visit.subject]
    if lacking := [name for name in named if name not in region.fluxes]:
        what = gross.description + (", or its background," if background else "")
        text = f"The curves leave out {', '.join(lacking)}, for which {what} is missing."
        warnings.append(Caution("cohort", text))
    visits, peaks = visits_of(
        [it for it in studied if it.animal.name in region.fluxes], region.fluxes, warnings
    )
    followed = {
        each: (each.series([region.fluxes[it.animal.name] for it in each.readings]), spots_of(each))
        for each in visits
    }
    series, animals = [own for own, _ in followed.values()], [each.animal for each in studied]
    groups = {who(each.visit)[0]: each.visit.group for each in animals}
    in_order = [*(groups.get((it or "").casefold()) for it in choices.groups), *groups.values()]
    control = control_among(in_order, choices.control, warnings)
    comparisons = [compare_groups(own, warnings, control) for own in by_kind(series)]
    warnings += [*injection_warnings(series), *steady_glow_warnings(region, followed)]
    warnings += _floor_warnings(series)
    survival = survival_of(animals, choices.fates, control, warnings)
    fluxes = Fluxes(
        out,
        [_with_regions(each.animal, regions) for each in readings],
        series,
        comparisons[0] if comparisons else Comparison(),
        failures,
        tuple(dict.fromkeys(warnings)),
        region.name,
        comparisons,
        [spot for _, spots in followed.values() for spot in spots],
        survival,
    )
    return FluxStudy(fluxes, readings, region, background, peaks)


def _group_named(typed: str, readings: Iterable[Reading]) -> str | None:
    groups = {who(each.animal.visit)[0]: each.animal.visit.group for each in readings}
    return groups.get(plain_name(typed).casefold())


def _background_region(typed: str, readings: Sequence[Reading], choices: Choices) -> Region:
    try:
        return region_named(typed, readings, choices.drawn)
    except InputError as error:
        raise InputError(f"The background must be a group or a region. {error}") from None


def _with_regions(animal: AnimalFlux, regions: Iterable[Region]) -> AnimalFlux:
    own = {each.name: each.fluxes[animal.name] for each in regions if animal.name in each.fluxes}
    return replace(animal, regions={**animal.regions, **own})


def _floor_warnings(series: Iterable[Series]) -> list[Caution]:
    faint = [
        f"{each.subject} on day {', '.join(days)}"
        for each in series
        if (
            days := [
                f"{d:.4g}"
                for d, is_so in zip(each.days, each.is_detected, strict=True)
                if not is_so
            ]
        )
    ]
    text = (
        f"The flux is within twice its noise, which is the detection limit, for "
        f"{'; '.join(faint)}. "
        "The curves show that limit, and the comparison uses only that the flux is under it."
    )
    return [Caution("doubtful", text)] if faint else []
