"""Groups are compared with the animal as the unit."""

import numpy as np
import pytest
from scipy import stats

from benchmarks import study_statistics
from bltomo.cohort import answers
from bltomo.cohort.doubts import failed_injections
from bltomo.cohort.groups import compare_groups
from bltomo.cohort.growth import fit_growth
from bltomo.cohort.series import FAILED_INJECTION, NOISE_FLOOR, Series

DAYS = np.array([0.0, 4, 8, 12])


def animal(group, values, days=DAYS):
    return Series("m", group, days, values, fit_growth(days, values, 0 * days))


def group_of(name, count, rate, spread, random):
    """Each animal has a size and a rate of its own, and each session a small error."""
    levels = random.normal(0, 0.5, (count, 1)) + random.normal(rate, spread, (count, 1)) * DAYS
    return [animal(name, np.exp(each)) for each in random.normal(levels, 0.05)]


@pytest.mark.slow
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
    assert "The effect of b against A cannot be estimated" in warnings[0]


def test_groups_on_one_slowing_curve_do_not_differ_for_being_followed_longer():
    random, days = np.random.default_rng(0), np.arange(0.0, 29, 7)
    series = [
        animal(group, np.exp(random.normal(8 * (1 - np.exp(-own / 12)), 0.1)), own)
        for group, own in [("long", days), ("short", days[:3])] * 6
    ]
    found = compare_groups(series, [])
    (effect,), (rates,) = found.effects, found.differences
    assert (effect.first_day, effect.last_day) == (0, 14)
    assert [effect.difference_per_day, rates.difference_per_day] == pytest.approx([0, 0], abs=0.015)


def test_groups_that_were_imaged_on_different_days_are_compared():
    random = np.random.default_rng(0)
    series = [
        animal(group, np.exp(random.normal(rate * days, 0.05)), days)
        for group, rate, days in [("a", 0.3, DAYS), ("b", 0.1, DAYS + 1), ("b", 0.1, DAYS + 1.2)]
        * 4
    ]
    (effect,) = compare_groups(series, []).effects
    assert effect.difference_per_day == pytest.approx(-0.2, abs=0.01)


def test_the_mean_of_a_group_is_not_that_of_its_survivors():
    random, days = np.random.default_rng(0), np.arange(0.0, 29, 7)
    levels = random.normal(random.normal(0.2, 0.04, (40, 1)) * days, 0.1)
    counts = 1 + np.argmax(np.c_[levels > 4.2, np.ones(40)], axis=1)
    series = [animal("g", np.exp(own[:n]), days[:n]) for own, n in zip(levels, counts, strict=True)]
    last, true = compare_groups(series, []).means[-1], levels[:, -1].mean()
    assert np.log(last.mean) < true - 0.6
    assert np.log(last.model_mean) == pytest.approx(true, abs=0.1)


def test_a_group_that_is_cured_late_has_at_least_the_effect_that_its_limit_shows():
    random = np.random.default_rng(0)
    series = group_of("control", 5, 0.2, 0.01, random)
    for each in group_of("drug", 5, 0.2, 0.01, random):
        flags = [(), (), (), (NOISE_FLOOR,)]
        series.append(Series("m", "drug", DAYS, [*each.values[:3], 0.01], None, flags=flags))
    found = compare_groups(series, [])
    (effect,) = found.effects
    assert (effect.low_per_day, effect.last_day) == (None, 12)
    assert effect.p_value < 1e-4
    assert "is at most 0.00" in answers.sentences([found], "flux")[0]


@pytest.mark.parametrize(
    ("values", "failed"),
    [
        ([10, 20, 1, 80], [2]),
        ([10, 20, 40, 1], [3]),
        ([0.1, 20, 40, 80], [0]),
        ([1000, 100, 10, 1], []),
        ([1, 10, 100, 1000], []),
        ([10, 10, 0.1, 0.1], []),
    ],
)
def test_a_dip_is_doubted_and_a_response_is_not(values, failed):
    mates = [animal("g", 10 * 2 ** (DAYS / 4)) for _ in range(3)]
    own, *others = failed_injections([animal("g", np.array(values, float)), *mates])
    assert (np.flatnonzero(own).tolist(), np.any(others)) == (failed, False)


def test_a_whole_group_that_responds_on_its_last_day_is_not_doubted():
    assert not np.any(failed_injections([animal("g", np.r_[10, 20, 40, 1.0]) for _ in range(4)]))


def test_the_comparison_is_given_with_and_without_a_doubtful_point():
    random = np.random.default_rng(0)
    series = [*group_of("control", 5, 0.3, 0.01, random), *group_of("drug", 5, 0.2, 0.01, random)]
    spoilt = animal("control", series[0].values * [1, 1, 1, 0.001])
    found = compare_groups([spoilt.flagged(FAILED_INJECTION, DAYS == 12), *series[1:]], [])
    assert found.effects[0].p_value > 0.5
    assert found.effects_without_doubtful[0].p_value < 0.001


def ragged_study(random):
    """Few animals and days, with gaps, repeats, ties and nothing detected."""
    schedule = random.choice([-3, 0, 0.01, 1, 7, 7.5, 14, 200], random.integers(1, 7))
    noise, series = random.choice([0, 1e-9, 0.3, 5]), []
    for _ in range(random.integers(1, 10)):
        days = np.sort(random.choice(schedule, random.integers(1, 7)))
        values = np.exp(random.normal(days / 50, noise)) * (random.random(len(days)) > 0.3)
        series.append(
            animal(random.choice(["a", "b", "c", None], p=[0.4, 0.4, 0.1, 0.1]), values, days)
        )
    return series


@pytest.mark.parametrize("seed", range(3))
def test_no_ragged_study_breaks_the_comparison(seed):
    random = np.random.default_rng(seed)
    for series in (ragged_study(random) for _ in range(20)):
        failed_injections(series)
        found = compare_groups(series, [])
        assert all(0 <= each.p_value <= 1 for each in found.effects)
        assert "nan" not in " ".join(answers.sentences([found], "flux"))
        assert all(np.isfinite(each.model_high or 0) for each in found.means)


@pytest.mark.slow
@pytest.mark.parametrize("name", study_statistics.DESIGNS)
def test_simulated_studies_seldom_give_a_false_positive(name):
    false, held, power, _ = study_statistics.rates(study_statistics.DESIGNS[name], 100, seed=0)
    assert (false <= 0.1, held >= 0.9, power > 0.4) == (True, True, True)
