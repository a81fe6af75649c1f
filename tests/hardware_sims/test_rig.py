"""The simulated rig, driven through its public names."""

import numpy as np
import pytest

from acquisition import HardwareError
from hardware_sims import SimulatedRig
from reconstruction import GlowingBall


def dark_frame(seed):
    with SimulatedRig(seed=seed) as rig:
        rig.camera.set_binning(8)
        return rig.camera.expose(0.1, open_shutter=False)


def test_the_seed_fixes_the_noise():
    assert np.array_equal(dark_frame(1), dark_frame(1))
    assert not np.array_equal(dark_frame(1), dark_frame(2))


def test_settling_waits_for_the_motors_and_the_cooler():
    with SimulatedRig() as rig:
        rig.wheel.select(3)
        rig.stage.turn_to(200)
        assert (rig.wheel.slot(), rig.stage.angle_deg()) == (1, 0)
        rig.settle()
        assert (rig.wheel.slot(), rig.stage.angle_deg()) == (3, 200)
        rig.camera.cool_to(-90)
        rig.settle()
        assert rig.camera.temperature_c() == pytest.approx(-90, abs=0.01)
    with pytest.raises(HardwareError, match="not connected"):
        rig.settle()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"phantom": "rat"}, "cylinder, cube, thorax"),
        ({"sources": [GlowingBall((12, 0, 15), 1, 1)]}, "not wholly inside"),
        ({"mesh_size_mm": 0.01}, "from 0.3 to 3"),
        ({"sphere_levels_nw_per_mm2": [1, np.nan]}, "above 0"),
    ],
)
def test_an_impossible_rig_is_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        SimulatedRig(**arguments)


@pytest.mark.parametrize(
    ("command", "message"),
    [
        (lambda rig: rig.camera.expose(-1, open_shutter=True), "not -1 s"),
        (lambda rig: rig.camera.expose(np.nan, open_shutter=True), "not nan s"),
        (lambda rig: rig.wheel.select(1.5), "slots 1 to 3"),
        (lambda rig: rig.stage.turn_to(np.nan), "nan degrees"),
        (lambda rig: rig.sphere.set_level(-1), "levels 0 to 7"),
    ],
)
def test_an_impossible_command_is_refused(command, message):
    with SimulatedRig() as rig, pytest.raises(HardwareError, match=message):
        command(rig)
