"""Groups are compared with the animal as the unit."""

import numpy as np
import pytest
from scipy import stats

from bltomo.cohort.groups import Series, compare_groups
from bltomo.cohort.growth import fit_growth

DAYS = np.array([0.0, 4, 8, 12])


def animal(group, values, days=DAYS):
    return Series("m", group, days, values, fit_growth(days, values, 0 * days))


def group_of(name, count, rate, spread, random):
    """Each animal has a size and a rate of its own, and each session a small error."""
    levels = random.normal(0, 0.5, (count, 1)) + random.normal(rate, spread, (count, 1)) * DAYS
    return [animal(name, np.exp(each)) for each in random.normal(levels, 0.05)]


def test_the_intervals_hold_the_truth_95_times_in_100():
    random, held = np.random.default_rng(0), []
    for _ in range(400):
        series = [
            *group_of("control", 4, 0.3, 0.08, random),
            *group_of("drug", 7, 0.1, 0.02, random),
        ]
        found = compare_groups(series, [])
        (rates,), last = found.differences, found.means[3]
        held.append(
            [rates.low_per_day < -0.2 < rates.high_per_day, last.low < np.exp(3.6) < last.high]
        )
    assert np.mean(held, axis=0) == pytest.approx([0.95, 0.95], abs=0.03)
    own = [each.growth.rate_per_day for each in series]
    assert rates.p_value == pytest.approx(stats.ttest_ind(own[4:], own[:4], equal_var=False).pvalue)


def test_an_animal_counts_once_and_what_was_not_found_is_told():
    twice = animal("A", np.array([1.0, 100, 20]), np.array([0.0, 0, 4]))
    cured = animal("a", np.array([1000.0, 10, 0, 0]))
    found = compare_groups([twice, cured, animal("b", np.exp(DAYS))], warnings := [])
    first, _, third, *_ = found.means
    assert (first.mean, first.animals) == (pytest.approx(100), 2)
    assert (third.mean, third.undetected) == (None, 1)
    assert found.differences[0].low_per_day is None
    assert "No source was detected in some animals" in warnings[0]
