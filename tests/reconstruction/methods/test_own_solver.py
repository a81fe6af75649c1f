"""A user's own solver, and the arrays that it is given, through public names."""

from functools import cache, partial

import numpy as np
import pytest
from scipy.optimize import nnls

import bltomo
from hardware_sims.phantoms import CYLINDER
from reconstruction import Box, ReconstructionError, Region, linear_problem, reconstruct
from tests.helpers import LOPSIDED, assert_found, glow_of, side_light

MESH = CYLINDER.mesh(2.0)
REGION = Region([Box.between((-2, -12, 14), (12, 2, 28))])
OPTIONS = {"model": "diffusion", "region": REGION}


@cache
def inputs(*sources):
    return MESH, CYLINDER.optics, CYLINDER.spectrum, side_light(glow_of(*sources), 0.05)


def solve(method, sources=(LOPSIDED,), **parameters):
    return reconstruct(*inputs(*sources), method=method, parameters=parameters, **OPTIONS)


def least_squares(problem, gain=1.0):
    weights = problem.weights
    matrix, data = weights[:, None] * problem.sensitivity_mm, weights * problem.exitance_nw_per_mm2
    return gain * nnls(matrix, data)[0]


def test_the_density_comes_back_with_sources_and_fits():
    found, arrays = solve(least_squares), linear_problem(*inputs(LOPSIDED), **OPTIONS)
    assert_found(found.sources, [LOPSIDED], mm=0.75, share=0.15)
    assert (found.method, found.warnings, found.explains_the_light) == ("least_squares", (), True)
    assert found.density_nw_per_mm3[arrays.nodes] == pytest.approx(least_squares(arrays))
    assert not np.delete(found.density_nw_per_mm3, arrays.nodes).any()
    for fit in found.fits.values():
        assert fit.predicted_over_measured == pytest.approx(1, abs=0.05)


def test_the_arrays_predict_the_data_of_the_true_source_within_their_weights():
    arrays = linear_problem(*inputs(LOPSIDED), model="sp3", region=REGION)
    density = LOPSIDED.power_nw * LOPSIDED.shares(MESH)[arrays.nodes] / arrays.volumes_mm3
    predicted, measured = arrays.sensitivity_mm @ density, arrays.exitance_nw_per_mm2
    assert 0.05 < np.mean((arrays.weights * (predicted - measured)) ** 2) < 2
    for band in CYLINDER.spectrum:
        own = arrays.bands == band
        assert predicted[own].sum() == pytest.approx(measured[own].sum(), rel=0.08)
    assert arrays.points_mm == pytest.approx(MESH.nodes_mm[arrays.nodes])
    assert np.linalg.norm(arrays.centres_mm[measured.argmax()] - LOPSIDED.position_mm) < 10


def test_parameters_reach_the_solver_and_a_poor_fit_draws_warnings():
    found = solve(least_squares, gain=0.5, listed_share=0.2)
    assert found.parameters == {"gain": 0.5, "listed_share": 0.2}
    assert not found.explains_the_light
    assert {*map(bltomo.code_of, found.warnings)} == {"unexplained", "regularisation"}
    with pytest.raises(ReconstructionError, match="listed_share is 10, but must be a fraction"):
        solve(least_squares, listed_share=10)


def test_a_solver_may_overwrite_its_arrays():
    def destructive(problem):
        density = least_squares(problem)
        for array in vars(problem).values():
            array[...] = 0
        return density

    before = solve(least_squares)
    assert solve(partial(destructive)).method == "destructive"
    assert solve(destructive).sources == solve(least_squares).sources == before.sources


def test_sources_that_were_fitted_to_noise_draw_a_warning():
    found = solve(least_squares, sources=())
    assert found.sources
    assert bltomo.code_of(found.warnings[0]) == "sources-in-doubt"


@pytest.mark.parametrize("rest", [0.0, -1.0])
def test_a_map_with_no_positive_power_has_no_source(rest):
    found = solve(lambda problem: np.r_[-rest, np.full(len(problem.nodes) - 1, rest)])
    assert (found.sources, found.explains_the_light) == ((), False)


@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        (lambda ones: None, "returned nothing"),
        (lambda ones: 1.0, r"an array of shape \(\)"),
        (lambda ones: ones[1:], "an array of shape"),
        (lambda ones: ones[:, None], r"an array of shape \(\d+, 1\)"),
        (lambda ones: (ones, 0.1), "returned a tuple"),
        (lambda ones: 1j * ones, "complex128 values"),
        (lambda ones: np.r_[np.nan, np.inf, ones[2:]], "NaN or infinity at 2 of"),
    ],
)
def test_an_answer_that_is_no_density_is_refused(answer, cause):
    with pytest.raises(ReconstructionError, match=cause):
        solve(lambda problem: answer(np.ones(len(problem.nodes))))
