"""A study's answer in sentences and tables, for the terminal, the report and the console."""

from collections.abc import Iterable, Sequence

from bltomo.cohort.effects import Effect
from bltomo.cohort.fates import Survival
from bltomo.cohort.groups import Comparison
from bltomo.cohort.growth import Growth, Visited
from bltomo.results.summaries import Rows, number_or_dash

_SIGNIFICANT = 0.05


def sentences(comparisons: Iterable[Comparison], quantity: str) -> list[str]:
    """What each group did to the `quantity`, such as the flux of the head."""
    said = []
    for comparison in comparisons:
        prefix = f"{comparison.title.capitalize()}: " if comparison.title else ""
        others = {each.group: each for each in comparison.effects_without_doubtful or ()}
        for each in comparison.effects:
            text = f"{prefix}{_verdict(each)} {_size(each, quantity)}"
            other = others.get(each.group)
            if other and _figures(other) != _figures(each):
                text += f" Without the doubtful points, it is {_figures(other)}."
            said.append(text)
    return said


def _verdict(effect: Effect) -> str:
    if effect.p_value >= _SIGNIFICANT:
        return f"These data do not show that {effect.group} differs from {effect.control}."
    pace = "less" if effect.difference_per_day < 0 else "more"
    return f"The light grew {pace} in the group {effect.group} than in {effect.control}."


def _size(effect: Effect, quantity: str) -> str:
    return (
        f"From day {effect.first_day:.4g} to day {effect.last_day:.4g}, the fold change in "
        f"{quantity} against {effect.control} is {_figures(effect)}."
    )


def _figures(effect: Effect) -> str:
    return f"{_fold(effect)} (95% interval {_fold_range(effect)}, {_p(effect.p_value, 'p ')})"


def _fold(effect: Effect) -> str:
    bound = "at most " if effect.low_per_day is None else ""
    return ("at least " if effect.high_per_day is None else bound) + _two_digits(effect.fold_change)


def _fold_range(effect: Effect) -> str:
    low, high = (None if it is None else _two_digits(it) for it in effect.fold_range)
    return f"{low} to {high}" if low and high else f"over {low}" if low else f"under {high}"


def _two_digits(value: float) -> str:
    return f"{float(f'{value:.2g}'):,g}"


def _p(value: float | None, name: str = "") -> str:
    if value is None:
        return "–"
    return f"{name}< 0.0001" if value < 1e-4 else f"{name and name + '= '}{value:.2g}"


def effects(comparison: Comparison) -> Rows:
    """Each group against the control. It is empty if there is no such comparison."""
    figures = "Fold change", "95% interval", "p-value", "Difference in\nrate (per day)"
    rows = [["Group", "Control", "Points", *figures, "Days", "Animals"]]
    cleaned = [
        it for it in comparison.effects_without_doubtful or () if it not in comparison.effects
    ]
    for points, found in ("all", comparison.effects), ("without doubtful", cleaned):
        rows += [
            [it.group, it.control, points, _fold(it), _fold_range(it), _p(it.p_value), *_extent(it)]
            for it in found
        ]
    return rows if len(rows) > 1 else []


def _extent(effect: Effect) -> list[str]:
    return [
        f"{effect.difference_per_day:+.3g}",
        f"{effect.first_day:.4g} to {effect.last_day:.4g}",
        f"{effect.animals} and {effect.control_animals}",
    ]


def differences(comparison: Comparison) -> Rows:
    """The differences between the groups' growth rates. It is empty if there are none."""
    figures = "Difference in rate (per day)", "95% interval", "p-value"
    rows = [["Group", "Compared with", *figures, "Animals"]]
    for each in comparison.differences:
        interval = "too few animals"
        if each.low_per_day is not None:
            interval = f"{each.low_per_day:+.3g} to {each.high_per_day:+.3g}"
        found = f"{each.difference_per_day:+.3g}", interval, _p(each.p_value)
        rows.append([each.group, each.other, *found, f"{each.animals} and {each.other_animals}"])
    return rows if comparison.differences else []


def survival(groups: Sequence[Survival]) -> Rows:
    head = ["Group", "Animals", "Deaths", "Counted as deaths", "Median (days)", "p-value"]
    rows = [
        [
            each.group or "–",
            str(len(each.lives)),
            str(sum(life.has_died for life in each.lives)),
            ", ".join(sorted({life.fate for life in each.lives if life.has_died})) or "–",
            "not reached" if each.median_days is None else f"{each.median_days:.4g}",
            _p(each.p_value),
        ]
        for each in groups
    ]
    return [head, *rows] if rows else []


def set_apart(comparisons: Iterable[Comparison], measured: Iterable[Visited]) -> Rows:
    """The points that are flagged or excluded, and why."""
    rows = [
        [each.subject, f"{day:.4g}", name, ", ".join(flags), "kept"]
        for comparison in comparisons
        for each in comparison.series
        for day, name, flags, is_doubtful in zip(
            each.days, each.names, each.flags, each.is_doubtful, strict=False
        )
        if is_doubtful
    ]
    rows += [
        [it.visit.subject or "–", number_or_dash(it.visit.day, ".4g"), it.name, reason, "excluded"]
        for it in measured
        if (reason := it.remarks.exclude)
    ]
    return [["Subject", "Day", "Measurement", "Reason", "In the statistics"], *rows] if rows else []


def tables(
    comparisons: Sequence[Comparison], groups: Sequence[Survival], measured: Iterable[Visited]
) -> list[tuple[str, Rows]]:
    """The tables that bear on the answer, with their titles. Any of them may be empty."""
    return [
        *((": ".join(filter(None, ("Effects", it.title))), effects(it)) for it in comparisons),
        ("Doubtful and excluded points", set_apart(comparisons, measured)),
        ("Survival", survival(groups)),
    ]


def growth_cells(growth: Growth | None, point: str) -> list[str]:
    """The doubling time, the rate, and the number of each `point` that they are based on."""
    if growth is None:
        return ["–", "–", "too few days"]
    sd = growth.rate_sd_per_day
    rate = f"{growth.rate_per_day:+.3g}" + ("" if sd is None else f" ± {sd:.2g}")
    if sd is None and not growth.is_clear:
        doubling = "too few days to tell"
    elif (days := growth.doubling_days) is None or not growth.is_clear:
        doubling = "not significant"
    else:
        doubling = f"{'halves in ' * (days < 0)}{abs(days):.3g}"
        doubling += "" if sd is None else f" ± {growth.doubling_sd_days:.2g}"
    return [doubling, rate, f"{growth.points} {point}s"]


def methods(comparisons: Sequence[Comparison], groups: Sequence[Survival], limit: str) -> list[str]:
    """The sentences of a paper's methods on these statistics. `limit` is the detection limit."""
    said, series = [], [each for comparison in comparisons for each in comparison.series]
    if len(comparisons) > 1:
        titles = "; ".join(each.title or "not stated" for each in comparisons)
        said.append(f"Each view and reporter ({titles}) was analysed separately.")
    if found := next((each.effects for each in comparisons if each.effects), None):
        sizes = [f"{found[0].control}, n = {found[0].control_animals}"]
        sizes += [f"{each.group}, n = {each.animals}" for each in found]
        said += [
            f"The natural logarithms of each group ({'; '.join(sizes)}) were fitted by restricted "
            "maximum likelihood with a linear mixed model, which had a mean for each imaging day "
            "and a random intercept, slope and random walk for each animal.",
            f"Each group was compared with {found[0].control} by the linear trend of the "
            "difference in their means over the days on which both were followed, with "
            "Kenward-Roger standard errors, Satterthwaite's degrees of freedom and two-sided tests"
            + (", and with Dunnett's correction." if len(found) > 1 else "."),
        ]
        if count := sum(each.is_detected.count(False) for each in series):
            said.append(f"Values under {limit} (n = {count}) were treated as left-censored.")
        if count := sum(sum(each.is_doubtful) for each in series):
            said.append(
                f"Points flagged as saturated or as a likely failed injection (n = {count}) were "
                "kept, and the analysis was repeated without them."
            )
    if groups:
        count = sum(each.p_value is not None for each in groups)
        test = ", and compared with the control by the log-rank test" if count else ""
        test += " with Holm's correction" if count > 1 else ""
        said.append(f"Survival was estimated by the Kaplan-Meier method{test}.")
    return said


def exclusions(measured: Iterable[Visited]) -> list[str]:
    """The sentence of a paper's methods on what the table excludes, if anything."""
    if not (reasons := [each.remarks.exclude for each in measured if each.remarks.exclude]):
        return []
    counted = "; ".join(f"{it}, n = {reasons.count(it)}" for it in dict.fromkeys(reasons))
    return [f"Some measurements were excluded by the investigators ({counted})."]
