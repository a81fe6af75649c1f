"""Calibrating from arrays gives what calibrating a rig gives, and refuses bad arrays."""

from dataclasses import replace

import numpy as np
import pytest

from acquisition import Session, read_session
from bltomo.formats import session_frames
from bltomo.formats.calibration_file import decode_calibration
from bltomo.rig.instrument import Instrument
from bltomo.workflows.acquiring.calibrate import _fit_sphere
from calibration import CalibrationError, CameraGeometry, fit_calibration, measure_geometry
from calibration.target import Target
from hardware_sims.lens import Lens
from hardware_sims.scenes import TargetScene
from reconstruction.types import no_progress
from tests.helpers import Scripted

GEOMETRY = CameraGeometry.side_on(130, 100, (15.5, 15.5))
RANDOM = np.random.default_rng(0)
LEVELS = np.array([0.001, 0.004, 0.01])
DARKS = RANDOM.normal(600, 3, (3, 32, 32))
FRAMES = RANDOM.poisson(1e6 * LEVELS[:, None, None, None], (3, 2, 32, 32)) + 600


def fit(frames=FRAMES, darks=DARKS, levels=LEVELS, **options):
    options = {"exposure_s": 4, "binning": 2, "geometry": GEOMETRY} | options
    return fit_calibration({"red": frames}, darks, {"red": levels}, **options)


def test_the_frames_of_a_rig_give_that_rigs_calibration(recorded):
    expected = decode_calibration((recorded / "calibration.h5").read_bytes(), "file")
    session = read_session(recorded / "calibration-frames.h5")
    series = {band: list(session_frames.sphere_levels(session, band)) for band in expected.lines}
    found = fit_calibration(
        {band: [each.frames for each in levels] for band, levels in series.items()},
        [session.pixels(slot) for slot, it in session.records.items() if it.kind == "dark"],
        {band: [each.exitance_nw_per_mm2 for each in levels] for band, levels in series.items()},
        exposure_s=expected.exposure_s,
        binning=expected.binning,
        geometry=expected.geometry,
    )
    assert (found.lines, found.sensor) == (expected.lines, expected.sensor)
    assert all(np.array_equal(found.flats[band], expected.flats[band]) for band in series)


@pytest.mark.parametrize("dtype", [np.uint16, np.int32, np.float32, np.float64])
def test_any_type_of_counts_gives_the_slope(dtype):
    calibration = fit(FRAMES.astype(dtype), DARKS.round().astype(dtype))
    assert calibration.lines["red"].slope == pytest.approx(1e-6, rel=0.01)


def test_a_wholly_saturated_level_is_left_out():
    frames = np.concatenate([FRAMES, np.full((1, 2, 32, 32), 65535)])
    assert fit(frames, levels=[*LEVELS, 1]).lines["red"].slope == fit().lines["red"].slope


MIRRORED = replace(GEOMETRY, axes=((-1, 0, 0), (0, 0, -1), (0, 1, 0)))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"frames": FRAMES[:, 0]}, r"\(3, 32, 32\).*\(levels, repeats, rows, columns\)"),
        ({"frames": FRAMES[:, :1]}, "3 levels and 1 repeats"),
        ({"frames": FRAMES[:, [0, 0]]}, "identical frames"),
        ({"frames": FRAMES[..., :30]}, r"\(32, 30\) rows and columns, but darks"),
        ({"frames": [FRAMES[0], FRAMES[1, :, :30]]}, "differ in shape"),
        ({"frames": np.where(FRAMES.max() == FRAMES, np.nan, FRAMES)}, r"'red'\] is NaN"),
        ({"frames": list(np.ma.masked_greater(FRAMES, 10_000))}, "masked"),
        ({"frames": "sphere.tif"}, "Give real numbers"),
        ({"darks": DARKS[0]}, r"darks has shape \(32, 32\)"),
        ({"darks": DARKS[:0]}, r"darks has shape \(0, 32, 32\)"),
        ({"darks": DARKS[[0, 0]]}, "darks has two identical"),
        ({"levels": LEVELS[:2]}, "list of 3 numbers"),
        ({"levels": [0, 0.004, 0.01]}, "above zero"),
        ({"levels": [0.01] * 3}, "must differ"),
        ({"levels": LEVELS[::-1]}, "In band red: the counts do not follow"),
        ({"exposure_s": 0}, "exposure_s is 0"),
        ({"saturation_counts": np.nan}, "saturation_counts is nan"),
        ({"saturation_counts": 4095}, "saturate"),
        ({"frames": np.minimum(FRAMES, 10_600)}, "Give saturation_counts=10600"),
        ({"frames": np.minimum(FRAMES, 8191.0)}, "Give saturation_counts=8191"),
        ({"darks": {5: DARKS}}, "no dark frames of 4 s"),
        ({"binning": 1.5}, "binning is 1.5"),
        ({"geometry": None}, "Give a CameraGeometry"),
        ({"geometry": CameraGeometry.side_on(-130, 100, (0, 0))}, "not in front"),
        ({"geometry": CameraGeometry.side_on(130, -100, (0, 0))}, "focal_length_px is -100"),
        ({"geometry": MIRRORED}, "right-handed"),
    ],
)
def test_bad_arguments_are_refused_by_name(change, message):
    with pytest.raises(CalibrationError, match=message):
        fit(**change)


def test_every_band_needs_its_levels():
    with pytest.raises(CalibrationError, match=r"\['red'\], but levels_nw_per_mm2 has \['blue'\]"):
        fit_calibration(
            {"red": FRAMES}, DARKS, {"blue": LEVELS}, exposure_s=4, binning=1, geometry=GEOMETRY
        )


def test_darks_may_be_keyed_by_exposure():
    assert fit(darks={1: DARKS + 50, 4: DARKS}).lines == fit().lines


def test_a_fitted_calibration_converts_to_another_binning():
    coarse = fit().rebinned(4, (16, 16))
    assert coarse.lines["red"].slope == pytest.approx(1e-6 / 4, rel=0.01)
    assert (coarse.binning, coarse.frame_shape, coarse.geometry.focal_length_px) == (
        4,
        (16, 16),
        50,
    )


def test_an_unknown_binning_cannot_be_converted():
    unknown = replace(fit(), binning=None)
    assert unknown.rebinned(2, (32, 32)) is unknown
    with pytest.raises(CalibrationError, match="does not record its binning"):
        unknown.rebinned(4, (16, 16))


def test_a_rig_that_clips_below_its_stated_level_is_calibrated_without_those_levels(
    recorded, monkeypatch
):
    session, pixels = read_session(recorded / "calibration-frames.h5"), Session.pixels
    rig, operator = Instrument(recorded / "rig.toml").settings, Scripted()
    expected = decode_calibration((recorded / "calibration.h5").read_bytes(), "file")
    monkeypatch.setattr(Session, "pixels", lambda *given: np.minimum(pixels(*given), 16383))
    found = _fit_sphere(session, rig, operator, no_progress)
    assert "saturation_counts = 16383" in operator.heard[0]
    assert found.sensor.gain_e_per_count == pytest.approx(expected.sensor.gain_e_per_count, 0.05)
    for band, line in expected.lines.items():
        assert found.lines[band].slope == pytest.approx(line.slope, rel=0.02)


def test_photographs_of_the_target_give_the_true_geometry():
    card, lens = Target(5), Lens((1300, 1340), 134, 2700, (669.5, 649.5), axis_offset_mm=2)
    scene, angles_deg = (
        TargetScene(card.size_mm, card.dots_mm, lens, lambda: True),
        [320, 345, 9, 40],
    )
    views = [3e4 * scene.brightness_nw_per_mm2("", angle, 4) + 600 for angle in angles_deg]
    nominal = CameraGeometry.side_on(130, 2750, (669.5, 649.5)).binned(4)

    found = measure_geometry(views, angles_deg, nominal)
    assert found.pinhole_mm == pytest.approx((-2, -134, 0), abs=0.5)
    assert found.focal_length_px == pytest.approx(2700 / 4, rel=0.005)
    for bad_views, bad_angles, message in [
        (views, np.negative(angles_deg), "clockwise"),
        (views[:3], angles_deg[:3], "3 different angles"),
        (views, angles_deg[:3], "list of 4 numbers"),
        (np.flip(views, 2), angles_deg, "At -40 degrees.*mirrored"),
        (np.zeros_like(views), angles_deg, "0 of the target's 35 dots"),
    ]:
        with pytest.raises(CalibrationError, match=message):
            measure_geometry(bad_views, bad_angles, nominal)
