"""Disease that is spread, and tumours that are not ellipsoids."""

from dataclasses import replace

import numpy as np
import pytest

from bltomo.report.projections import draw_spread
from bltomo.results.spread import spread_density
from bltomo.results.summaries import describe
from hardware_sims.animal import Tumour
from reconstruction import Priors
from reconstruction.inference.experiment.setting import Experiment
from reconstruction.inference.forward.model import ForwardModel
from reconstruction.inference.search.fitting import Fitter
from reconstruction.inference.search.greedy import Search
from reconstruction.inference.search.iterations import first_iteration
from reconstruction.inference.sources import Diffuse, Focal
from reconstruction.inference.sources.focal import volume_mm3
from reconstruction.inference.sources.lobed import lesions_of
from reconstruction.inference.summary.estimates import summarise
from reconstruction.inversion import prepare
from tests.mouse import Mouse, assert_within_bars, write_mouse

PRIMARY = Tumour((-3.0, 0.0, -9.0), 1.5, 3.0)


@pytest.fixture(scope="module")
def mouse(tmp_path_factory):
    return Mouse(write_mouse(tmp_path_factory.mktemp("mouse")))


@pytest.fixture(scope="module")
def nodules():
    """Twenty of them in the lung, with 1 nW in all. Those on its left are the brighter."""
    random = np.random.default_rng(0)
    directions = random.normal(size=(20, 3))
    directions *= random.uniform(0.5, 0.9, (20, 1)) / np.linalg.norm(directions, axis=1)[:, None]
    powers_nw = np.exp(1.5 * directions[:, 0])
    places_mm = [-1, 0.5, 7] + directions * [4, 3, 3]
    pairs = zip(places_mm.tolist(), powers_nw / powers_nw.sum(), strict=True)
    return [Tumour(tuple(place_mm), 0.4, power_nw) for place_mm, power_nw in pairs]


@pytest.fixture(scope="module")
def light(mouse, nodules):
    return mouse.light(PRIMARY, *nodules)


@pytest.fixture(scope="module")
def found(mouse, light):
    return mouse.solve(light)


@pytest.fixture(scope="module")
def experiment(mouse, light):
    problem = prepare(mouse.study.mesh, mouse.study.optics, mouse.spectrum, light).problem
    return Experiment.of(problem, Priors())


@pytest.mark.slow
def test_a_tumour_and_a_lung_full_of_nodules_are_one_source_each(found, nodules):
    primary, spread = found.sources
    assert (primary.kind, spread.kind, spread.tissue) == ("focal", "diffuse", "lungs")
    assert_within_bars(primary, PRIMARY.position_mm, PRIMARY.power_nw)
    centroid_mm = sum(np.multiply(each.position_mm, each.power_nw) for each in nodules)
    assert_within_bars(spread, centroid_mm, 1)
    assert "spread unevenly through the lungs" in describe(spread)
    lungs = next(each for each in found.organs if each.tissue == "lungs")
    assert lungs.power_nw == pytest.approx(spread.power_nw, rel=0.02)


@pytest.mark.slow
def test_the_total_has_the_errors_that_the_sources_share_and_not_the_others(found):
    sds_nw = [each.power_sd_nw for each in found.sources]
    assert np.hypot(*sds_nw) < found.total_power_sd_nw < sum(sds_nw)


@pytest.mark.slow
def test_the_map_of_the_spread_disease_leaves_out_the_tumour(found):
    mesh = found.mesh
    density = spread_density(mesh, found.density_nw_per_mm3, found.sources)
    powers_nw = density * mesh.node_volumes_mm3
    assert powers_nw.sum() == pytest.approx(found.sources[1].power_nw, rel=0.02)
    assert powers_nw @ mesh.nodes_mm / powers_nw.sum() == pytest.approx(
        found.sources[1].position_mm, abs=0.2
    )
    assert draw_spread(mesh, density).axes[0].images[0].get_array().max() > 0
    assert not spread_density(mesh, found.density_nw_per_mm3, found.sources[:1]).any()


def test_a_diffuse_sources_light_changes_as_its_derivatives_say(experiment):
    responses, random = ForwardModel(experiment).responses, np.random.default_rng(0)
    lung = [each.name for each in experiment.territories].index("lungs")
    source = Diffuse.start(experiment, lung, 1).joined(Focal.at(np.array([1.0, 1, 7]), 0.5))
    source = replace(source, values=source.values + random.normal(0, 0.3, len(source.values)))
    step = random.normal(0, 0.01, len(source.values))
    step[-3:] = 0  # a nodule's gradient is interpolated, and is tested with the focal sources
    after, before = (
        replace(source, values=source.values + it).light(responses) for it in (step, -step)
    )
    change = (after.readings - before.readings) / 2
    assert step @ source.light(responses).derivatives == pytest.approx(
        change, abs=0.01 * abs(change).max()
    )
    assert source.load_nw(experiment.body).sum() == pytest.approx(source.power_nw)


def test_the_modes_that_only_the_prior_holds_make_no_reading_an_outlier(experiment):
    first = first_iteration(ForwardModel(experiment))
    fit = Fitter(first.fitter.responses, first.likelihood).at((Diffuse.start(experiment, 0, 1e-9),))
    assert np.sum(fit.absorbed**2) < 1


def test_a_search_that_has_taken_two_tumours_for_spread_disease_finds_them(mouse):
    tumours = [Tumour((x_mm, 0.5, 7.0), 1.0, 1.0) for x_mm in (-4.5, 2.5)]
    light = mouse.light(*tumours)
    problem = prepare(mouse.study.mesh, mouse.study.optics, mouse.spectrum, light).problem
    # Without nodules, no part of the spread source can become a tumour.
    experiment = Experiment.of(problem, Priors(max_nodules=0))
    lung = [each.name for each in experiment.territories].index("lungs")
    first = first_iteration(ForwardModel(experiment))
    best, *_ = Search(first.fitter, True).maximise_evidence((Diffuse.start(experiment, lung, 2),))
    assert [each.kind for each in best.emitters] == ["focal", "focal"]
    assert sorted(it.centre_mm[0] for it in best.emitters) == pytest.approx([-4.5, 2.5], abs=0.7)


@pytest.mark.slow
def test_a_tumour_with_three_lobes_is_one_source_and_its_target_holds_them(mouse):
    places_mm = (-3.8, 0, -8.5), (-3.5, 2.0, -6.0), (-4.5, -2.0, -5.5)
    found = mouse.solve(mouse.light(*(Tumour(it, 1.9, 1.0) for it in places_mm)))
    (tumour,), (target,) = found.sources, found.targets
    assert tumour.kind == "focal"
    assert_within_bars(tumour, np.mean(places_mm, axis=0), 3, times=3)
    assert (
        target.contains(np.vstack([Tumour(it, 1.9, 1.0).points_mm() for it in places_mm])).mean()
        > 0.95
    )


def test_the_bars_of_a_fit_that_has_not_settled_hold_its_last_move(experiment):
    last = first_iteration(ForwardModel(experiment))
    (tumour,) = [each for each in last.best.lesions if each.is_compact]
    earlier = Focal.at(tumour.centre_mm + np.array([0, 0, -3]), tumour.power_nw)
    settled, moving = (
        next(
            each for each in summarise(replace(last, unsettled=it)).sources if each.kind == "focal"
        )
        for it in ((), (earlier,))
    )
    assert moving.position_mm[2] - settled.position_mm[2] == pytest.approx(-1.5, abs=0.2)
    assert settled.position_sd_mm[2] < 0.7 < 1.4 < moving.position_sd_mm[2]


def test_lobes_are_joined_only_if_they_overlap_and_then_count_their_lens_once():
    def ball(x_mm, power_nw):
        return Focal(np.r_[np.log(power_nw), x_mm, 0, 0, np.log(2), np.zeros(5)])

    lobed, apart = lesions_of((ball(0, 1), ball(2, 3), far := ball(6.1, 1)))
    assert apart is far
    assert (lobed.power_nw, *lobed.centre_mm) == pytest.approx((4, 1.5, 0, 0))
    assert volume_mm3(lobed.values) == pytest.approx((2 - 5 / 16) * volume_mm3(far.values))
