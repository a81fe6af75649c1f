"""The default method's parts, against closed forms and finite differences."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate

from bltomo.formats.ledger import Ledger
from bltomo.study import read_study
from reconstruction import Box, Priors, SurfaceLight, Uncertainty
from reconstruction.anatomy.meshing import mesh_body
from reconstruction.geometry.ellipsoids import TiltedEllipsoid, ball_quadrature, in_ball, on_sphere
from reconstruction.geometry.resampling import target_mask
from reconstruction.inference.adjustments import (
    Samples,
    filling_a_swelling,
    skin_enclosure,
    with_alternatives,
)
from reconstruction.inference.experiment.body import Body
from reconstruction.inference.experiment.setting import Experiment
from reconstruction.inference.forward import refined_model
from reconstruction.inference.forward.model import ForwardModel
from reconstruction.inference.likelihood.marginal import Likelihood, Nuisance, error_covariances
from reconstruction.inference.priors.model_error import ModelError
from reconstruction.inference.priors.names import Name
from reconstruction.inference.priors.optics import SKIN, TUMOUR, optics_prior
from reconstruction.inference.search.fitting import Fit
from reconstruction.inference.search.greedy import alternatives_of
from reconstruction.inference.sources import Focal, Organ
from reconstruction.inference.sources.compact import CENTRE
from reconstruction.inference.sources.emitter import moved, total_light
from reconstruction.inference.sources.focal import RADIUS, axes_mm
from reconstruction.inference.summary.diagnostics import shared_sources
from reconstruction.inference.summary.estimates import target
from reconstruction.light_models import LIGHT_MODELS
from reconstruction.optics.tissue_library import SKIN_MM
from reconstruction.problem import Problem
from tests.mouse import write_mouse

SOURCE = Focal(np.r_[0, -2.0, 1.5, -6.0, np.log(1.8), 0.1, -0.1, 0.15, 0, 0.05])


@pytest.fixture(scope="module")
def experiment(tmp_path_factory):
    study = read_study(write_mouse(tmp_path_factory.mktemp("mouse")), Ledger())
    points_mm = study.mesh.surface.centres_mm
    glow = np.exp(-np.linalg.norm(points_mm - SOURCE.centre_mm, axis=1) / 3)
    light = {"620-640": SurfaceLight(points_mm, glow, np.full(len(glow), 1e-8))}
    problem = Problem(study.mesh, study.optics, {"620-640": 0.2}, light, LIGHT_MODELS["sp3"])
    return Experiment.of(problem, Priors())


@pytest.fixture(scope="module")
def forward(experiment):
    return ForwardModel(experiment, tumours=[SOURCE.tumour])


@pytest.mark.parametrize("is_fine", [False, True])
def test_the_balls_quadrature_is_exact_for_a_quintic(is_fine):
    points, weights = ball_quadrature(is_fine)
    x, y, z = (points @ np.linalg.qr(np.random.default_rng(0).normal(size=(3, 3)))[0]).T
    means = np.array([x**0, x**2, x**4, x**2 * y**2, x**3 * z**2]) @ weights
    assert means == pytest.approx([1, 1 / 5, 3 / 35, 1 / 35, 0], abs=1e-12)


def test_a_focal_source_keeps_its_volume_whatever_its_shape():
    assert np.linalg.det(SOURCE.tumour.axes_mm) == pytest.approx(1.8**3)
    assert Focal.filling(SOURCE.tumour, 1.0).values == pytest.approx(SOURCE.values)


def test_the_prior_of_size_and_shape_sums_to_one():
    def density(log_radius):
        return np.exp(
            -Focal(np.r_[np.zeros(4), log_radius, np.zeros(5)]).form_prior(Priors())[0] / 2
        )

    shape_width = (2 * np.pi / Focal(np.zeros(10)).form_prior(Priors())[2][-1]) ** 2.5
    assert integrate.quad(density, -12, 4)[0] * shape_width == pytest.approx(1, rel=1e-4)


def test_tissue_fractions_keep_each_organs_volume_and_the_skins(experiment):
    body = experiment.body
    assert body.organ_volumes_mm3[1:] == pytest.approx(4.189 * np.array([84, 36, 10.8]), rel=0.04)
    skin_mm3 = body.mesh.volumes_mm3 @ body.skin
    assert skin_mm3 == pytest.approx(SKIN_MM * body.mesh.surface.areas_mm2.sum(), rel=0.15)
    fractions = body.in_vivo_fractions([SOURCE.tumour])
    assert fractions.sum(axis=1) == pytest.approx(1, abs=1e-5)
    assert body.mesh.volumes_mm3 @ fractions[:, -1] == pytest.approx(4.189 * 1.8**3, rel=0.06)
    assert set(np.unique(Body.of(replace(body.mesh, voxels=None), 0).fractions)) == {0, 1}


def test_exact_optics_have_no_variates_and_no_tumour(experiment):
    assert experiment.optics.names[-2:] == (SKIN, TUMOUR)
    exact = optics_prior(replace(experiment.problem, uncertainty=Uncertainty(0)), Priors())
    assert (exact.variates, exact.has_tumour_optics) == ((), False)


@pytest.mark.parametrize(
    "variate",
    [
        ("muscle", "absorption"),
        ("every tissue", "oxygenation"),
        (SKIN, "scattering"),
        (TUMOUR, "absorption"),
    ],
)
def test_derivatives_by_the_optics(experiment, forward, variate):
    def log_light(forward):
        fluences = forward.linearise((SOURCE,)).fluences
        pairs = zip(forward.surrogates, fluences, strict=True)
        return np.log(experiment.summed([part.readings(fluence) for part, fluence in pairs]))

    names = [each.name for each in forward.optics.variates]
    (name,) = (it for it in names if (it.of, it.quantity) == variate)
    after, before = (log_light(replace(forward, variates={name: by})) for by in (0.05, -0.05))
    expected = 0.05 * forward.optics_jacobian(forward.linearise((SOURCE,)))[names.index(name)]
    assert (after - before) / 2 == pytest.approx(expected, abs=0.03 * abs(expected).max())


def jacobian_errors(source, responses):
    """For each value, the relative difference between its derivative and a central difference."""
    for step, derivative in zip(
        0.02 * np.eye(10), source.light(responses).derivatives, strict=True
    ):
        after, before = (total_light(moved((source,), by), responses) for by in (step, -step))
        yield np.linalg.norm((after - before) / 0.04 - derivative) / np.linalg.norm(derivative)


def test_a_sources_derivatives_are_right_where_the_interpolation_is_exact(experiment, forward):
    (source,), random = forward.linearise((SOURCE,)).emitters, np.random.default_rng(0)
    offsets_mm = experiment.body.mesh.nodes_mm - SOURCE.centre_mm
    table = forward.responses.table.copy()
    table[:, :-1] = 1 + offsets_mm @ random.normal(0, 0.03, (3, table.shape[1] - 1))
    assert max(jacobian_errors(source, replace(forward.responses, table=table))) < 0.01


def test_the_interpolated_gradient_is_close_to_the_interpolants_own(forward):
    (source,) = forward.linearise((SOURCE,)).emitters
    errors = [*jacobian_errors(source, forward.responses)]
    # Moving least squares takes its gradient from the local quadratic, on this coarse mesh.
    assert errors.pop(RADIUS) < 0.15
    assert max(errors) < 0.085


@pytest.mark.parametrize("power_nw", [0.03, 1, 30])
def test_the_light_models_solver_stops_within_a_tenth_of_the_noise(forward, power_nw, monkeypatch):
    sources = (Focal(np.r_[np.log(power_nw), SOURCE.values[1:]]),)
    model = refined_model.RefinedModel.around(forward, forward.linearise(sources))

    def readings():
        return model.sampling["620-640"] @ model.exitance(forward, sources)["620-640"]

    found = readings()
    monkeypatch.setattr(refined_model, "_TOLERANCES", (1e-9, 1e-9))
    exact, noise = readings(), np.sqrt(forward.experiment.readings.variance)
    assert 0 < (abs(found - exact) / np.hypot(0.1 * noise, 0.003 * exact)).max() < 1


@pytest.mark.parametrize("depth_mm", [0.3, 4])
def test_a_targets_mask_is_the_part_of_it_within_the_body(depth_mm):
    mesh = mesh_body(Box((0, 0, 0), (10, 10, 10)), size_mm=1)
    top_mm = mesh.nodes_mm[:, 2].max()
    centre_mm = np.r_[mesh.nodes_mm.mean(axis=0)[:2], top_mm - depth_mm]
    grid, mask = target_mask(mesh, [TiltedEllipsoid(centre_mm, 3 * np.eye(3))])
    cap_mm = max(3 - depth_mm, 0)
    within_mm3 = 36 * np.pi - np.pi * cap_mm**2 * (3 - cap_mm / 3)
    # A voxel just outside the skin may still count as within it.
    assert 0.98 * within_mm3 < mask.sum() * grid.voxel_mm3 < (1.2 if cap_mm else 1.02) * within_mm3


def test_smooth_model_errors_keep_the_total_light(experiment):
    readings = experiment.readings
    light = readings.exitance_nw_per_mm2
    _, smooth = error_covariances(ModelError(), readings, light)
    shares = light * readings.areas / (light @ readings.areas)
    assert abs(shares @ smooth @ shares) < 1e-5 * smooth.diagonal().min()
    assert np.linalg.eigvalsh(smooth).min() > -1e-6


def test_a_gain_trades_exactly_against_power_in_bright_and_dim_light(experiment):
    readings = replace(
        experiment.readings, variance=np.full_like(experiment.readings.variance, 1e-5)
    )
    light = readings.exitance_nw_per_mm2
    gain = Nuisance(Name("the model", "gain"), 0.5)
    likelihood = Likelihood(readings, Priors(), ModelError(), light, [gain], np.ones(3))
    residual, factors = likelihood.compare(2 * light)
    assert factors == pytest.approx(0.5, rel=0.01)
    assert residual @ residual == pytest.approx((np.log(2) / 0.5) ** 2, rel=0.02)


def test_a_target_holds_its_share_of_other_draws_and_no_more():
    random = np.random.default_rng(0)
    sds = np.r_[0.1, 0.1, 0.5, 0.1, 0.2, np.full(5, 0.1)]
    seen, unseen = random.normal(SOURCE.values, sds, (2, 2000, 10))
    found = target(SOURCE.outlines_mm(seen), 0.05)
    skins_mm = unseen[:, None, CENTRE] + on_sphere(200) @ axes_mm(unseen)
    assert found.contains(skins_mm).all(axis=1).mean() == pytest.approx(0.95, abs=0.02)
    assert TiltedEllipsoid(found.centre_mm, found.axes_mm).contains(found.place(in_ball(3))).all()


def test_an_alternative_widens_the_draws_by_its_probability(experiment):
    def fit(cost, *emitters):
        return Fit(emitters, emitters, *[np.zeros(0)] * 3, cost, np.zeros(0), np.zeros((0, 0)))

    (elsewhere,) = moved((SOURCE,), 3 * np.eye(10)[1])
    (resized,) = moved((SOURCE,), 0.3 * np.eye(10)[RADIUS])
    best = fit(0, SOURCE)
    fits = [
        best,
        fit(0.1, resized),
        fit(2 * np.log(4), elsewhere),
        fit(40, Organ.start(experiment, 1, 1.0)),
    ]
    (alternative,) = alternatives = alternatives_of(fits, ForwardModel(experiment).responses)
    assert (alternative.emitters, alternative.probability) == ((elsewhere,), pytest.approx(0.2))
    samples = Samples(SOURCE, np.tile(SOURCE.values, (1000, 1)))
    draws = with_alternatives(samples, best.emitters, alternatives).draws
    assert draws[:, CENTRE].std(axis=0) == pytest.approx([3 * 0.4, 0, 0], abs=1e-9)


def test_a_source_that_skin_encloses_may_fill_the_swelling():
    small = np.tile(np.r_[np.zeros(4), np.log(0.5), np.zeros(5)], (1000, 1))

    def filled(surface):
        samples = Samples(Focal(small[0]), small)
        return filling_a_swelling(samples, surface, Priors(), np.random.default_rng(0)).draws

    under_flat_skin = mesh_body(Box((0, 0, -7), (30, 30, 20)), 1.0).surface
    assert skin_enclosure(under_flat_skin, np.zeros(3)) == pytest.approx(
        (3, (1 - 1 / 1.3) / 2), abs=0.02
    )
    assert (filled(under_flat_skin) == small).all()
    wrapped = mesh_body(Box((0, 0, 0), (6, 6, 6)), 1.0).surface
    radii_mm = np.exp(filled(wrapped)[:, RADIUS])
    assert np.quantile(radii_mm, [0.025, 0.975]) == pytest.approx([0.5, 3.1], abs=0.05)


def test_another_explanation_is_compared_source_by_source(experiment):
    tumour, liver = Focal.at(np.zeros(3), 1), Organ.start(experiment, 1, 1)
    halves = Focal.at(np.array([0.5, 0, 0]), 0.5), Focal.at(np.array([-0.9, 0, 0]), 0.5)
    kidney, far = Organ.start(experiment, 3, 1), Focal.at(np.array([3.0, 0, 0]), 1)
    assert shared_sources((tumour, liver), (kidney, *halves)) == (
        (tumour,),
        (liver,),
        (kidney, halves[1]),
    )
    assert shared_sources((tumour, liver), (far, Organ.start(experiment, 1, 2))) == (
        (liver,),
        (tumour,),
        (far,),
    )
