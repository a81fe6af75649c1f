"""A cohort's tables, as CSV files and as one workbook."""

from collections.abc import Iterator, Sequence
from dataclasses import astuple

from bltomo.cohort import Cohort, group_tables
from bltomo.cohort.group_tables import GROWTH_COLUMNS, KIND_COLUMNS, growth_values
from bltomo.cohort.growth import Growth
from bltomo.cohort.outcome import Outcome, Remarks
from bltomo.formats.written_tables import Rows, write_csv, write_workbook
from bltomo.results.files import ORGAN_COLUMNS, SOURCE_COLUMNS, source_rows

FILE_NAMES = (
    *group_tables.FILE_NAMES,
    "lesions.csv",
    "sources.csv",
    "sessions.csv",
    "growth.csv",
    "organs.csv",
    "results.xlsx",
    "report.html",
)
_WHO = ("session", "subject", "group", "day")
_TOTALS = ("power_nw", "power_sd_nw", "photons_per_s", "cells")


def write_tables(cohort: Cohort) -> None:
    days = cohort.days

    def who(each: Outcome) -> list[object]:
        visit = each.visit
        return [each.name, visit.subject, visit.group, days.get(each.name, visit.day)]

    sources = [[*who(each), *row] for each in cohort.outcomes for row in source_rows(each.sources)]
    flags = {n: it for each in cohort.series for n, it in zip(each.names, each.flags, strict=True)}
    sessions = [
        [*who(it), *_session_cells(it), "; ".join(flags.get(it.name, ())), *astuple(it.remarks)[:3]]
        for it in cohort.outcomes
    ]
    said = "messages", "file", "flag", *KIND_COLUMNS, "exclude"
    organs = [[*who(each), *astuple(it)] for each in cohort.outcomes for it in each.organs]
    sheets: dict[str, Rows] = {
        "sources": [[*_WHO, *SOURCE_COLUMNS], *sources],
        "sessions": [[*_WHO, "status", "sources", *_TOTALS, *said], *sessions],
        "growth": [
            ["of", "group", "subject", "tissue", *GROWTH_COLUMNS, *KIND_COLUMNS],
            *_growth_rows(cohort),
        ],
        "organs": [[*_WHO, *ORGAN_COLUMNS], *organs],
        "lesions": [*_lesion_rows(cohort)],
        **group_tables.group_sheets(cohort.comparisons, cohort.survival, "nw"),
    }
    for name, rows in sheets.items():
        write_csv(cohort.directory / f"{name}.csv", rows)
    write_workbook(cohort.directory / "results.xlsx", sheets)
    group_tables.write_prism(cohort.directory, cohort.comparisons, cohort.survival, "power (nW)")


def _session_cells(outcome: Outcome) -> list[object]:
    messages = outcome.error or " ".join(outcome.warnings)
    return [outcome.status, *_totals(outcome), messages, str(outcome.file)]


def _totals(outcome: Outcome) -> list[object]:
    if outcome.error:
        return [None] * (1 + len(_TOTALS))
    if not outcome.sources:
        return [0, 0.0, None, None, None]
    return [len(outcome.sources), *map(outcome.total, _TOTALS)]


def _growth_rows(cohort: Cohort) -> Iterator[list[object]]:
    def cells(growth: Growth | None, remarks: Remarks) -> list[object]:
        return [*growth_values(growth), remarks.view, remarks.reporter]

    for course in cohort.courses:
        yield ["subject", course.group, course.subject, None, *cells(course.growth, course.remarks)]
    for course in cohort.courses:
        for tissue, growth in course.by_tissue.items():
            yield ["tissue", course.group, course.subject, tissue, *cells(growth, course.remarks)]
    for each in cohort.groups:
        yield ["group", each.group, None, None, *cells(each.growth, each.remarks)]


def _lesion_rows(cohort: Cohort) -> Iterator[Sequence[object]]:
    found = "x_mm", "y_mm", "z_mm", "kind", "tissue", "power_nw", "power_sd_nw", "own_sd_nw"
    yield [*_WHO, "lesion", *found, "photons_per_s", "rate_per_day", "rate_sd_per_day"]
    for lesion in cohort.lesions:
        course, growth = lesion.course, lesion.growth
        for each in lesion.sightings:
            source = each.source
            yield [
                *(each.session, course.subject, course.group, each.day, lesion.number),
                *(*each.position_mm, source.kind, source.tissue),
                *(source.power_nw, source.power_sd_nw, each.own_sd_nw, source.photons_per_s),
                *(growth and growth.rate_per_day, growth and growth.rate_sd_per_day),
            ]
