from dataclasses import replace

import numpy as np
import pytest

from acquisition import HardwareError
from hardware_sims.emission import Emission
from hardware_sims.lens import Lens
from hardware_sims.phantoms import CUBE, CYLINDER
from hardware_sims.scenes import PhantomScene
from hardware_sims.sensor import CCD
from hardware_sims.types import PhantomError
from reconstruction import GlowingBall
from reconstruction.optics.fresnel import emission_factor
from tests.helpers import LOPSIDED, SMALL_LENS, SMALL_SENSOR, glow_of, small_rig

CLEAN = replace(SMALL_SENSOR, hot_share=0, cosmic_rays_per_s=0)


def ready(*, sphere=False, sensor=CLEAN, temperature_c=-110):
    rig = small_rig(sphere=sphere, sensor=sensor)
    for device in rig.devices().values():
        device.connect()
    rig.camera.cool_to(temperature_c)
    rig.camera.clock.sleep(1e4)
    return rig


def signal(rig, exposure_s=15, open_shutter=True):
    return rig.camera.expose(exposure_s, open_shutter=open_shutter) - 600.0


@pytest.mark.parametrize(
    ("binning", "shape"), [(1, (1300, 1340)), (4, (325, 335)), (8, (162, 167))]
)
def test_frames_have_the_size_of_the_real_sensor(binning, shape):
    rig = ready(sphere=True, sensor=CCD())
    rig.camera.set_binning(binning)
    frame = rig.camera.expose(1, open_shutter=False)
    assert (frame.shape, frame.dtype) == (shape, np.uint16)


def test_cooling_takes_time():
    rig = ready(temperature_c=22)
    rig.camera.cool_to(-110)
    readings_c = []
    for _ in range(40):
        readings_c.append(rig.camera.temperature_c())
        rig.camera.clock.sleep(60)
    assert readings_c[0] == 22
    assert readings_c[5] > -100
    assert np.all(np.diff(readings_c) < 0)
    assert readings_c[-1] == pytest.approx(-110, abs=0.05)


def test_dark_current_doubles_every_seven_degrees():
    colder, warmer = (signal(ready(temperature_c=c), 100, False).mean() for c in (-27, -20))
    assert warmer / colder == pytest.approx(2, rel=0.02)


def test_a_closed_shutter_leaves_bias_and_read_noise():
    dark = signal(ready(), open_shutter=False)
    assert (dark.mean(), dark.std()) == pytest.approx((0, 3), abs=0.2)


def test_shot_noise_vignetting_binning_and_saturation():
    rig = ready(sphere=True)
    rig.sphere.set_level(1)
    first, second = signal(rig), signal(rig)
    assert np.var(first - second) / 2 == pytest.approx(first.mean() / 2 + 9, rel=0.08)
    assert first[[0, 0, -1, -1], [0, -1, 0, -1]].mean() / first[28:32, 30:34].mean() < 0.75
    rig.camera.set_binning(2)
    assert signal(rig).sum() == pytest.approx(first.sum(), rel=0.002)
    assert rig.camera.expose(1000, open_shutter=True).min() == 65535


def test_hot_pixels_stay_put_and_cosmic_rays_do_not():
    rig = ready(sensor=replace(SMALL_SENSOR, hot_share=0.005, cosmic_rays_per_s=0.05))
    first, second = (signal(rig, 200, False) > 50 for _ in range(2))
    assert (first & second).sum() > 5
    assert (first ^ second).sum() > 5


def test_the_wheel_and_stage_take_time_and_the_camera_sees_it():
    rig = ready()
    rig.wheel.select(2)
    rig.stage.turn_to(180)
    rig.camera.clock.sleep(0.45)
    assert rig.wheel.is_moving()
    assert rig.stage.angle_deg() == pytest.approx(9)
    assert signal(rig, 0.1).mean() == pytest.approx(0, abs=0.2)  # between two filters
    smeared = signal(rig, 8)
    rig.camera.clock.sleep(10)
    assert (rig.wheel.slot(), rig.stage.angle_deg(), rig.stage.is_moving()) == (2, 180, False)
    assert smeared.sum() > 1.25 * signal(rig, 8).sum()  # it passed the bright side on the way


def test_a_stopped_stage_stays_where_it_was():
    rig = ready()
    rig.stage.turn_to(90)
    rig.camera.clock.sleep(1)
    rig.stage.stop()
    rig.camera.clock.sleep(10)
    assert rig.stage.angle_deg() == pytest.approx(20)


def test_devices_refuse_what_real_ones_would():
    with pytest.raises(HardwareError, match="not connected"):
        small_rig().camera.temperature_c()
    rig = ready()
    for act, value in (
        (rig.wheel.select, 9),
        (rig.camera.set_binning, 3),
        (rig.camera.cool_to, -200),
    ):
        with pytest.raises(HardwareError, match=str(value)):
            act(value)


@pytest.mark.parametrize(("angle_deg", "side"), [(0, +1), (90, +1), (180, -1), (270, -1)])
def test_the_image_is_neither_mirrored_nor_turned_the_wrong_way(angle_deg, side):
    # The source is at +x, −y and high. A quarter turn anticlockwise takes −y to +x.
    scene = PhantomScene(glow_of(LOPSIDED), SMALL_LENS)
    image = scene.brightness_nw_per_mm2("625-675", angle_deg, 1)
    row, column = np.unravel_index(image.argmax(), image.shape)
    assert np.sign(column - 31.5) == side
    assert row < 29.5


def test_a_face_seen_head_on_has_the_size_and_brightness_it_should():
    glow = Emission(CUBE, 2.0)
    image = PhantomScene(glow, Lens((41, 41), 130, 123, (20, 20))).brightness_nw_per_mm2(
        "600-650", 0, 1
    )
    assert np.count_nonzero(image) == 21 * 21
    middle = np.linalg.norm(glow.mesh.nodes_mm - [10, 0, 10], axis=1).argmin()
    exitance = glow.exitance_nw_per_mm2("600-650")[middle]
    assert image[20, 20] == pytest.approx(exitance * emission_factor(np.array(1.0), 1.37))


def test_a_source_must_be_inside_the_phantom():
    with pytest.raises(PhantomError, match="not wholly inside"):
        Emission(replace(CYLINDER, sources=(GlowingBall((11.5, 0, 15), 1, 1),)), 1.0)
