"""The priors that a user can change, and the posterior that a user can hold."""

import json
import pickle
from dataclasses import FrozenInstanceError, fields, replace
from types import SimpleNamespace

import numpy as np
import pytest

from hardware_sims.animal import GlowingOrgan, Tumour
from hardware_sims.phantoms import CYLINDER
from reconstruction import GlowingBall, Priors, ReconstructionError, Uncertainty, reconstruct
from reconstruction.inference.priors.constants import changes_in
from reconstruction.inference.priors.names import MODEL, Name
from reconstruction.inference.sources import Focal
from reconstruction.inference.summary.posterior import _renumbered
from reconstruction.problem import AnatomyUncertainty
from tests.helpers import LOPSIDED, glow_of, side_light
from tests.mouse import KIDNEY, LIVER, MUSCLE, Mouse, write_mouse

MESH, HELD_OUT = CYLINDER.mesh(1.8), "625-675"
LIGHT = side_light(glow_of(LOPSIDED), 0.02)
CLEAN = side_light(glow_of(LOPSIDED), 0, 0)


def solve(light=LIGHT, **options):
    spectrum = {band: CYLINDER.spectrum[band] for band in light}
    return reconstruct(MESH, CYLINDER.optics, spectrum, light, model="sp3", **options)


def errors_of(predicted, true):
    """The errors of the log readings that are not dim, and their predicted standard deviations."""
    readings = predicted.pooling @ true.exitance_nw_per_mm2
    is_lit = readings > 0.01 * readings.max()
    errors = np.log(readings[is_lit] / predicted.exitance_nw_per_mm2[is_lit])
    return errors, np.sqrt(predicted.log_covariance.diagonal())[is_lit]


@pytest.fixture(scope="module")
def found():
    return solve()


def test_every_prior_has_an_origin():
    origins = Priors.origins()
    assert {it.partition(".")[0] for it in origins} == {it.name for it in fields(Priors)}
    assert {*origins.values()} == {"published", "fitted", "tuned"}
    assert (origins["blood_sd"], origins["model_error.gain"]) == ("published", "fitted")
    with pytest.raises(FrozenInstanceError):
        Priors().blood_sd = 1


@pytest.mark.parametrize(
    "wrong",
    [
        {"blood_sd": -1},
        {"radius_scale_mm": 0},
        {"shared_variance": 15},
        {"power_range": 1},
        {"max_sources": 2.5},
        {"table_sd": "0.2"},
        {"model_error": 0.1},
        {"radius_scale_mm": (1, 2)},
        {"enclosed_shares": 0.3},
        {"filling_depths": (1.05, 0.7)},
        {"rounder_shapes": ((0.25, 0), (0.25, 0.1))},
        {"rounder_shapes": ((0.8, 0.02), (0.8, 0.1))},
        {"organs_by_ct": 1.0},
        {"dark_organ_power_sds": {"liver": np.nan}},
        {"dark_organ_power_sds": {"lungs": 1}},
    ],
)
def test_a_prior_out_of_range_is_refused_by_name(wrong):
    with pytest.raises(ReconstructionError, match=next(iter(wrong))):
        Priors(**wrong)


@pytest.mark.parametrize("wrong", [{"near_mm": 0}, {"gain_sd": np.nan}, {"shared": 1.5}])
def test_a_model_error_out_of_range_is_refused_by_name(wrong):
    with pytest.raises(ReconstructionError, match=next(iter(wrong))):
        replace(Priors().model_error, **wrong)


def test_priors_are_kept_in_a_plain_form_and_other_organs_keep_their_spreads():
    typed = Priors(
        radius_scale_mm=np.arange(3)[2],
        enclosed_shares=np.array([0.2, 0.3]),
        dark_organ_power_sds={"liver": np.float32(1)},
    )
    assert json.loads(json.dumps(changes_in(typed))) == {
        "radius_scale_mm": 2,
        "enclosed_shares": [0.2, 0.3],
        "dark_organ_power_sds": {**Priors().dark_organ_power_sds, "liver": 1},
    }


def test_the_samples_include_the_calibration_and_names_follow_the_listed_order():
    pair = GlowingBall((-5, 5, 12), 1.0, 5.0), GlowingBall((4, -3, 18), 1.0, 7.0)
    found = solve(side_light(glow_of(*pair), 0.02), uncertainty=Uncertainty(0, 0.3))
    posterior, index = found.posterior, found.posterior.names.index
    for number, source in enumerate(found.sources, start=1):
        powers_nw = np.exp(posterior.samples[number - 1]["ln_power_nw"])
        assert powers_nw.std() == pytest.approx(source.power_sd_nw, rel=0.06)
        own = index(f"source {number}: ln_power_nw")
        assert np.exp(posterior.mean[own]) == pytest.approx(source.power_nw, rel=0.05)
        error = index(f"source {number}: the model's error in ln_power_nw")
        assert posterior.covariance[own, error] < -0.05


def test_the_errors_of_a_source_follow_it_when_the_search_drops_another():
    kept, dropped = Focal.at(np.zeros(3), 1), Focal.at(np.full(3, 9.0), 1)
    names = [Name(MODEL, "gain"), Name(MODEL, "x_mm", number=0), Name(MODEL, "x_mm", number=1)]
    final = SimpleNamespace(
        best=SimpleNamespace(emitters=(Focal.at(np.full(3, 0.2), 1),)),
        terms=SimpleNamespace(emitters=(dropped, kept)),
        likelihood=SimpleNamespace(effects=dict.fromkeys(names)),
    )
    assert [it.number for it in _renumbered(final)] == [None, -1, 0]


def test_a_changed_prior_moves_the_answer_and_is_recorded(found):
    small = solve(priors=Priors(radius_scale_mm=0.5))
    assert small.sources[0].volume_range_mm3[1] < 0.5 * found.sources[0].volume_range_mm3[1]
    assert (found.parameters, small.parameters) == ({}, {"priors": {"radius_scale_mm": 0.5}})
    assert small.posterior.priors.radius_scale_mm == 0.5
    with pytest.raises(ReconstructionError, match="Only the method sources has priors"):
        solve(method="l1", priors=Priors())


def test_the_covariance_and_the_samples_agree_with_the_figures(found):
    posterior, (source,) = pickle.loads(pickle.dumps(found.posterior)), found.sources
    names, (samples,) = posterior.names, posterior.samples
    assert len({*names}) == len(names) == len(posterior.mean)
    assert np.exp(samples["ln_power_nw"]).mean() == pytest.approx(source.power_nw)
    assert samples["y_mm"].std() == pytest.approx(source.position_sd_mm[1])
    sds = np.sqrt(posterior.covariance.diagonal())
    power, gain = names.index("source 1: ln_power_nw"), names.index("gain of the model")
    assert sds[power] == pytest.approx(source.power_sd_nw / source.power_nw, rel=0.1)
    assert posterior.covariance[power, gain] < 0  # either can make the light brighter
    assert np.linalg.eigvalsh(posterior.covariance).min() > -1e-4


def test_a_band_and_a_side_that_were_not_measured_are_predicted_within_their_bars(found):
    near = {band: it.subset(it.points_mm[:, 0] > 0) for band, it in LIGHT.items()}
    partial = solve({band: it for band, it in near.items() if band != HELD_OUT}).posterior
    far = CLEAN[HELD_OUT].subset(CLEAN[HELD_OUT].points_mm[:, 0] < 0)
    predicted = partial.predict(HELD_OUT, far.points_mm, CYLINDER.spectrum[HELD_OUT])
    errors, sds = errors_of(predicted, far)
    assert len(errors) > 50
    assert np.mean(abs(errors) < 2 * sds) > 0.95
    assert np.median(sds) < 0.25
    # Having seen them, the posterior is surer, and still right.
    seen_errors, seen_sds = errors_of(found.posterior.predict(HELD_OUT, far.points_mm), far)
    assert np.median(seen_sds) < 0.8 * np.median(sds)
    assert np.median(abs(seen_errors)) < 0.05


def test_a_prediction_in_an_animal_uses_the_optics_that_were_fitted(tmp_path):
    mouse, band = Mouse(write_mouse(tmp_path)), "620-640"
    sources = Tumour((2.0, -1.6, 0.3), 1.5, 2.0), GlowingOrgan((KIDNEY,), 1.0)
    light = mouse.light(*sources, factors={MUSCLE: (1.4, 0.85), LIVER: (0.75, 1.2)})
    study, spectrum = mouse.study, {it: mouse.spectrum[it] for it in light if it != band}
    uncertainty = Uncertainty(None, 0, study.spectral_slopes_per_nm, AnatomyUncertainty(0, "ct"))
    taken = {it: light[it] for it in spectrum}
    found = reconstruct(study.mesh, study.optics, spectrum, taken, uncertainty=uncertainty)
    predicted = found.posterior.predict(band, light[band].points_mm, mouse.spectrum[band])
    errors, sds = errors_of(predicted, light[band])
    assert np.median(abs(errors)) < 0.08
    assert np.mean(abs(errors) < 2 * sds) > 0.95


def test_a_prediction_that_cannot_be_made_is_refused(found):
    points_mm, posterior = LIGHT[HELD_OUT].points_mm, found.posterior
    for cause, arguments in (
        ("give its share", ("700-720", points_mm)),
        ("700-720", ("700-720", points_mm, 0.1)),
        ("surface", (HELD_OUT, points_mm / 2)),
        ("three coordinates", (HELD_OUT, points_mm[:, :2])),
    ):
        with pytest.raises(ReconstructionError, match=cause):
            posterior.predict(*arguments)
    with pytest.raises(ReconstructionError, match="No source"):
        solve(side_light(glow_of())).posterior.predict(HELD_OUT, points_mm)


def test_a_tissues_name_does_not_make_a_phantom_an_animal(found):
    last = max(CYLINDER.optics.tissues)
    tissues = {**CYLINDER.optics.tissues}
    tissues[last] = replace(tissues[last], name="the tumour")
    optics = replace(CYLINDER.optics, tissues=tissues)
    (source,) = reconstruct(MESH, optics, CYLINDER.spectrum, LIGHT, model="sp3").sources
    assert source.power_nw == pytest.approx(found.sources[0].power_nw)
