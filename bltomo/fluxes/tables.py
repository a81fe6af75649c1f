"""The fluxes as CSV files, as one workbook, and for people to read."""

from dataclasses import astuple
from datetime import UTC, datetime

from bltomo.cohort.tables import GROUP_FILE_NAMES, GROWTH_COLUMNS, group_sheets, growth_values
from bltomo.fluxes import AnimalFlux, Fluxes
from bltomo.formats.written_tables import Rows, write_csv, write_workbook
from bltomo.results import summaries
from bltomo.results.rounding import with_error
from processing.photographs.regions import REGION_ENDS, WHOLE

FILE_NAMES = ("flux.csv", "growth.csv", *GROUP_FILE_NAMES, "results.xlsx", "report.html")
_FLUX = ("flux_photons_per_s", "flux_sd_photons_per_s", "area_cm2", "saturated_pixels")
_WHO = ("subject", "group", "day", "recorded", "filter")
_REGIONS = (WHOLE, *REGION_ENDS)


def write_tables(fluxes: Fluxes) -> None:
    has_views = any(each.angle_deg is not None for each in fluxes.animals)
    columns = ["image", "animal", "region", *_FLUX, *_WHO, *["angle_deg"] * has_views]
    rows = [
        [each.image, each.animal, region, *astuple(flux), *_who(each), *_view(each, has_views)]
        for each in fluxes.animals
        for region, flux in each.regions.items()
    ]
    growth = [[it.group, it.subject, *growth_values(it.growth)] for it in fluxes.series]
    sheets: dict[str, Rows] = {"flux": [columns, *rows]}
    if fluxes.series:
        sheets["growth"] = [["group", "subject", *GROWTH_COLUMNS], *growth]
        sheets |= group_sheets(fluxes.comparison, "photons_per_s")
    for name, sheet in sheets.items():
        write_csv(fluxes.directory / f"{name}.csv", sheet)
    wide = [
        [each.image, each.animal, *_who(each), *(it.photons_per_s for it in each.regions.values())]
        for each in fluxes.animals
    ]
    sheets["animals"] = [
        ["image", "animal", *_WHO, *(f"{it}_photons_per_s" for it in _REGIONS)],
        *wide,
    ]
    sheets["messages"] = [
        ["message"],
        *([it] for it in (*fluxes.failures.values(), *fluxes.warnings)),
    ]
    write_workbook(fluxes.directory / "results.xlsx", sheets)


def summary(fluxes: Fluxes, image: str | None = None) -> summaries.Rows:
    """The fluxes in millions of photons/s: of one `image`, or of all with a column of names."""
    is_named = any(each.visit.subject for each in fluxes.animals)
    rows = [["Image", "Animal", *["Subject"] * is_named, *map(str.capitalize, _REGIONS)]]
    rows += [
        [each.image, str(each.animal), *[each.visit.subject or "–"] * is_named]
        + [
            with_error(it.photons_per_s / 1e6, it.sd_photons_per_s / 1e6)
            if (it := each.regions.get(region))
            else "–"
            for region in _REGIONS
        ]
        for each in fluxes.animals
        if image in (None, each.image)
    ]
    return [row[1:] for row in rows] if image else rows


def headline(fluxes: Fluxes) -> str:
    animals, images = len(fluxes.animals), len({each.image for each in fluxes.animals})
    return (
        f"{animals} animal{'s' * (animals != 1)} in {images} image{'s' * (images != 1)}. Flux is "
        "in millions of photons/s. Each ± is one standard deviation, from the camera's noise and "
        "the background."
    )


def _who(animal: AnimalFlux) -> list[object]:
    visit = animal.visit
    recorded = datetime.fromtimestamp(visit.recorded_s or 0, UTC).isoformat()
    return [visit.subject, visit.group, visit.day, recorded, animal.filter_nm or "open"]


def _view(animal: AnimalFlux, has_views: bool) -> list[object]:
    return [animal.angle_deg] if has_views else []
