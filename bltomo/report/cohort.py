"""Power over time, for each subject, each tissue and each lesion."""

import math
from collections.abc import Sequence
from itertools import groupby

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from bltomo.cohort.growth import Course
from bltomo.cohort.lesions import Lesion
from bltomo.report.drawing import fixed_figure, new_figure, panels, plain_log_ticks
from reconstruction import Source

_MARKERS = "osD^P*Xph<>"
_COLUMNS = 4
_LEGEND_ROWS = 16


def draw_subjects(courses: Sequence[Course]) -> Figure:
    """Groups differ in colour, and the subjects of a group in their markers."""
    figure = new_figure(4.2)
    axes, keys = figure.subplots(), []
    groups = [(course.group or "").casefold() for course in courses]
    order = list(dict.fromkeys(groups))
    for number, (course, group) in enumerate(zip(courses, groups, strict=True)):
        colour = f"C{order.index(group) if len(order) > 1 else number}"
        marker = _MARKERS[groups[:number].count(group) % len(_MARKERS)]
        keys.append(_draw_course(axes, course, None, colour, marker))
    _label(axes, courses)
    _count_axis(axes, [it for course in courses for each in course.outcomes for it in each.sources])
    _subject_legend(figure, keys, courses)
    return figure


def draw_tissues(courses: Sequence[Course]) -> Figure:
    """A panel for each subject."""
    tissues = sorted({tissue for course in courses for tissue in course.by_tissue})
    columns = min(len(courses), _COLUMNS)
    rows = math.ceil(len(courses) / columns)
    figure = new_figure(0.7 + 2.3 * rows)
    grid = figure.subplots(rows, columns, sharex=True, sharey=True, squeeze=False).ravel()
    keys = {}
    for axes, course in zip(grid, courses, strict=False):
        for tissue in course.by_tissue:
            number = tissues.index(tissue)
            marker = _MARKERS[number % len(_MARKERS)]
            keys[tissue] = _draw_course(axes, course, tissue, f"C{number}", marker)
        axes.set_title(_title(course))
        _label(axes, courses)
        axes.tick_params(labelbottom=True)
    for axes in grid[len(courses) :]:
        axes.set_visible(False)
    figure.legend(keys.values(), keys, loc="outside upper center", frameon=False, ncols=6)
    return figure


def draw_volumes(courses: Sequence[Course]) -> Figure:
    """The volume of each subject's focal sources, with its range."""
    figure = new_figure(3.6)
    axes, keys = figure.subplots(), []
    for number, course in enumerate(courses):
        found = [
            (day, it.volume_mm3()) for day, it in zip(course.days, course.outcomes, strict=True)
        ]
        days, best, low, high = np.reshape([(day, *it) for day, it in found if it], (-1, 4)).T
        keys += axes.plot(days, best, color=f"C{number}", marker=_MARKERS[number % len(_MARKERS)])
        axes.vlines(days, low, high, f"C{number}", lw=0.8)
    axes.set(xlabel=_day_label(courses), ylabel="Volume (mm³)", ylim=(0, None))
    axes.grid(alpha=0.25)
    _subject_legend(figure, keys, courses)
    return figure


def _subject_legend(figure: Figure, keys: Sequence[Line2D], courses: Sequence[Course]) -> None:
    names, columns = [*map(_title, courses)], math.ceil(len(keys) / _LEGEND_ROWS)
    figure.legend(keys, names, loc="outside right upper", frameon=False, ncols=columns)


def _count_axis(axes: Axes, sources: Sequence[Source]) -> None:
    """Add a second y-axis, in cells or else photons/s, if one factor converts every source."""
    for name, label in ("cells", "Cells"), ("photons_per_s", "Photons/s"):
        factors = np.array([(getattr(each, name) or 0) / each.power_nw for each in sources])
        if factors.min() > 0 and np.allclose(factors, factors[0]):
            twin = axes.twinx()
            twin.set(yscale="log", ylim=factors[0] * np.array(axes.get_ylim()), ylabel=label)
            plain_log_ticks(twin)
            return


def _draw_course(
    axes: Axes, course: Course, tissue: str | None, colour: str, marker: str
) -> Line2D:
    days, outcomes = np.array(course.days), course.outcomes
    powers_nw = np.array([each.power_nw(tissue) for each in outcomes])
    sds_nw = np.array([each.total("power_sd_nw", tissue) or 0 for each in outcomes])
    lit = powers_nw > 0
    trusted = lit & [each.explains_the_light for each in outcomes]
    (line,) = axes.plot(days[trusted], powers_nw[trusted], color=colour, marker=marker, ms=6, lw=1)
    axes.plot(days[lit & ~trusted], powers_nw[lit & ~trusted], marker, color=colour, mfc="none")
    axes.errorbar(days[lit], powers_nw[lit], sds_nw[lit], fmt="none", ecolor=colour, lw=0.8)
    # Zero has no place on a logarithmic axis.
    floor = np.full((~lit).sum(), 0.03)
    axes.plot(
        days[~lit], floor, "v", color=colour, mfc="none", transform=axes.get_xaxis_transform()
    )
    return line


def _day_label(courses: Sequence[Course]) -> str:
    is_stated = courses[0].outcomes[0].visit.day is not None
    return "Day" if is_stated else "Days since the first recording"


def _label(axes: Axes, courses: Sequence[Course]) -> None:
    axes.set(xlabel=_day_label(courses), ylabel="Power (nW)")
    axes.set_yscale("log")
    axes.grid(alpha=0.25)
    plain_log_ticks(axes)


def _title(course: Course) -> str:
    about = ", ".join(filter(None, (course.group, course.remarks.view, course.remarks.reporter)))
    return f"{course.subject} ({about})" if about else course.subject


def draw_lesions(lesions: Sequence[Lesion]) -> Figure:
    """A row for each animal: its lesions in its first day's body, and their curves."""
    animals = [[*own] for _, own in groupby(lesions, lambda it: it.course)]
    figure = fixed_figure(0.4 + 2.2 * len(animals))
    rows = panels(figure, (len(animals), 3), (0.75, 0.5, 1.6, 0.3), 0.35)
    for (*views, curves), own in zip(rows, animals, strict=True):
        course, keys = own[0].course, []
        skin_mm = body.skin_mm if (body := course.outcomes[0].body) else np.zeros((1, 3))
        longest, *others = np.argsort(-np.ptp(skin_mm, axis=0))
        for axes, across in zip(views, others, strict=True):
            axes.plot(*skin_mm.T[[longest, across]], ".", color="0.88", ms=10, mew=0)
            axes.set(
                aspect="equal", xlabel=f"{'xyz'[longest]} (mm)", ylabel=f"{'xyz'[across]} (mm)"
            )
        for index, lesion in enumerate(own):
            colour, marker = f"C{index}", _MARKERS[index % len(_MARKERS)]
            places_mm = np.array([each.position_mm for each in lesion.sightings])
            for axes, across in zip(views, others, strict=True):
                axes.plot(
                    *places_mm.T[[longest, across]], color=colour, marker=marker, ms=4, lw=0.6
                )
            seen = [(it.day, it.source.power_nw, it.own_sd_nw) for it in lesion.sightings]
            days, powers_nw, sds_nw = np.transpose(seen)
            keys.append(curves.errorbar(days, powers_nw, sds_nw, color=colour, marker=marker, ms=4))
        names = [f"{each.number}: {each.tissue}" for each in own]
        curves.legend(keys, names, frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
        _label(curves, [course])
        views[0].set_title(_title(course), loc="left")
    return figure
