"""The contract that every method passes, and what sets each published one apart.

The light is made by SP3 on a finer mesh than the one that reconstructs it.
"""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from hardware_sims.emission import Emission
from hardware_sims.phantoms import CYLINDER, THORAX, optics_table
from reconstruction import Box, Ellipsoid, GlowingBall, ReconstructionError, Region, Shell
from reconstruction.geometry.regions import WHOLE_BODY
from reconstruction.inversion import METHOD_NAMES, prepare
from reconstruction.light_models import LIGHT_MODELS
from reconstruction.screening import optics_warnings
from tests.helpers import LOPSIDED, assert_found, glow_of, side_light

MESH = CYLINDER.mesh(2.0)
PAIR = (LOPSIDED, GlowingBall((-5, 5, 12), 1.0, 5.0))
MAPPING = [method for method in METHOD_NAMES if method != "sources"]
L2 = ("tikhonov", "adaptive")
every_method = pytest.mark.parametrize("method", METHOD_NAMES)


@cache
def problem(*sources, model="diffusion", bands=("575-625", "675-725"), region=WHOLE_BODY):
    light = side_light(glow_of(*sources), 0.05)
    spectrum = {band: CYLINDER.spectrum[band] for band in bands}
    return prepare(MESH, CYLINDER.optics, spectrum, {b: light[b] for b in bands}, model, region)


def solve(inversion, method, **parameters):
    once = {"refinements": 1} if method == "adaptive" else {}
    return inversion.solve(method, once | parameters)


def series(found, quantity):
    return next(c.series for c in found.convergence.curves if c.quantity.startswith(quantity))


@every_method
@pytest.mark.parametrize("model", LIGHT_MODELS)
def test_every_method_finds_two_sources_with_every_model(method, model):
    found = solve(problem(*PAIR, model=model), method)
    assert_found(found.sources, PAIR, mm=0.75, share=0.15)
    assert (found.method, found.model, found.warnings) == (method, model, ())
    assert [source.tissue for source in found.sources] == ["lungs", "muscle"]
    assert found.density_nw_per_mm3.min() >= 0
    total_nw = found.density_nw_per_mm3 @ found.mesh.node_volumes_mm3
    assert total_nw == pytest.approx(sum(s.power_nw for s in found.sources), rel=0.1)
    for fit in found.fits.values():
        assert fit.predicted_over_measured == pytest.approx(1, abs=0.1)


@every_method
def test_noise_holds_no_source(method):
    found = solve(problem(), method)
    assert (found.sources, found.warnings, found.density_nw_per_mm3.any()) == ((), (), False)


@every_method
def test_one_band_serves_in_a_region(method):
    region = Region((Shell((0, 0, 21), 3, 9, height_mm=7),))
    found = solve(problem(LOPSIDED, bands=("625-675",), region=region), method)
    assert_found(found.sources, [LOPSIDED], mm=0.75, share=0.15)
    assert [warning[:13] for warning in found.warnings] == ["With one band"] * (method in L2)


def test_in_faint_light_bregman_keeps_the_power_and_l1_says_that_it_does_not():
    light = side_light(glow_of(LOPSIDED), floor_nw_per_mm2=4e-3)
    faint = prepare(MESH, CYLINDER.optics, CYLINDER.spectrum, light, "diffusion")
    assert_found(faint.solve("bregman").sources, [LOPSIDED], mm=2.3, share=0.25)
    shrunk = faint.solve("l1")
    (warning,) = [each for each in shrunk.warnings if each.startswith("The powers are about")]
    assert 1 - int(warning[21:23]) / 100 == pytest.approx(shrunk.sources[0].power_nw / 3, abs=0.1)


def test_a_mesh_too_coarse_for_the_absorption_draws_a_warning():
    dark = optics_table({"580": 1}, {name: [(0.46, 1.0)] for name in "abcde"})
    (warning,) = optics_warnings(MESH, dark, "580")
    assert "Use edges under 0.92 mm" in warning


@every_method
def test_a_region_that_misses_the_source_is_kept_to_with_a_warning(method):
    region = Region((Box.between((-12, -12, 30), (12, 12, 10)),), ("Lungs",))
    found = solve(problem(LOPSIDED, region=region), method)
    permitted = region.elements(found.mesh, CYLINDER.optics)
    assert permitted.any()
    near = found.mesh.tetrahedra[permitted | (found.mesh.labels == 3)]
    assert not np.delete(found.density_nw_per_mm3, near.ravel()).any()
    assert not found.explains_the_light
    assert any("permissible region" in warning for warning in found.warnings)


@pytest.mark.parametrize("method", ["level-set", "multiphase"])
def test_a_region_of_a_few_elements_holds_all_the_power(method):
    region = Region((Ellipsoid(LOPSIDED.position_mm, (1.5, 1.5, 1.5)),))
    found = solve(problem(LOPSIDED, region=region), method)
    assert_found(found.sources, [LOPSIDED], mm=0.75, share=0.15)


def test_a_source_just_outside_the_region_draws_a_warning():
    found = solve(
        problem(LOPSIDED, region=Region((Box.between((4.4, -9, 9), (9, 9, 29)),))), "sources"
    )
    assert found.sources[0].position_mm[0] < 4.7
    assert "outside the permissible region" in found.warnings[0]


def test_a_region_holds_what_all_its_parts_hold():
    sphere, sideways = Ellipsoid((0, 0, 15), (9, 9, 9)), Shell((0, 0, 15), 3, 6, 8, axis=0)
    fine = CYLINDER.mesh(1.0)
    volumes_mm3 = [
        fine.volumes_mm3 @ Region(*parts).elements(fine, CYLINDER.optics)
        for parts in ([[sphere]], [[sphere, sideways]], [[], ["heart", 5]])
    ]
    organs_mm3 = 4 / 3 * 3.2**2 * 4.5 + 1.3**2 * 30
    assert np.divide(volumes_mm3, np.pi) == pytest.approx([972, 27 * 8, organs_mm3], rel=0.08)
    x_mm = fine.nodes_mm[Region([sideways]).nodes(fine, CYLINDER.optics), 0]
    assert abs(x_mm).max() == pytest.approx(4)


def test_no_two_methods_give_the_same_map():
    loads = [
        solve(problem(*PAIR), m).density_nw_per_mm3[: len(MESH.nodes_mm)] for m in METHOD_NAMES
    ]
    assert np.triu(np.corrcoef(loads), 1).max() < 0.995


@pytest.mark.parametrize("method", MAPPING)
def test_a_method_that_is_cut_short_says_so(method):
    found = solve(problem(*PAIR), method, most_steps=1)
    assert not found.convergence.converged
    assert "did not converge" in found.warnings[0]


@pytest.mark.parametrize("method", ["tikhonov", "l1", "bregman", "adaptive"])
def test_an_upper_bound_is_kept(method):
    found = solve(problem(*PAIR), method, most_density_nw_per_mm3=0.08)
    assert found.density_nw_per_mm3.max() == pytest.approx(0.08)
    assert_found(found.sources, PAIR, mm=1.0, share=0.2)


def test_a_weak_peak_is_listed_only_on_request():
    assert len((found := solve(problem(*PAIR), "l1", listed_share=0.5)).sources) == 1
    assert "lower listed_share" in found.warnings[-1]


def test_l1_is_sparser_than_l2_and_bregman_gives_back_what_its_weight_took():
    l1, l2 = (solve(problem(*PAIR), method).density_nw_per_mm3 for method in ("l1", "tikhonov"))
    assert (l1 > 0.01 * l1.max()).sum() < (l2 > 0.01 * l2.max()).sum()
    plain, added_back = (solve(problem(*PAIR), method, weight=0.2) for method in ("l1", "bregman"))
    assert sum(source.power_nw for source in plain.sources) < 0.85 * 8
    assert_found(added_back.sources, PAIR, mm=0.75, share=0.15)
    assert np.diff(series(added_back, "Weighted misfit")["misfit"]).max() < 0


@pytest.mark.parametrize("strengths", [(0.02, 0), (500, 0), (1, 0.5, 0), (1, 0.6, 0.4, 0.2, 0)])
def test_the_level_set_ends_in_whole_phases_from_any_start(strengths):
    found = solve(problem(*PAIR), "level-set", strengths_nw_per_mm3=strengths)
    assert_found(found.sources, PAIR, mm=1.0, share=0.3)
    assert found.convergence.converged
    history = np.array(list(series(found, "Strength").values()))
    assert history[:, 0] == pytest.approx(strengths)
    assert np.diff(history[:, -1]).max() < 0
    assert found.density_nw_per_mm3.max() <= history[0, -1] * (1 + 1e-9) < 5


def test_multiphase_parts_an_unequal_pair_in_one_band():
    pair = GlowingBall((-9, -2.7, 14), 1, 4.0), GlowingBall((-8.6, 2.5, 15), 1, 1.5)
    light = side_light(Emission(replace(THORAX, sources=pair), 1.1), 0.02)
    inversion = prepare(THORAX.mesh(1.6), THORAX.optics, THORAX.spectrum, light, "diffusion")
    found = inversion.solve("multiphase")
    assert_found(found.sources, pair, mm=1.0, share=0.28)
    assert len(series(found, "Weighted misfit")["misfit"]) == 6 + 2 * 4 + 1


def test_adaptive_refines_at_the_source_and_narrows_the_region():
    found = solve(problem(*PAIR), "adaptive", refinements=2)
    nodes, permissible = series(found, "Nodes").values()
    assert len(MESH.nodes_mm) == nodes[0] < nodes[1] < nodes[2] == len(found.mesh.nodes_mm)
    assert permissible[0] > 3 * permissible[1]
    elements, _ = found.mesh.locate(np.array([ball.position_mm for ball in PAIR]))
    assert found.mesh.volumes_mm3[elements].max() < np.median(MESH.volumes_mm3) / 7


@pytest.mark.parametrize(
    ("method", "parameters", "cause"),
    [
        ("sources", {"weight": 1}, "has no parameter weight. It has priors"),
        ("l1", {"weight": -1}, "weight is -1, but must be 0 or more"),
        ("l1", {"smoothing": float("nan")}, "must be above 0"),
        ("bregman", {"listed_share": 10}, "must be a fraction"),
        ("level-set", {"phases": 22}, "must be 2 to 16"),
        ("level-set", {"strengths_nw_per_mm3": (np.inf, 0)}, "finite"),
        ("level-set", {"phases": 1}, "must be 2 to 16"),
        ("level-set", {"phases": 3, "strengths_nw_per_mm3": (1, 0)}, "one for each of 3 phases"),
        ("level-set", {"strengths_nw_per_mm3": (0, 1)}, "end with 0"),
        ("level-set", {"variant": "published", "constraint_step": 2}, "several roots"),
        ("multiphase", {"densities_nw_per_mm3": (1, 0.1)}, "the lowest, then the highest"),
    ],
)
def test_bad_parameters_are_refused(method, parameters, cause):
    with pytest.raises(ReconstructionError, match=cause):
        problem().solve(method, parameters)
