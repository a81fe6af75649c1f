"""The fluxes in sentences and tables, for the terminal, the report and the console."""

from collections.abc import Iterable

from bltomo.cohort import answers
from bltomo.cohort.growth import who
from bltomo.cohort.series import Series
from bltomo.fluxes import Fluxes
from bltomo.fluxes.drawn import BUILT_IN
from bltomo.fluxes.study import FluxStudy
from bltomo.results.rounding import with_error
from bltomo.results.summaries import Rows
from bltomo.version import __version__
from processing.photographs.regions import REGION_ENDS, WHOLE


def animals(fluxes: Fluxes, image: str | None = None) -> Rows:
    """The fluxes in millions of photons/s: of one `image`, or of all with a column of names."""
    is_named = any(each.visit.subject for each in fluxes.animals)
    regions = dict.fromkeys([*BUILT_IN, *(name for it in fluxes.animals for name in it.regions)])
    headings = [name.capitalize() if name in BUILT_IN else name for name in regions]
    rows = [["Image", "Animal", *["Subject"] * is_named, *headings]]
    rows += [
        [each.image, str(each.animal), *[each.visit.subject or "–"] * is_named]
        + [
            with_error(it.photons_per_s / 1e6, it.sd_photons_per_s / 1e6)
            if (it := each.regions.get(region))
            else "–"
            for region in regions
        ]
        for each in fluxes.animals
        if image in (None, each.image)
    ]
    return [row[1:] for row in rows] if image else rows


def headline(fluxes: Fluxes) -> str:
    images = len({each.image for each in fluxes.animals})
    count = len({who(it.visit) if it.visit.subject else it.name for it in fluxes.animals})
    return (
        f"{count} animal{'s' * (count != 1)} in {images} image{'s' * (images != 1)}. Flux is "
        "in millions of photons/s. Each ± is one standard deviation, from the camera's noise and "
        "the background."
    )


def quantity(fluxes: Fluxes) -> str:
    return "whole-body flux" if fluxes.region == WHOLE else f"{fluxes.region} flux"


def answer(fluxes: Fluxes) -> list[str]:
    return answers.sentences(fluxes.comparisons, quantity(fluxes))


def growth(fluxes: Fluxes) -> Rows:
    rows = [
        [it.group or "–", _named(it), *answers.growth_cells(it.growth, "day")]
        for it in fluxes.series
    ]
    head = ["Group", "Subject", "Doubling time (days)", "Rate (per day)", "Based on"]
    return [head, *rows] if rows else []


def spots(fluxes: Fluxes, only_new: bool = False) -> Rows:
    rows = [
        [
            *(it.series.group or "–", _named(it.series), str(it.number), it.region),
            *(f"{it.first_day:.4g}", *answers.growth_cells(it.since_found.growth, "day")),
        ]
        for it in fluxes.spots
        if it.is_new or not only_new
    ]
    head = "Group", "Subject", "Spot", "Region", "First seen (day)"
    return [[*head, "Doubling time (days)", "Rate (per day)", "Based on"], *rows] if rows else []


def methods(study: FluxStudy) -> str:
    """A paragraph for a paper, with this study's own settings."""
    fluxes, images = study.fluxes, [each.image for each in study.readings]
    filters = {f"{it.filter_nm:g} nm" if it.filter_nm else "open" for it in images}
    exposures_s, binnings = (
        _span(it.exposure_s for it in images),
        _span(it.binning for it in images),
    )
    fields_cm = _span(round(it.field_mm / 10, 1) for it in images)
    said = [
        f"Bioluminescence images (emission filter: {', '.join(sorted(filters))}; exposure: "
        f"{exposures_s} s; binning: {binnings}; field of view: {fields_cm} cm) were analysed with "
        f"bltomo {__version__}.",
        "Each animal was outlined automatically in its photograph.",
        "Total flux (photons/s) was computed as 4π times the radiance summed over "
        f"{study.region.description}{_extent(study)}.",
        f"The mean radiance of {study.background} was subtracted as background."
        if study.background
        else "No background was subtracted.",
    ]
    if study.peaks:
        said.append("Where an animal was imaged repeatedly on one day, its peak flux was used.")
    said += answers.exclusions(fluxes.animals)
    limit = "the detection limit, which was twice the noise of the flux"
    return " ".join(said + answers.methods(fluxes.comparisons, fluxes.survival, limit))


def _extent(study: FluxStudy) -> str:
    if (name := study.region.name) not in REGION_ENDS:
        return "" if name == WHOLE else ", which was kept at the same place on the body each day"
    start = max((end for end in REGION_ENDS.values() if end < REGION_ENDS[name]), default=0)
    end = min(REGION_ENDS[name], 1)
    return f", which was from {start:.0%} to {end:.0%} of the way from nose to rump"


def _span(values: Iterable[float]) -> str:
    low, *_, high = sorted([*values] * 2)
    return f"{low:g}" if low == high else f"{low:g} to {high:g}"


def _named(series: Series) -> str:
    return ", ".join(filter(None, (series.subject, series.view, series.reporter)))
