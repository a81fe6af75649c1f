"""The uncertainty of a fitted anatomy reaches the error bars."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from hardware_sims.animal import Tumour
from reconstruction import Priors, SurfaceLight, Uncertainty, reconstruct
from reconstruction.anatomy.voxel_meshing import mesh_voxels
from reconstruction.inference.adjustments import Samples, raising_the_skin
from reconstruction.inference.experiment.setting import Experiment
from reconstruction.inference.forward.model import ForwardModel
from reconstruction.inference.forward.organ_jacobian import organ_jacobian
from reconstruction.inference.sources import Focal, Organ
from reconstruction.inversion import prepare
from reconstruction.problem import AnatomyUncertainty, SkinModes
from tests.mouse import LIVER, MUSCLE, Mouse, assert_within_bars, write_mouse

TUMOUR = Tumour((0.5, -1.0, 0.0), 1.0, 1.0)  # in the middle of the liver


@pytest.fixture(scope="module")
def mouse(tmp_path_factory):
    return Mouse(write_mouse(tmp_path_factory.mktemp("mouse")))


@pytest.fixture(scope="module")
def light(mouse):
    return mouse.light(TUMOUR)


def solve(mouse, light, anatomy=None):
    study = mouse.study
    uncertainty = Uncertainty(None, 0, study.spectral_slopes_per_nm, anatomy)
    return reconstruct(
        study.mesh, study.optics, mouse.spectrum, light, uncertainty=uncertainty, model="diffusion"
    )


def test_a_skin_that_moves_as_one_widens_the_position_and_hardly_the_depth(mouse, light):
    (exact,) = solve(mouse, light).sources
    anchors_mm = mouse.study.mesh.surface.centres_mm[::20]
    skin = SkinModes(anchors_mm, np.broadcast_to([0, 2.0, 0], (1, *anchors_mm.shape)))
    (uncertain,) = solve(mouse, light, AnatomyUncertainty(0.5, skin=skin)).sources
    expected_mm = np.hypot(exact.position_sd_mm, [0.5, np.hypot(0.5, 2), 0.5])
    assert uncertain.position_sd_mm == pytest.approx(expected_mm, rel=0.06)
    assert uncertain.depth_sd_mm == pytest.approx(np.hypot(exact.depth_sd_mm, 0.44), rel=0.1)


@pytest.mark.parametrize("is_glowing", [False, True])
def test_the_layouts_and_the_mottle_change_the_light_as_their_derivatives_say(
    mouse, light, is_glowing
):
    study, uncertainty = mouse.study, Uncertainty(anatomy=AnatomyUncertainty(0, "photographs"))
    inversion = prepare(study.mesh, study.optics, mouse.spectrum, light, uncertainty=uncertainty)
    experiment = Experiment.of(inversion.problem, Priors())
    source = (
        Organ.start(experiment, LIVER - 1, 1) if is_glowing else Focal.at(np.array([0, 0, -5.0]), 1)
    )
    names = experiment.organ_names
    begun, step = np.random.default_rng(0).normal(0, [[0.5], [0.05]], (2, len(names)))

    def at(weights):
        forward = ForwardModel(experiment, dict(zip(names, weights, strict=True)))
        return forward, forward.linearise((source,))

    change = np.log(at(begun + step)[1].light / at(begun - step)[1].light) / 2
    forward, linearisation = at(begun)
    miss = step @ organ_jacobian(forward, linearisation) - change
    assert np.linalg.norm(miss) < 0.2 * np.linalg.norm(change)


def test_the_light_finds_a_tumour_behind_a_liver_that_the_atlas_misplaces(mouse):
    tumour, mesh = Tumour((0.5, -1.0, -5.0), 1.0, 1.0), mouse.study.mesh
    labels = np.where(mesh.voxels.labels == LIVER, MUSCLE, mesh.voxels.labels)
    labels[np.roll(mesh.voxels.labels == LIVER, -12, axis=2)] = LIVER  # 3 mm, over the tumour
    voxels = replace(mesh.voxels, labels=labels)
    wrong = SimpleNamespace(
        spectrum=mouse.spectrum, study=replace(mouse.study, mesh=mesh_voxels(voxels, 1.5).mesh)
    )
    (source,) = solve(wrong, mouse.light(tumour), AnatomyUncertainty(0, "photographs")).sources
    assert_within_bars(source, tumour.position_mm, tumour.power_nw)


def test_faint_light_is_not_explained_away_by_its_own_errors(mouse, light):
    random, faint = np.random.default_rng(0), {}
    noise = 4e-5  # about the brightest point's light, in nW/mm²
    for band, each in light.items():
        noisy = random.normal(each.exitance_nw_per_mm2, noise)
        faint[band] = SurfaceLight(each.points_mm, noisy, np.full(len(noisy), noise**2))
    (source,) = solve(mouse, faint, AnatomyUncertainty(0, "photographs")).sources
    assert_within_bars(source, TUMOUR.position_mm, TUMOUR.power_nw, times=3)


def test_a_source_that_sticks_out_of_a_fitted_skin_is_taken_to_raise_it(mouse):
    surface, random = mouse.study.mesh.surface, np.random.default_rng(0)

    def raised(x_mm):
        source = Focal(np.r_[0, x_mm, 0, 0, np.log(2.5), np.zeros(5)])
        samples = Samples(source, np.tile(source.values, (999, 1)))
        return raising_the_skin(samples, surface, Priors(), random)

    assert raised(3).protrusion_mm == 0
    assert raised(8).protrusion_mm == pytest.approx(1.9, abs=0.15)
    assert raised(8).draws[:, :4].std(axis=0).min() > 0.4
