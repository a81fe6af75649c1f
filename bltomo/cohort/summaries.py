"""A cohort's formatted tables, which the terminal and the report share."""

from bltomo.cohort import Cohort, answers
from bltomo.cohort.answers import growth_cells
from bltomo.cohort.outcome import Remarks
from bltomo.results.merging import merged_warnings
from bltomo.results.rounding import with_error
from bltomo.results.summaries import Rows, extent, number_or_dash
from bltomo.version import __version__
from reconstruction.types import Caution


def headline(cohort: Cohort) -> str:
    count, subjects = len(cohort.outcomes), len({(it.group, it.subject) for it in cohort.courses})
    done = f"{count - len(cohort.failures)} of {count} measurements were reconstructed"
    return f"{done}, from {subjects} subject{'s' * (subjects != 1)}." if subjects else f"{done}."


def warnings(cohort: Cohort) -> list[Caution]:
    """The warnings of the single results, merged."""
    return merged_warnings({it.name: it.warnings for it in cohort.outcomes if not it.error})


def sessions(cohort: Cohort) -> Rows:
    days, shown = cohort.days, {"Power (nW)": "power_nw", "Photons/s": "photons_per_s"}
    if any(each.is_ivis for each in cohort.outcomes):
        shown = dict(reversed(shown.items()))
    if any(source.cells for each in cohort.outcomes for source in each.sources):
        shown["Cells"] = "cells"
    rows = [["Session", "Subject", "Group", "Day", "Sources", *shown, "Status"]]
    order = {name: place for place, name in enumerate(days)}
    for each in sorted(cohort.outcomes, key=lambda it: order.get(it.name, len(order))):
        day, totals = days.get(each.name, each.visit.day), map(each.total, shown.values())
        subject, group = each.visit.subject or "–", each.visit.group or "–"
        who = [each.name, subject, group, number_or_dash(day, ".4g")]
        found = "–" if each.error else str(len(each.sources))
        rows.append([*who, found, *(number_or_dash(total, ".3g") for total in totals), each.status])
    return rows


def sources(cohort: Cohort) -> Rows:
    rows = [["Session", "Kind", "Tissue", "Power (nW)", "Depth (mm)", "Volume (mm³)"]]
    return rows + [
        [each.name, it.kind or "–", it.tissue, with_error(it.power_nw, it.power_sd_nw), *extent(it)]
        for each in cohort.outcomes
        for it in each.sources
    ]


def organs(cohort: Cohort) -> Rows:
    """A column for each tissue that holds power in any session."""
    names = sorted({it.tissue for each in cohort.outcomes for it in each.organs if it.power_nw})
    rows = [["Session", *names]]
    for each in cohort.outcomes:
        cells = {it.tissue: with_error(it.power_nw, it.power_sd_nw) for it in each.organs}
        rows += [[each.name, *(cells.get(name, "–") for name in names)]] * bool(cells)
    return rows if names else []


def growth(cohort: Cohort) -> Rows:
    """A row for each subject and group, and for each tissue of a subject that has several."""
    rows = [["Group", "Subject", "Tissue", "Doubling time (days)", "Rate (per day)", "Based on"]]
    for course in cohort.courses:
        who, tissues = (
            [course.group or "–", _named(course.subject, course.remarks)],
            course.by_tissue,
        )
        whole = next(iter(tissues)) if len(tissues) == 1 else "all"
        rows.append([*who, whole, *growth_cells(course.growth, "session")])
        if len(tissues) > 1:
            rows += [[*who, name, *growth_cells(each, "session")] for name, each in tissues.items()]
    return rows + [
        [
            each.group or "–",
            _named("mean", each.remarks),
            "all",
            *growth_cells(each.growth, "subject"),
        ]
        for each in cohort.groups
        if each.growth.points > 1
    ]


def lesions(cohort: Cohort) -> Rows:
    head = "Group", "Subject", "Lesion", "Tissue", "First found (day)"
    return [[*head, "Doubling time (days)", "Rate (per day)", "Based on"]] + [
        [
            *(it.course.group or "–", _named(it.course.subject, it.course.remarks)),
            *(str(it.number), it.tissue, f"{it.sightings[0].day:.4g}"),
            *growth_cells(it.growth, "session"),
        ]
        for it in cohort.lesions
    ]


def answer(cohort: Cohort) -> list[str]:
    return answers.sentences(cohort.comparisons, "power")


def methods(cohort: Cohort) -> str:
    """A paragraph for a paper. Each session's report has the settings of its reconstruction."""
    first = (
        "The light sources in each measurement were reconstructed in three dimensions with bltomo "
        f"{__version__}, and their powers were summed. Measurements that the sources fitted poorly "
        f"(n = {sum(each.status == 'poor fit' for each in cohort.outcomes)}) were left out."
    )
    statistics = answers.methods(cohort.comparisons, cohort.survival, "the least power detected")
    return " ".join([first, *answers.exclusions(cohort.outcomes), *statistics])


def _named(name: str, remarks: Remarks) -> str:
    return ", ".join(filter(None, (name, remarks.view, remarks.reporter)))
