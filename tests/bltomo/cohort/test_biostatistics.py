"""Our statistics against those of statsmodels and SciPy, and against a censored truth."""

import numpy as np
import pytest
from scipy import stats
from statsmodels.duration.survfunc import SurvfuncRight, survdiff
from statsmodels.regression.mixed_linear_model import MixedLM, VCSpec
from statsmodels.stats.multitest import multipletests

from bltomo.biostatistics import dunnett, survival
from bltomo.biostatistics.mixed_model import fit_curve

DAYS = np.arange(6.0)


def simulated(count, random):
    """Levels (animals, days) with every term of the model, about a curve that slows."""
    own = random.normal(0, 0.7, (count, 1)) + random.normal(0, 0.3, (count, 1)) * DAYS
    walk = np.cumsum(random.normal(0, 0.35, (count, len(DAYS))) * (DAYS > 0), axis=1)
    return random.normal(np.sqrt(DAYS) + own + walk, 0.3)


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")
def test_the_mixed_model_with_drop_out_is_that_of_statsmodels():
    random = np.random.default_rng(0)
    every = simulated(25, random)
    animals, visits = np.nonzero(random.integers(2, 9, (25, 1)) >= DAYS)
    days, levels = DAYS[visits], every[animals, visits]
    curve = fit_curve(animals, days, levels, np.zeros(len(days), bool), DAYS)

    steps = [1.0 * (days[animals == each, None] >= DAYS[1:]) for each in range(25)]
    walk = VCSpec(["walk"], [[[*"abcde"]] * 25], [steps])
    model = MixedLM(levels, np.eye(6)[visits], animals, np.c_[days**0, days], exog_vc=walk)
    theirs = model.fit(reml=True, method="bfgs")
    assert curve.levels == pytest.approx(theirs.fe_params, abs=2e-3)
    # Theirs come from the Hessian of all the parameters, and ours from that of the means.
    assert np.sqrt(curve.covariance.diagonal()) == pytest.approx(theirs.bse_fe, rel=0.02)


def test_with_complete_data_a_slope_has_about_the_interval_of_the_t_test():
    levels, weights = simulated(8, np.random.default_rng(1)), (DAYS - 2.5) / 17.5
    animals, visits = np.indices(levels.shape).reshape(2, -1)
    curve = fit_curve(animals, DAYS[visits], levels.ravel(), np.zeros(48, bool), DAYS)
    slope, slopes = curve.contrast(weights), levels @ weights
    assert slope.value == pytest.approx(slopes.mean())
    assert (slope.sd, slope.freedom) == pytest.approx((stats.sem(slopes), 7), rel=0.05)


def test_levels_under_the_limit_are_not_taken_to_be_at_it():
    random, errors = np.random.default_rng(2), []
    for _ in range(12):
        levels = -simulated(15, random)
        animals, visits = np.indices(levels.shape).reshape(2, -1)
        seen = levels.clip(-2)
        curve = fit_curve(animals, DAYS[visits], seen.ravel(), levels.ravel() < -2, DAYS)
        errors.append([curve.levels[-1], seen[:, -1].mean()] - levels[:, -1].mean())
    modelled, substituted = np.mean(errors, axis=0)
    assert (abs(modelled) < 0.15, substituted > 0.6) == (True, True)


def test_dunnetts_correction_is_that_of_scipy():
    control, *groups = np.random.default_rng(0).normal([[0], [0.5], [1.5], [2]], 1, (4, 6))
    theirs, loadings = stats.dunnett(*groups, control=control, random_state=0), np.full(3, 0.5**0.5)
    ours = [dunnett.p_value(score, 20, loadings) for score in theirs.statistic]
    assert ours == pytest.approx(theirs.pvalue, abs=1e-3)
    assert dunnett.critical_score(20, loadings) == pytest.approx(2.54, abs=0.005)  # his table's


def test_survival_is_that_of_statsmodels():
    days, has_died = np.r_[5.0, 7, 7, 9, 14, 14, 8, 12, 14, 14, 14], np.arange(11) % 4 != 0
    is_own = np.arange(11) < 6
    own, others = (days[is_own], has_died[is_own]), (days[~is_own], has_died[~is_own])
    curve, theirs = dict(zip(*survival.kaplan_meier(own), strict=True)), SurvfuncRight(*own)
    assert [curve[day] for day in theirs.surv_times] == pytest.approx(theirs.surv_prob)
    p_value = survdiff(days, has_died, is_own)[1]
    assert survival.log_rank_p_value(own, others) == pytest.approx(p_value)
    assert survival.log_rank_p_value(*[(days, days < 0)] * 2) is None
    p_values = np.array([0.04, 0.01, 0.03, 0.6])
    assert survival.holm(p_values) == pytest.approx(multipletests(p_values, method="holm")[1])
