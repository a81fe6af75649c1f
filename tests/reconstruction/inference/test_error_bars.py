"""Error bars, refitted optics, the choice of model, and the corrections for the mesh."""

from dataclasses import replace

import numpy as np
import pytest

from hardware_sims.emission import Emission
from hardware_sims.phantoms import CUBE, CYLINDER, THORAX, optics_table
from reconstruction import Box, GlowingBall, SurfaceLight, Uncertainty, predict, reconstruct
from reconstruction.anatomy.meshing import mesh_body
from reconstruction.inference.forward import refined_model, surrogate
from reconstruction.inference.summary.diagnostics import _touching_span_mm
from reconstruction.light_models import choose_model
from reconstruction.result import Source
from tests.helpers import LOPSIDED, assert_found, glow_of, side_light

MESH = CYLINDER.mesh(1.8)
EXACT = Uncertainty(optics_share=0)


def solve(light, optics=CYLINDER.optics, mesh=MESH, model="diffusion", **options):
    spectrum = {band: CYLINDER.spectrum[band] for band in light}
    return reconstruct(mesh, optics, spectrum, light, model=model, **options)


@pytest.mark.slow
def test_the_bars_of_a_faint_source_match_its_scatter_from_run_to_run():
    runs = [
        solve(side_light(glow_of(LOPSIDED), floor_nw_per_mm2=2e-3, seed=seed)).sources
        for seed in range(32)
    ]
    values = np.array([(*s.position_mm, s.power_nw) for (s,) in runs])
    sds = np.array([(*s.position_sd_mm, s.power_sd_nw) for (s,) in runs])
    # The bars also cover errors of the model, which are the same in every run.
    ratios = values.std(axis=0, ddof=1) / sds.mean(axis=0)
    assert ratios == pytest.approx([0.9] * 4, abs=0.2)
    assert 0.78 < ratios.mean() < 1
    truth = [*LOPSIDED.position_mm, LOPSIDED.power_nw]
    assert (abs(values - truth) <= 2 * sds).mean() >= 0.92


def test_the_bars_grow_with_a_poor_fit_and_with_calibration_uncertainty():
    light = side_light(glow_of(LOPSIDED), 0.02)
    (plain,) = solve(light).sources
    (doubted,) = solve(light, uncertainty=Uncertainty(calibration_share=0.2)).sources
    assert doubted.power_sd_nw == pytest.approx(np.hypot(plain.power_sd_nw, 0.2 * plain.power_nw))
    assert doubted.position_sd_mm == plain.position_sd_mm
    random = np.random.default_rng(0)
    ripples = {
        band: np.sin(each.points_mm @ random.normal(0, 0.7, 3)) for band, each in light.items()
    }
    spoiled = {
        b: SurfaceLight(x.points_mm, x.exitance_nw_per_mm2 * (1 + ripples[b] / 2))
        for b, x in light.items()
    }
    found = solve(spoiled)
    assert min(np.divide(found.sources[0].position_sd_mm, plain.position_sd_mm)) > 1.3
    assert "The likely cause is" in " ".join(found.warnings)


@pytest.mark.parametrize("given", [(1.5, 1.5), (0.6, 1.3)])
def test_uncertain_optics_are_refitted(given):
    light, optics = side_light(glow_of(LOPSIDED), 0.05), CYLINDER.optics.scaled(*given)
    found = solve(light, optics, uncertainty=Uncertainty(0.5))
    assert_found(found.sources, [LOPSIDED], mm=0.5, share=0.1)
    factors = found.optics_factors
    assert np.multiply([factors.absorption, factors.scattering], given) == pytest.approx(
        1, abs=0.15
    )
    assert 0.01 < factors.absorption_sd / factors.absorption < 0.3
    assert found.warnings == ()
    assert (
        abs(sum(s.power_nw for s in solve(light, optics, uncertainty=EXACT).sources) / 3 - 1) > 0.1
    )


def test_optics_that_the_light_cannot_fix_widen_the_bars():
    one_band = {"625-675": side_light(glow_of(LOPSIDED), floor_nw_per_mm2=1e-3)["625-675"]}
    (sure,), (uncertain,) = (solve(one_band, uncertainty=Uncertainty(u)).sources for u in (0, 0.5))
    assert uncertain.power_sd_nw > 1.3 * sure.power_sd_nw


def test_uncertain_optics_find_nothing_in_noise():
    found = solve(side_light(glow_of()), uncertainty=Uncertainty(0.5))
    assert (found.sources, found.warnings, found.optics_factors.absorption) == ((), (), 1)


def test_the_bars_of_a_source_at_the_skin_allow_for_light_that_has_not_diffused():
    shallow = replace(CYLINDER, sources=(GlowingBall((11.7, 0, 15), 0.2, 1.0),))
    light = side_light(Emission(shallow, 1.1, "monte-carlo", photons=30_000))
    (source,) = solve(light, model="sp3").sources
    assert abs(11.7 - source.position_mm[0]) < 2 * source.position_sd_mm[0]
    assert source.position_sd_mm[0] > 0.2


def test_a_band_of_zeros_is_named_and_an_uncertain_calibration_is_no_poor_fit():
    light = side_light(glow_of(LOPSIDED), 0.05)
    assert solve(light, uncertainty=Uncertainty(calibration_share=0.3)).warnings == ()
    red = light["675-725"]
    light["675-725"] = SurfaceLight(red.points_mm, 0 * red.exitance_nw_per_mm2)
    assert solve(light).warnings[0].startswith("Band 675-725 is zero everywhere")


def test_five_sources_are_found():
    places_mm = (6, 0, 6), (-5, 5, 10), (-5, -5, 19), (4, 6, 22), (3, -6, 13)
    five = [GlowingBall(place_mm, 1.0, 2.0) for place_mm in places_mm]
    assert_found(solve(side_light(glow_of(*five), 0.05), model="sp3").sources, five, 1.0, 0.2)


def test_faint_light_draws_a_warning():
    faint = solve(side_light(glow_of(LOPSIDED), floor_nw_per_mm2=3.5e-3))
    assert "too faint" in " ".join(faint.warnings)


@pytest.mark.parametrize("seed", [0, 4, 7])
def test_a_long_source_is_found_whole_or_its_parts_are_said_to_be_in_doubt(seed):
    # The noise decides between one source, two and three, and its draw differs between systems.
    rod = [GlowingBall((8.0, 0.0, z_mm), 1.0, 1.0) for z_mm in range(11, 27, 2)]
    found = solve(side_light(glow_of(*rod), 0.02, seed=seed), model="sp3")
    if len(found.sources) == 1:
        assert np.linalg.norm(found.sources[0].semi_axes_mm[0]) == pytest.approx(8, rel=0.3)
    else:
        assert any("may be one, at least" in it or "in doubt" in it for it in found.warnings)


def test_the_touching_halves_of_a_long_source_are_told_from_two_round_ones():
    def pair(*semi_axes_mm):
        axes_mm = tuple(map(tuple, np.diag(semi_axes_mm)))
        return [Source((x_mm, 0, 0), 1.0, "muscle", semi_axes_mm=axes_mm) for x_mm in (0, 9)]

    assert _touching_span_mm(pair(4.2, 2, 2)) == 9
    assert _touching_span_mm(pair(2, 4.2, 2)) == _touching_span_mm(pair(3, 3, 3)) == 0


def test_mirrored_light_of_a_lopsided_body_draws_a_warning():
    light = side_light(glow_of(GlowingBall((-5, 5, 15), 1.0, 3.0)), 0.02)
    mirrored = {b: replace(x, points_mm=x.points_mm * [-1, 1, 1]) for b, x in light.items()}
    assert solve(light, model="sp3").warnings == ()
    assert solve(mirrored, model="sp3").warnings


@pytest.mark.parametrize(
    ("phantom", "model", "reason"),
    [
        (CYLINDER, "sp3", "in muscle, band 575-625, absorption is 5% of"),
        (THORAX, "sp3", "in bone, band 625-675, reduced scattering is only 0.06"),
        (
            replace(CUBE, organs=(), optics=optics_table("r", {"a": [(0.01, 1.2)]})),
            "diffusion",
            "thick",
        ),
        (
            replace(CUBE, organs=(), optics=optics_table("r", {"a": [(0, 0.5)]})),
            "sp3",
            "only 10 transport",
        ),
    ],
)
def test_the_model_is_chosen_with_a_reason(phantom, model, reason):
    chosen, why = choose_model(phantom.mesh(2), phantom.optics, phantom.optics.tissues[1].bands)
    assert chosen == model
    assert reason in why


def test_a_mesh_too_fine_to_factor_gives_the_same_sources(monkeypatch):
    light = side_light(glow_of(LOPSIDED), 0.05)
    whole = solve(light)
    monkeypatch.setattr(surrogate, "_MAX_NODES_WITHOUT_LATTICE", 0)
    monkeypatch.setattr(surrogate, "_LATTICE_CELLS", 1000)
    assert_found(solve(light, mesh=CYLINDER.mesh(1.8)).sources, whole.sources, mm=0.1, share=0.03)


def test_in_strong_absorption_a_finer_mesh_corrects_the_power(monkeypatch):
    ball, band = GlowingBall((0.4, -0.7, 0.3), 0.3, 1.0), {"600": 1.0}
    optics = optics_table(band, {"body": [(0.19, 1.66)]})
    fine, coarse = (mesh_body(Box((0, 0, 0), (10, 10, 10)), size_mm) for size_mm in (0.35, 1.25))
    light = {"600": predict(fine, optics, band, [ball], model="diffusion")["600"].light}

    def error():
        found = reconstruct(coarse, optics, band, light, model="diffusion", uncertainty=EXACT)
        return abs(found.fits["600"].misfit_share)

    sharp = error()
    monkeypatch.setattr(refined_model, "_TOLERATED_ERROR", np.inf)
    assert sharp < 0.8 * error()


def test_a_second_measurement_takes_none_of_the_first_ones_light():
    first, second = (side_light(glow_of(LOPSIDED), 0.1, seed=seed) for seed in (0, 1))
    second = {b: SurfaceLight(x.points_mm, 2 * x.exitance_nw_per_mm2) for b, x in second.items()}
    cold = solve(second, mesh=CYLINDER.mesh(1.8)).sources
    solve(first)
    assert_found(solve(second).sources, cold, mm=1e-5, share=1e-6)


def test_a_table_is_uncertain_with_no_key_set():
    pair = [GlowingBall((-5, 5, 15), 1.8, 5.8), GlowingBall((-5, -5, 15), 1.8, 5.8)]
    found = solve(side_light(glow_of(*pair), 0.05), CYLINDER.optics.scaled(1.2, 1.2), model="sp3")
    assert_found(found.sources, pair, share=0.15)
    assert all(abs(each.power_nw - 5.8) < 2 * each.power_sd_nw for each in found.sources)
    assert found.optics_factors.absorption < 0.95


def test_optics_far_beyond_their_prior_are_named_as_the_cause():
    found = solve(side_light(glow_of(LOPSIDED), 0.02), CYLINDER.optics.scaled(4, 1), model="sp3")
    assert "The likely cause is wrong optics" in " ".join(found.warnings)


def test_a_close_pair_has_its_power_split_within_the_bars():
    pair = [GlowingBall((6, -2.2, 15), 0.8, 3.0), GlowingBall((6, 2.3, 15), 0.8, 1.0)]
    found = solve(side_light(glow_of(*pair), 0.02), model="sp3")
    assert_found(found.sources, pair, mm=0.6, share=0.3)
    for source, ball in zip(found.sources, pair, strict=True):
        assert abs(source.power_nw - ball.power_nw) < 2 * source.power_sd_nw
