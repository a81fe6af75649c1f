"""The fluxes as CSV files and workbooks."""

from collections.abc import Iterator, Sequence
from dataclasses import astuple
from datetime import UTC, datetime

from bltomo.cohort import group_tables
from bltomo.cohort.group_tables import GROWTH_COLUMNS, KIND_COLUMNS, growth_values
from bltomo.cohort.series import FAILED_INJECTION, Series
from bltomo.fluxes import AnimalFlux, Fluxes
from bltomo.fluxes.courses import flags_of
from bltomo.fluxes.drawn import BUILT_IN
from bltomo.formats.written_tables import Rows, write_csv, write_workbook

FILE_NAMES = (
    *("flux.csv", "growth.csv", "curves.csv", "spots.csv", "spot-curves.csv"),
    *(*group_tables.FILE_NAMES, "results.xlsx", "report.html"),
)
_FLUX = ("flux_photons_per_s", "flux_sd_photons_per_s", "area_cm2", "saturated_pixels")
_WHO = ("subject", "group", "day", "recorded", "filter")
_SOUND_RATE = "rate_without_doubtful_per_day"


def write_tables(fluxes: Fluxes) -> None:
    sheets: dict[str, Rows] = {"flux": [*_flux_rows(fluxes)]}
    if fluxes.series:
        sheets["growth"] = [
            ["group", "subject", *GROWTH_COLUMNS, *KIND_COLUMNS, "region", _SOUND_RATE]
        ] + [
            [
                it.group,
                it.subject,
                *growth_values(it.growth),
                *_kind(it),
                fluxes.region,
                _sound_rate(it),
            ]
            for it in fluxes.series
        ]
        sheets["curves"] = [*_curve_rows(fluxes)]
        sheets["spots"], sheets["spot-curves"] = [*_spot_rows(fluxes)], [*_spot_curve_rows(fluxes)]
        sheets |= group_tables.group_sheets(fluxes.comparisons, fluxes.survival, "photons_per_s")
    for name, sheet in sheets.items():
        write_csv(fluxes.directory / f"{name}.csv", sheet)
    regions = dict.fromkeys([*BUILT_IN, *(name for it in fluxes.animals for name in it.regions)])
    sheets["animals"] = [["image", "animal", *_WHO, *(f"{it}_photons_per_s" for it in regions)]] + [
        [each.image, each.animal, *_who(each)]
        + [(flux := each.regions.get(name)) and flux.photons_per_s for name in regions]
        for each in fluxes.animals
    ]
    sheets["messages"] = [
        ["message"],
        *([it] for it in (*fluxes.failures.values(), *fluxes.warnings)),
    ]
    write_workbook(fluxes.directory / "results.xlsx", sheets)
    group_tables.write_prism(fluxes.directory, fluxes.comparisons, fluxes.survival, "flux")


def _flux_rows(fluxes: Fluxes) -> Iterator[Sequence[object]]:
    angle = ["angle_deg"] if any(each.angle_deg is not None for each in fluxes.animals) else []
    failed = {
        name
        for each in fluxes.series
        for name, flags in zip(each.names, each.flags, strict=True)
        if FAILED_INJECTION in flags
    }
    yield [
        "image",
        "animal",
        "region",
        *_FLUX,
        *_WHO,
        *angle,
        "flag",
        "slot",
        *KIND_COLUMNS,
        "exclude",
    ]
    for each in fluxes.animals:
        own, view = (
            [FAILED_INJECTION] if each.name in failed else [],
            [each.angle_deg] if angle else [],
        )
        for region, flux in each.regions.items():
            said = "; ".join([*own, *flags_of(flux)]), each.slot, *astuple(each.remarks)[:3]
            yield [each.image, each.animal, region, *astuple(flux), *_who(each), *view, *said]


def _curve_rows(fluxes: Fluxes) -> Iterator[Sequence[object]]:
    yield ["group", "subject", "day", "region", _FLUX[0], "flag", "measurement", *KIND_COLUMNS]
    for each in fluxes.series:
        for day, value, flags, name in zip(
            each.days, each.values, each.flags, each.names, strict=True
        ):
            yield [
                each.group,
                each.subject,
                day,
                fluxes.region,
                value,
                "; ".join(flags),
                name,
                *_kind(each),
            ]


def _spot_rows(fluxes: Fluxes) -> Iterator[Sequence[object]]:
    place = "region", "from_nose_percent", "right_percent", "first_day"
    yield ["group", "subject", "spot", *place, *GROWTH_COLUMNS, *KIND_COLUMNS, _SOUND_RATE]
    for spot in fluxes.spots:
        own, found = spot.since_found, [getattr(spot, name) for name in place]
        yield [
            own.group,
            own.subject,
            spot.number,
            *found,
            *growth_values(own.growth),
            *_kind(own),
            _sound_rate(own),
        ]


def _spot_curve_rows(fluxes: Fluxes) -> Iterator[Sequence[object]]:
    yield ["group", "subject", "spot", "region", "day", *_FLUX, "flag", *KIND_COLUMNS]
    for spot in fluxes.spots:
        own = spot.series
        for day, flux, flags in zip(own.days, spot.fluxes, own.flags, strict=True):
            yield [
                own.group,
                own.subject,
                spot.number,
                spot.region,
                day,
                *astuple(flux),
                "; ".join(flags),
                *_kind(own),
            ]


def _sound_rate(series: Series) -> float | None:
    growth = series.only(not each for each in series.is_doubtful).growth
    return growth.rate_per_day if growth else None


def _kind(series: Series) -> tuple[str, str]:
    return series.view, series.reporter


def recorded_text(animal: AnimalFlux) -> str:
    return datetime.fromtimestamp(animal.visit.recorded_s or 0, UTC).isoformat()


def _who(animal: AnimalFlux) -> list[object]:
    visit, recorded = animal.visit, recorded_text(animal)
    return [visit.subject, visit.group, visit.day, recorded, animal.filter_nm or "open"]
