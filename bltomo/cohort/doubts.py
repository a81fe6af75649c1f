"""Recognise a failed injection of luciferin, which dims the whole animal for one day."""

from collections.abc import Iterator, Sequence

import numpy as np

from bltomo.cohort.series import FAILED_INJECTION, Series, by_group
from reconstruction.types import Caution, Floats

# The natural logarithms of the least factors. A first or last day has only one neighbour.
_DIP, _BELOW_BOTH, _AT_AN_END = np.log([5, 1.5, 7])
_LEAST_SCORE = 4.0


def failed_injections(series: Sequence[Series]) -> list[list[bool]]:
    """For each series, whether each day's injection is in doubt.

    Between two days, that is a dip that the animal recovers from. On its first or last day, it is a
    fall that neither its own trend nor its group explains.
    """
    least = min((value for each in series for value in each.values if value > 0), default=1)
    levels = {id(each): np.log(np.maximum(each.values, least)) for each in series}
    dips = {id(each): _dips(np.array(each.days, float), levels[id(each)]) for each in series}
    every = np.concatenate([np.zeros(0), *dips.values()])
    noise = _LEAST_SCORE * 1.48 * np.median(abs(every)) if len(every) >= 10 else 0
    found = {}
    for members in by_group(series).values():
        for each in members:
            own, is_failed = levels[id(each)], np.zeros(len(each.days), bool)
            is_lowest = own[1:-1] < np.minimum(own[:-2], own[2:]) - _BELOW_BOTH
            is_failed[1:-1] = is_lowest & (dips[id(each)] > max(_DIP, noise))
            mates = [
                (it.days, levels[id(it)])
                for it in members
                if it is not each and it.kind == each.kind
            ]
            for end, step in [(0, 1), (-1, -1)] if len(own) > 1 else []:
                days, from_end = np.array(each.days[::step]), own[::step]
                shortfall = min(_shortfalls(days, from_end, mates), default=0)
                is_failed[end] = shortfall > max(_AT_AN_END, noise)
            found[id(each)] = is_failed.tolist()
    return [found[id(each)] for each in series]


def _dips(days: Floats, levels: Floats) -> Floats:
    """How far each level but the first and last is under the line between its neighbours."""
    shares = (days[1:-1] - days[:-2]) / np.maximum(days[2:] - days[:-2], 1e-9)
    return np.asarray(levels[:-2] + shares * (levels[2:] - levels[:-2]) - levels[1:-1])


def _shortfalls(
    days: Floats, levels: Floats, mates: Sequence[tuple[Sequence[float], Floats]]
) -> Iterator[float]:
    """How far the first of `levels` is under each thing that might be expected of it."""
    others = [
        np.subtract(*np.interp(days[:2], own_days, own))
        for own_days, own in mates
        if len(own_days) and own_days[0] <= days[:2].min() and days[:2].max() <= own_days[-1]
    ]
    changes = [np.median(others)] if others else []
    if len(days) > 2 and days[1] != days[2]:
        changes.append((levels[1] - levels[2]) * (days[0] - days[1]) / (days[1] - days[2]))
    if changes:
        yield from (levels[1] + change - levels[0] for change in (0, *changes))


def injection_warnings(series: Sequence[Series]) -> Iterator[Caution]:
    doubted = [
        f"{each.subject} on day {day:.4g}"
        for each in series
        for day, flags in zip(each.days, each.flags, strict=False)
        if FAILED_INJECTION in flags
    ]
    if doubted:
        yield Caution(
            "doubtful",
            f"The injection may have failed for {', '.join(dict.fromkeys(doubted))}: the whole "
            "animal is far dimmer than on its other days. Nothing was dropped. To leave a point "
            "out, give the reason under exclude.",
        )
