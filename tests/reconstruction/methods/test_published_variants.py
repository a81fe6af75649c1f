"""Each named step of the two level-set papers does what the paper says, and is in use."""

from itertools import product

import numpy as np
import pytest

from hardware_sims.phantoms import CYLINDER
from reconstruction import Box, GlowingBall, Region, predict
from reconstruction.inversion import prepare
from reconstruction.methods.level_set import published as liu
from reconstruction.methods.level_set.published import Lagrangian, PublishedLevelSet
from reconstruction.methods.multiphase.published import Minimum, PublishedMultiphase
from reconstruction.types import ReconstructionError
from tests.helpers import assert_found

BALL = GlowingBall((-5, 5, 15), 1.5, 5.0)
RANDOM = np.random.default_rng(0)
MATRIX, DATA, PHI = RANDOM.normal(size=(5, 8)), RANDOM.normal(size=5), RANDOM.uniform(1, 2, 8)
C = np.array([0.8, -0.1])


@pytest.fixture(scope="module")
def chest():
    """The light is from another mesh."""
    band = {"625-675": 1.0}
    light = predict(CYLINDER.mesh(1.5), CYLINDER.optics, band, [BALL], model="diffusion")
    measurement = {name: each.light for name, each in light.items()}
    region = Region([Box.between((-12, -12, 12), (-1, 12, 18))])
    return prepare(CYLINDER.mesh(2.0), CYLINDER.optics, band, measurement, "diffusion", region)


def misfit(q, beta=0.1):
    return (np.sum((MATRIX @ q - DATA) ** 2) + beta * q @ q) / 2


def test_psi_is_the_papers_polynomial():
    psi = Lagrangian(MATRIX, DATA, 0.1, 3).psi
    assert np.array([each(np.arange(1.0, 4)) for each in psi]) == pytest.approx(np.eye(3))
    assert psi[2](1.5) == pytest.approx(-1 / 8)  # straight lines would give 0


def test_the_gradient_is_that_of_f():
    nudges = 1e-6 * np.eye(8)
    slopes = [(misfit(PHI + each) - misfit(PHI - each)) / 2e-6 for each in nudges]
    assert Lagrangian(MATRIX, DATA, 0.1, 2).density_gradient(PHI) == pytest.approx(slopes)


def test_the_two_halves_of_a_step_solve_their_equations():
    method, lagrangian = PublishedLevelSet(), Lagrangian(MATRIX, DATA, 0.1, 2)
    halfway = method.data_step(lagrangian, PHI, C)
    by_phi = (C[1] - C[0]) * lagrangian.density_gradient(
        C[0] * (2 - halfway) + C[1] * (halfway - 1)
    )
    assert (halfway - PHI) / 0.1 == pytest.approx(-by_phi, abs=0.01)

    phi = method.constrain(lagrangian, halfway, eta := np.linspace(-1, 1, 8))
    k, dk = (phi - 1) * (phi - 2), 2 * phi - 3
    assert phi - halfway + 0.1 * eta * dk + 0.2 * k * dk == pytest.approx(0, abs=1e-9)
    assert method.update_multiplier(lagrangian, phi, eta) == pytest.approx(eta + k / 2000)


def test_refits_lead_every_strength_to_least_squares():
    method, lagrangian, c = PublishedLevelSet(), Lagrangian(MATRIX, DATA, 0, 2), C
    for _ in range(300):
        c = method.refit(lagrangian, PHI, c)
    assert c == pytest.approx(np.linalg.lstsq(MATRIX @ np.c_[2 - PHI, PHI - 1], DATA)[0])


def level_set(chest, **parameters):
    return chest.solve("level-set", {"variant": "published", "most_steps": 300} | parameters)


def test_the_published_level_set_finds_a_source_and_fits_the_background_after_gamma(chest):
    found = level_set(chest)
    assert_found(found.sources, [BALL], mm=1.5, share=0.3)
    background = np.array(found.convergence.curves[1].series["phase 2"])
    assert (background[:200].any(), background[200:].all()) == (False, True)
    assert "not a measured density" in " ".join(found.warnings)


@pytest.mark.parametrize(
    ("step", "idle"),
    [
        ("data_step", lambda self, lagrangian, phi, c: phi),
        ("constrain", lambda self, lagrangian, halfway, eta: halfway),
        ("refit", lambda self, lagrangian, phi, c: c),
        ("update_multiplier", lambda self, lagrangian, phi, eta: eta),
    ],
)
def test_switching_off_a_step_of_lius_changes_the_map(chest, monkeypatch, step, idle):
    whole = level_set(chest, tolerance=1e-12).density_nw_per_mm3
    monkeypatch.setattr(PublishedLevelSet, step, idle)
    without = level_set(chest, tolerance=1e-12).density_nw_per_mm3
    assert np.linalg.norm(without - whole) > 1e-3 * np.linalg.norm(whole)


def test_lius_start_and_his_stopping_rule(chest, monkeypatch):
    seen, follow = [], PublishedLevelSet.data_step
    monkeypatch.setattr(
        liu.PublishedLevelSet, "data_step", lambda *given: seen.append(given) or follow(*given)
    )
    assert level_set(chest, most_steps=2000).convergence.converged
    assert (set(seen[0][2]), seen[0][3].tolist()) == ({1.5}, [0.8, 0])
    assert 200 < len(seen) < 2000


def test_the_functions_evolve_by_equations_16_and_17():
    """Against the same, written out element by element."""
    first, densities = RANDOM.uniform(-1, 1, (2, 8)), np.array([0.3, 0.7])
    method = PublishedMultiphase(most_steps=12, tolerance=0, time_step=0.2)
    phi, history = first.copy(), []
    for _ in range(12):
        source = sum(s * (1 - (each > 0)) for s, each in zip(densities, phi, strict=True))
        residual = MATRIX @ source - DATA
        history.append((residual @ residual / 2, (phi <= 0).tolist()))
        phi += 0.2 * np.outer(densities, MATRIX.T @ residual)
    (found,) = method.evolve(MATRIX, DATA, first, densities[None])
    assert (found.objective, found.domains.tolist()) == (
        pytest.approx(min(history)[0], 1e-5),
        min(history)[1],
    )
    assert found.objective < history[0][0]
    (hasty,) = PublishedMultiphase(tolerance=1e9, time_step=0.2).evolve(
        MATRIX, DATA, first, densities[None]
    )
    assert hasty.objective > found.objective


def test_two_functions_start_as_overlapping_halves():
    points_mm = np.outer([-3, -0.5, 0.5, 3], [0, 1, 0])
    inside = PublishedMultiphase(level_sets=2).first_functions(points_mm) < 0
    assert inside.tolist() == [[False, True, True, True], [True, True, True, False]]


def test_golden_sections_give_the_best_densities_of_fixed_domains():
    domains = np.arange(8) % 2 == np.arange(2)[:, None]
    data = MATRIX @ (np.array([0.4, 0.9]) @ domains)
    start = Minimum(0, np.array([0.5, 0.5]), domains)
    found = PublishedMultiphase().golden_sections(MATRIX, data, start)
    assert found == pytest.approx([0.4, 0.9], abs=1e-3)


def test_the_three_searches_follow_one_another(chest, monkeypatch):
    minima, evolve = [], PublishedMultiphase.evolve
    monkeypatch.setattr(
        PublishedMultiphase, "evolve", lambda *given: minima.extend(it := evolve(*given)) or it
    )
    options = {"variant": "published", "level_sets": 1, "densities_nw_per_mm3": (0.01, 1)}
    found = chest.solve("multiphase", options)
    assert_found(found.sources, [BALL], mm=1.5, share=0.3)
    tried = np.ravel([each.densities for each in minima])
    assert tried[:20] == pytest.approx(np.arange(0.01, 1, 0.05))
    rough = min(minima[:20], key=lambda each: each.objective).densities
    assert tried[20:] == pytest.approx(rough + np.linspace(-0.1, 0.1, 21))
    (final,) = found.parameters["found_densities_nw_per_mm3"]
    assert abs(tried - final).min() > 1e-5

    minima.clear()
    chest.solve("multiphase", options | {"level_sets": 2, "coarse_trials": 2, "fine_trials": 0})
    tried = [each.densities for each in minima]
    assert np.array(tried) == pytest.approx(np.array([*product((0.01, 0.51), repeat=2)]))


def test_each_variant_has_its_own_keys(chest):
    with pytest.raises(ReconstructionError, match="no parameter stiffness"):
        chest.solve("level-set", {"stiffness": 1})
    with pytest.raises(ReconstructionError, match="no variant printed"):
        chest.solve("level-set", {"variant": "printed"})
    plain, told = (chest.solve("level-set", each) for each in ({}, {"constraint_step": 0.1}))
    assert plain.sources == told.sources
    assert [*{*told.warnings} - {*plain.warnings}] == [
        'constraint_step does nothing in our variant. It belongs to variant = "published".'
    ]
