"""Likely slips in the arguments of the array functions either work, or are named."""

from types import SimpleNamespace

import numpy as np
import pytest

from bltomo import code_of
from reconstruction import (
    Box,
    Coefficients,
    GlowingBall,
    Optics,
    ReconstructionError,
    Region,
    SurfaceLight,
    Tissue,
    Uncertainty,
    linear_problem,
    mesh_body,
    predict,
    reconstruct,
)
from reconstruction.optics.shares import share_warnings

MESH = mesh_body(Box((0, 0, 0), (6, 6, 6)), 1.5)
SPECTRUM = {"620 nm": 0.3, "660 nm": 0.15}
ROWS = dict.fromkeys(SPECTRUM, Coefficients(0.01, 1.0))
OPTICS = Optics({1: Tissue("muscle", ROWS)})
BALL, BOX = GlowingBall((0, 0, 0), 0, 1), Box((0, 0, 0), (4, 4, 4))
PEAKED = {"620 nm": 1, "660 nm": 0.5}


def forward(spectrum=SPECTRUM, sources=BALL, optics=OPTICS):
    return predict(MESH, optics, spectrum, sources, model="diffusion")


def arguments(**changes):
    light = {band: each.light for band, each in forward().items()}
    given = {"mesh": MESH, "optics": OPTICS, "spectrum": SPECTRUM, "measurement": light}
    return given | {"model": "diffusion"} | changes


@pytest.mark.parametrize(
    ("spectrum", "total"),
    [
        (PEAKED, "1.5"),
        ({"550-600": 0.6, "600 – 650 nm": 0.7}, "1.3"),
        ({"550-600": 0.6, "580-620": 0.9, "610-650": 0.5}, "1.1"),
        ({"550-620": 0.6, "600-650": 0.7}, None),
        ({"open": 1.2, "600-650": 0.7}, None),
        ({"green": 0.34, "orange": 0.34, "red": 0.33}, None),
    ],
)
def test_only_bands_that_do_not_overlap_are_added_up(spectrum, total):
    found = [warning.partition(",")[0] for warning in share_warnings(spectrum)]
    assert found == ([f"The spectrum's shares add up to {total}"] if total else [])


def test_every_function_warns_of_a_spectrum_scaled_to_its_peak(caplog):
    given = arguments(spectrum=PEAKED, region=BOX)
    found = reconstruct(**given, method=lambda it: 0 * it.nodes, uncertainty=Uncertainty(20))
    assert [*map(code_of, found.warnings[:2])] == ["spectrum", "units"]
    assert not caplog.messages
    forward(PEAKED)
    assert 0 < len(linear_problem(**given).nodes) < len(MESH.nodes_mm)
    assert caplog.messages.count(found.warnings[0]) == 2


@pytest.mark.parametrize("share", [-1, np.nan, np.inf, "0.3", None])
def test_an_impossible_share_is_refused(share):
    spectrum = SPECTRUM | {"620 nm": share}
    for call in lambda: forward(spectrum), lambda: reconstruct(**arguments(spectrum=spectrum)):
        with pytest.raises(ReconstructionError, match="1 at most"):
            call()


def test_a_share_over_1_is_predicted_with_a_warning_and_is_not_reconstructed(caplog):
    assert forward({"620 nm": 30})["620 nm"].emitted_nw == pytest.approx(30 * BALL.power_nw)
    assert "add up to 30" in caplog.text
    with pytest.raises(ReconstructionError, match="1 at most"):
        reconstruct(**arguments(spectrum=SPECTRUM | {"620 nm": 30}))


def test_a_band_without_light_can_be_predicted():
    assert not forward({"620 nm": 0})["620 nm"].light.exitance_nw_per_mm2.any()


def test_lists_and_single_values_are_understood():
    light = SurfaceLight([[0, 0, 1], [0, 1, 0]], [1, 2], 0.5)
    assert light.subset(np.array([False, True])).variance.tolist() == [0.5]
    assert Region(BOX, "muscle") == Region((BOX,), ("muscle",))
    assert Region(tissues=1).elements(MESH, OPTICS).all()


def solve(**changes):
    return reconstruct(**arguments(**changes))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: SurfaceLight([[0, 0, 1], [0]], [1, 2]), "points_mm must be an array"),
        (lambda: SurfaceLight([[0, 0, 1]], [1], 0), "variance above zero"),
        (lambda: solve(measurement=SimpleNamespace(measurement={})), r"Pass its \.measurement"),
        (lambda: solve(measurement=forward()), r"each band's \.light"),
        (lambda: solve(measurement=dict.fromkeys(SPECTRUM, 1.0)), "Give a SurfaceLight"),
        (lambda: solve(spectrum=[0.3, 0.15]), "Give a dictionary"),
        (lambda: solve(uncertainty=0.2), "optics_share=0.2"),
        (lambda: solve(region="muscle"), "for tissues"),
        (lambda: solve(optics=Optics({1: Tissue("m", ROWS, "muscle")})), "library_optics"),
        (lambda: forward(sources=[(0, 0, 0)]), "Give a GlowingBall"),
        (lambda: forward(optics=Optics({1: Tissue("m", {"620 nm": (0, 1)})})), "Give Coefficients"),
    ],
)
def test_the_cause_is_named(call, message):
    with pytest.raises(ReconstructionError, match=message):
        call()
