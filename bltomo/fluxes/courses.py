"""Each subject's whole-body flux over time."""

from collections import Counter
from collections.abc import Sequence

from bltomo.cohort.groups import Series
from bltomo.cohort.growth import by_subject, fit_growth
from bltomo.fluxes import AnimalFlux
from processing.photographs.regions import WHOLE
from reconstruction.types import Caution

DETECTION_SD = 2.0


def series_of(animals: Sequence[AnimalFlux], warnings: list[Caution]) -> list[Series]:
    """Series from the commonest filter. A flux under the detection threshold is raised to it."""
    if not any(each.visit.subject for each in animals):
        return []
    ((usual, count),) = Counter(each.filter_nm for each in animals).most_common(1)
    if count < len(animals):
        name = f"filter {usual:g}" if usual else "the open filter"
        warnings.append(
            Caution(
                "cohort", f"The curves use only the images through {name}, which is the commonest."
            )
        )
    animals = [each for each in animals if each.filter_nm == usual]
    if len(views := {each.angle_deg for each in animals}) > 1:
        view = max(views, key=lambda it: _merit([each for each in animals if each.angle_deg == it]))
        name = "IVIS images" if view is None else f"view at {view:g} degrees"
        text = f"The curves use only the {name}, because views of different sides cannot be pooled."
        warnings.append(Caution("cohort", text))
        animals = [each for each in animals if each.angle_deg == view]
    series = []
    for visits, days in by_subject(animals, warnings):
        sds = [each.regions[WHOLE].sd_photons_per_s for each in visits]
        measured = [each.regions[WHOLE].photons_per_s for each in visits]
        values = [max(value, DETECTION_SD * sd) for value, sd in zip(measured, sds, strict=True)]
        if faint := [it.name for it, a, b in zip(visits, values, measured, strict=True) if a > b]:
            warnings.append(
                Caution(
                    "cohort",
                    f"The flux of {', '.join(faint)} is within twice its noise, which is the "
                    "detection threshold. That threshold is used in its place in the curves.",
                )
            )
        first = visits[0].visit
        growth, is_stated = fit_growth(days, values, sds), first.day is not None
        series.append(Series(first.subject or "", first.group, days, values, growth, is_stated))
    return series


def _merit(animals: Sequence[AnimalFlux]) -> tuple[int, float]:
    """The commonest view is used and, of those, the brightest."""
    return len(animals), sum(each.regions[WHOLE].photons_per_s for each in animals)
