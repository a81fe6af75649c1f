from dataclasses import replace

import numpy as np
import pytest

from hardware_sims.emission import Emission
from hardware_sims.phantoms import CYLINDER, optics_table
from reconstruction import Box, GlowingBall, ReconstructionError, predict
from reconstruction.anatomy.meshing import mesh_body
from reconstruction.light_models import monte_carlo
from tests.helpers import LOPSIDED

BAND = {"red": 1.0}
AT_A_NODE = GlowingBall((0, 0, 0), 0, 1)
CHEST = CYLINDER.mesh(2.0)


def follow(mesh, mua_per_mm, musp_per_mm, photons, ball=AT_A_NODE, **optics):
    uniform = replace(optics_table(BAND, {"body": [(mua_per_mm, musp_per_mm)]}), **optics)
    return predict(mesh, uniform, BAND, [ball], model="monte-carlo", photons=photons)["red"]


@pytest.mark.parametrize(
    ("mua_per_mm", "exact", "within"),
    [(0.01, 0.5856048, 0.008), (0.1, 0.0607016, 0.025), (0.3, 4.561621e-3, 0.06)],
)
def test_a_slab_lets_out_what_discrete_ordinates_say(mua_per_mm, exact, within):
    slab = mesh_body(Box((0, 0, 0), (120, 120, 10)), 5)
    assert follow(slab, mua_per_mm, 1.0, 20_000).escaped_share == pytest.approx(exact, rel=within)


def test_a_denser_layer_acts_as_a_thicker_one():
    """Half of the slab above, squeezed to half its thickness."""
    dense = Box((0, 0, 1.25), (99, 99, 2.5))
    slab = mesh_body(Box((0, 0, -1.25), (50, 50, 7.5)), 2.5, [(2, dense)])
    optics = optics_table(BAND, {"plain": [(0.1, 1.0)], "dense": [(0.2, 2.0)]})
    found = predict(slab, optics, BAND, [AT_A_NODE], model="monte-carlo", photons=150_000)["red"]
    escaped = found.on_triangles_per_mm2[0] * slab.surface.areas_mm2
    halves = np.bincount(slab.surface.centres_mm[:, 2] > 0, escaped)
    assert halves == pytest.approx([0.0607016 / 2] * 2, rel=0.03)


@pytest.mark.parametrize("anisotropy", [0, 0.9])
def test_without_absorption_every_packet_gets_out(anisotropy):
    cube = mesh_body(Box((0, 0, 0), (4, 4, 4)), 1)
    found = follow(cube, 0, 1.0, 3001, anisotropy=anisotropy)
    assert found.escaped_share == pytest.approx(1, abs=1e-5)
    at_corners = found.at_nodes_per_mm2[0, cube.surface.triangles]
    assert cube.surface.areas_mm2 @ at_corners.mean(axis=1) == pytest.approx(1, abs=1e-5)


def test_clear_tissue_obeys_beer_and_lambert_and_the_inverse_square():
    cube = mesh_body(Box((0, 0, 0), (10, 10, 10)), 1)
    light = follow(cube, 0.2, 1e-6, 400_000, refractive_index=1.0).light
    range_mm = np.linalg.norm(light.points_mm, axis=1)
    exact = np.exp(-0.2 * range_mm) * 5 / (4 * np.pi * range_mm**3)
    for ring in range_mm < 5.5, range_mm > 7:
        assert light.exitance_nw_per_mm2[ring].sum() == pytest.approx(exact[ring].sum(), rel=0.02)


def test_roulette_keeps_the_mean():
    cube = mesh_body(Box((0, 0, 0), (10, 10, 10)), 0.5)
    light = follow(cube, 2.2, 1e-6, 200_000, refractive_index=1.0).light
    range_mm = np.linalg.norm(light.points_mm, axis=1)
    exact = np.exp(-2.2 * range_mm) * 5 / (4 * np.pi * range_mm**3)
    assert light.exitance_nw_per_mm2.sum() == pytest.approx(exact.sum(), rel=0.08)


@pytest.mark.parametrize("g", [0, 0.5, 0.9])
def test_the_draws_have_the_moments_of_henyey_and_greenstein(g):
    cosine, sine, east, north, free = monte_carlo.scattering_draws(np.random.default_rng(0), g)
    assert (cosine.mean(), (3 * cosine**2 - 1).mean() / 2) == pytest.approx((g, g**2), abs=1e-4)
    assert (cosine**2 + sine**2, east**2 + north**2) == (pytest.approx(1), pytest.approx(1))
    assert (east.mean(), north.mean(), free.mean()) == pytest.approx((0, 0, 1), abs=1e-3)


def test_it_agrees_with_sp3_in_mixed_tissue_on_every_side():
    in_a_lung, red = [GlowingBall((-5, 5, 15), 1.8, 1)], {"625-675": 0.5}
    mesh = CYLINDER.mesh(1.2)
    smooth, grainy = (
        predict(mesh, CYLINDER.optics, red, in_a_lung, model=model, photons=30_000)["625-675"].light
        for model in ("sp3", "monte-carlo")
    )
    side = np.unique(smooth.points_mm[:, :2] > 0, axis=0, return_inverse=True)[1].ravel()
    sums = [np.bincount(side, light.exitance_nw_per_mm2) for light in (grainy, smooth)]
    assert sums[0].sum() == pytest.approx(sums[1].sum(), rel=0.08)
    assert sums[0] / sums[0].sum() == pytest.approx(sums[1] / sums[1].sum(), rel=0.08)


def test_the_seed_alone_decides_the_light(monkeypatch):
    def light(seed):
        options = {"model": "monte-carlo", "photons": 900, "seed": seed}
        found = predict(CHEST, CYLINDER.optics, {"575-625": 1}, [LOPSIDED], **options)
        return found["575-625"].light.exitance_nw_per_mm2.tolist()

    monkeypatch.setattr(monte_carlo, "_PHOTONS_PER_BATCH", 200)
    first = light(1)
    monkeypatch.setattr("os.cpu_count", lambda: 5)
    assert light(1) == first != light(2)


@pytest.mark.parametrize("model", ["sp3", "monte-carlo"])
def test_a_source_that_sticks_out_is_refused(model):
    with pytest.raises(ReconstructionError, match="not wholly inside"):
        predict(
            CHEST, CYLINDER.optics, {"575-625": 1}, [GlowingBall((11, 0, 9), 2, 1)], model=model
        )


def test_the_simulated_rig_can_glow_by_it():
    phantom = replace(CYLINDER, sources=(LOPSIDED,))
    smooth, grainy = (Emission(phantom, 2, model, 10_000) for model in ("sp3", "monte-carlo"))
    skin = np.unique(smooth.mesh.surface.triangles)
    lights = [glow.exitance_nw_per_mm2("675-725")[skin] for glow in (smooth, grainy)]
    assert lights[1].sum() == pytest.approx(lights[0].sum(), rel=0.05)
    assert 0.8 < np.corrcoef(lights)[0, 1] < 0.99
