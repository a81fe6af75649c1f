"""One contract for each kind of device, which every driver and simulator passes."""

import math
from contextlib import ExitStack

import numpy as np
import pytest

from acquisition import HardwareError
from acquisition.control import waits
from acquisition.drivers.manual import ManualLamp, ManualSphere, Meter, SphereSetting
from acquisition.drivers.mm_motion import MicroManagerShutter, MicroManagerStage, MicroManagerWheel
from tests.devices import demo_address, demo_camera, demo_manager, emulated
from tests.helpers import Scripted, small_rig


def serial(name, **options):
    return lambda stack: stack.enter_context(emulated(name, **options))[0]


def manual_sphere(readings):
    settings = [SphereSetting(str(level), readings and {"red": level}) for level in (1, 2)]
    return ManualSphere(Scripted("1", "2"), settings, Meter("units", {"red": 0.1}, per_band=True))


CAMERAS = {"simulated": lambda _: small_rig().camera, "micro-manager": lambda _: demo_camera()}
WHEELS = {
    "simulated": lambda _: small_rig().wheel,
    "micro-manager": lambda _: MicroManagerWheel(demo_manager(), demo_address("DWheel")),
    "fw102c": serial("fw102c"),
    "fw102c in memory": serial("fw102c", in_memory=True),
}
STAGES = {
    "simulated": lambda _: small_rig().stage,
    "micro-manager": lambda _: MicroManagerStage(
        demo_manager(), demo_address("DStage"), 1, (-300, 300)
    ),
    **{name: serial(name) for name in ("sc300", "mc600", "elliptec")},
    "sc300 in memory": serial("sc300", in_memory=True),
}
SPHERES = {
    "simulated": lambda _: small_rig(sphere=True).sphere,
    "typed": lambda _: manual_sphere(readings=None),
    "tabled": lambda _: manual_sphere(readings=True),
}
LAMPS = {
    "simulated": lambda _: small_rig().lamp,
    "micro-manager": lambda _: MicroManagerShutter(demo_manager(), demo_address("DShutter")),
    "operator": lambda _: ManualLamp(Scripted()),
}


def every(kind):
    return pytest.mark.parametrize("device", kind.values(), ids=kind, indirect=True)


@pytest.fixture
def device(request):
    with ExitStack() as stack:
        made = request.param(stack)
        stack.callback(made.disconnect)
        yield made


def assert_link_rules(device, question):
    """Ends connected."""
    device.disconnect()
    with pytest.raises(HardwareError, match="not connected"):
        question()
    name = device.connect()
    device.disconnect()
    with pytest.raises(HardwareError, match="not connected"):
        question()
    assert name
    assert device.connect() == name


def settle(motor):
    waits.until_still("motor", motor, 30, lambda: None)


@every(CAMERAS)
def test_camera(device):
    assert_link_rules(device, device.temperature_c)
    coldest_c, warmest_c = device.temperature_range_c()
    assert coldest_c < -20 < warmest_c
    with pytest.raises(HardwareError):
        device.cool_to(coldest_c - 50)
    warm_c = device.temperature_c()
    device.cool_to(-20)
    device.clock.sleep(0.01)
    assert -20 <= device.temperature_c() < warm_c

    shapes = []
    for binning, open_shutter in (2, True), (4, False):
        device.set_binning(binning)
        frame = device.expose(np.float32(0.01), open_shutter=open_shutter)
        assert frame.dtype == np.uint16
        shapes.append(frame.shape)
    kept = frame.copy()
    assert not np.array_equal(device.expose(0.01, open_shutter=False), kept)
    assert np.array_equal(frame, kept)
    assert tuple(size // 2 for size in shapes[0]) == shapes[1]
    with pytest.raises(HardwareError):
        device.set_binning(3)
    device.close_shutter()
    assert "Gain" in device.settings()


@every(WHEELS)
def test_wheel(device):
    assert_link_rules(device, device.slot)
    assert (device.slot(), device.is_moving()) == (1, False)
    for slot in device.slots(), np.int64(2), 2:
        device.select(slot)
        settle(device)
        assert device.slot() == slot

    def select_one_too_far():
        device.select(device.slots() + 1)
        settle(device)

    with pytest.raises(HardwareError):
        select_one_too_far()
    assert device.slot() == 2


@every(STAGES)
def test_stage(device):
    assert_link_rules(device, device.angle_deg)
    assert (device.angle_deg(), device.is_moving()) == (0, False)
    assert isinstance(device.senses_its_angle(), bool)
    for angle_deg in np.float32(90), 90, 359.5, -45.25:
        device.turn_to(angle_deg)
        settle(device)
        assert math.remainder(device.angle_deg() - angle_deg, 360) == pytest.approx(0, abs=0.01)

    device.turn_to(170)
    device.stop()
    stopped_deg = device.angle_deg()
    device.clock.sleep(0.1)
    assert (device.angle_deg(), device.is_moving()) == (stopped_deg, False)
    if not isinstance(device, MicroManagerStage):  # the demo stage has no home
        device.home()
        settle(device)
        assert device.angle_deg() == 0


@every(SPHERES)
def test_sphere(device):
    assert_link_rules(device, lambda: device.set_level(1))
    for level in 1, 2, 0:
        device.set_level(level)
        assert device.exitance_nw_per_mm2("red") == pytest.approx(0.1 * level, rel=0.1)


@every(LAMPS)
def test_lamp(device):
    assert_link_rules(device, lambda: device.set_level(1))
    device.set_level(1)
    assert device.level == 1
    device.switch_off()
    assert device.level == 0
