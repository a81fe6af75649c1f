"""The tables that compare groups, which fluxes and cohorts share."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import astuple, fields
from pathlib import Path

from bltomo.cohort.effects import Effect
from bltomo.cohort.fates import Survival
from bltomo.cohort.groups import Comparison, RateDifference
from bltomo.cohort.growth import Growth
from bltomo.cohort.series import Series, by_group
from bltomo.formats.written_tables import Rows, write_workbook

FILE_NAMES = (
    *("group-courses.csv", "group-differences.csv", "group-effects.csv", "survival.csv"),
    *("prism.xlsx", "methods.txt", "summary.json"),
)
FIGURE_PATTERNS = tuple(
    f"{name}{suffix}.{kind}"
    for name in ("grid", "curves", "survival")
    for suffix in ("", "-[2-9]", "-[2-9]-*")
    for kind in ("png", "svg", "pdf")
)
GROWTH_COLUMNS = (
    "doubling_days",
    "doubling_sd_days",
    "rate_per_day",
    "rate_sd_per_day",
    "is_clear",
    "points",
)
KIND_COLUMNS = ("view", "reporter")


def growth_values(growth: Growth | None) -> list[object]:
    return [growth and getattr(growth, name) for name in GROWTH_COLUMNS]


def group_sheets(
    comparisons: Sequence[Comparison], survival: Sequence[Survival], unit: str
) -> dict[str, Rows]:
    """The tables by name. There are none unless the subjects have groups or fates."""
    sheets: dict[str, Rows] = {}

    def add(name: str, head: Sequence[str], rows_of: Callable[[Comparison], Rows]) -> None:
        sheets[name] = [[*head, *KIND_COLUMNS]] + [
            [*row, each.series[0].view, each.series[0].reporter]
            for each in comparisons
            for row in rows_of(each)
        ]

    if any(mean.group for each in comparisons for mean in each.means):
        means = [f"{it}_{unit}" for it in ("mean", "low", "high")]
        head = ["group", "day", *means, "animals", "undetected", *(f"model_{it}" for it in means)]
        add("group-courses", head, lambda it: [*map(astuple, it.means)])
        head = [each.name for each in fields(RateDifference)]
        add("group-differences", head, lambda it: [*map(astuple, it.differences)])
        head = [
            *(it.name for it in fields(Effect)),
            "fold_change",
            "fold_low",
            "fold_high",
            "points",
        ]
        add("group-effects", head, lambda it: [*_effect_rows(it)])
    if lives := [life for each in survival for life in each.lives]:
        sheets["survival"] = [
            ["group", "subject", "last_day", "has_died", "fate"],
            *([it.group, it.subject, it.last_day, it.has_died, it.fate] for it in lives),
        ]
    return sheets


def _effect_rows(comparison: Comparison) -> Iterator[list[object]]:
    cleaned = comparison.effects_without_doubtful or ()
    for points, effects in ("all", comparison.effects), ("without doubtful", cleaned):
        yield from ([*astuple(it), it.fold_change, *it.fold_range, points] for it in effects)


def write_prism(
    folder: Path, comparisons: Sequence[Comparison], survival: Sequence[Survival], name: str
) -> None:
    """Write sheets that paste into Prism's XY and survival tables. The values have that `name`."""
    sheets: dict[str, Rows] = {}
    for number, each in enumerate(comparisons, start=1):
        suffix = f" {number}" if len(comparisons) > 1 else ""
        sheets[f"{name}{suffix}"] = _days_down(each, lambda value: value)
        sheets[f"log10 {name}{suffix}"] = _days_down(
            each, lambda it: math.log10(it) if it else None
        )
    if survival:
        sheets["survival"] = [["Subject", "Day", *(each.group for each in survival)]] + [
            [
                it.subject,
                it.last_day,
                *(int(it.has_died) if own is each else None for each in survival),
            ]
            for own in survival
            for it in own.lives
        ]
    if sheets:
        write_workbook(folder / "prism.xlsx", sheets)


def _days_down(comparison: Comparison, shown: Callable[[float], float | None]) -> Rows:
    """Prism gives every group the same number of columns, so the smaller ones are padded."""
    groups = by_group(comparison.series)
    width = max(map(len, groups.values()))
    columns: list[Series | None] = []
    for members in groups.values():
        columns += [*members, *[None] * (width - len(members))]
    cells = [_by_day(each) if each else {} for each in columns]
    return [
        [comparison.title or None, *(name for name in groups for _ in range(width))],
        ["Day", *(each and each.subject for each in columns)],
        *(
            [key[0], *(shown(each[key]) if key in each else None for each in cells)]
            for key in sorted({key for each in cells for key in each})
        ),
    ]


def _by_day(series: Series) -> dict[tuple[float, int], float]:
    """The values by day and repeat, so that a second one on a day gets a second row."""
    days = series.pooled_days.tolist()
    return {(day, days[:i].count(day)): series.values[i] for i, day in enumerate(days)}
