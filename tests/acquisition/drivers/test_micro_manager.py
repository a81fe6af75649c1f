"""On the real MMCore with its demo adapters, and on a stand-in for the adapters that need a camera.

The stand-in shows that the presets do what we believe those adapters need, and nothing more.
"""

import os
from pathlib import Path

import numpy as np
import pytest

from acquisition import HardwareError
from acquisition.camera_properties import differences, relevant_properties
from acquisition.drivers.mm_camera import PRESETS, MicroManagerCamera, Mounting
from acquisition.drivers.mm_core import Address, MicroManager
from acquisition.drivers.mm_motion import MicroManagerStage, MicroManagerWheel
from tests.devices import demo_address, demo_camera, demo_manager


def test_an_exposure_that_the_core_silently_ignores_is_caught():
    camera = demo_camera()
    camera.connect()
    with pytest.raises(HardwareError, match=r"asked for 60 s, but holds 0\.01 s"):
        camera.expose(60, open_shutter=True)
    camera.disconnect()


@pytest.mark.parametrize(
    ("properties", "cause"),
    [
        ({"CameraName": "ours"}, "was set to 'ours', but reads 'DemoCamera"),
        ({"Mode": "Quiet"}, "It allows Artificial Waves"),
        ({"Colour": "red"}, "has no property Colour"),
    ],
)
def test_a_setting_that_does_not_take_is_caught(properties, cause):
    manager = demo_manager()
    with pytest.raises(HardwareError, match=cause):
        demo_camera(manager, properties=properties).connect()
    assert manager.core is None


def test_eight_bit_pixels_are_refused():
    camera = demo_camera(properties={"PixelType": "8bit"})
    camera.connect()
    with pytest.raises(HardwareError, match="16-bit"):
        camera.expose(0.01, open_shutter=False)
    camera.disconnect()


def test_a_load_failure_gives_the_interface_version_and_the_folder(tmp_path):
    demo_manager()
    # Windows would find the demo's adapter by its name, if an earlier test has loaded it.
    wheel = MicroManagerWheel(MicroManager(tmp_path), Address("Wheel", "Absent", "DWheel"))
    with pytest.raises(HardwareError, match=r"Device API version \d+") as caught:
        wheel.connect()
    assert str(tmp_path) in str(caught.value)


def test_the_shutter_device_opens_only_for_light_frames():
    manager = demo_manager()
    camera = demo_camera(manager)
    camera.connect()
    for opens in True, False, True:
        camera.expose(0.01, open_shutter=opens)
        assert manager.core.getAutoShutter() == opens
    manager.core.setShutterOpen("DShutter", True)
    camera.close_shutter()
    assert not manager.core.getShutterOpen("DShutter")
    camera.disconnect()


def test_one_device_reconnects_without_upsetting_another():
    manager = demo_manager()
    camera, stage = (
        demo_camera(manager),
        MicroManagerStage(manager, demo_address("DStage"), -2, (0, 90)),
    )
    camera.connect()
    camera.cool_to(-30)
    stage.connect()
    stage.disconnect()
    stage.connect()
    stage.turn_to(-315)
    assert (camera.temperature_c(), manager.core.getPosition("DStage")) == (-30, -90)
    with pytest.raises(HardwareError, match="cannot reach 180"):
        stage.turn_to(180)
    stage.disconnect()
    camera.disconnect()


def test_mounting(monkeypatch):
    core = StandInCore("Pixis", ShutterMode="Normal")
    camera = stand_in(monkeypatch, core, "picam", mounting=Mounting(flip_rows=True))
    assert differences({}, camera.settings()) == {"mounting": ("not set", "flip_rows")}
    pixels = np.arange(6).reshape(2, 3)
    assert np.array_equal(
        Mounting(transpose=True, flip_rows=True).upright(pixels), np.rot90(pixels)
    )
    assert np.array_equal(Mounting(flip_columns=True).upright(pixels), np.fliplr(pixels))


class StandInCore:
    """As strict as real adapters are reported to be: one read for each snap."""

    def __init__(self, name, **properties):
        self.name, self.properties = name, {"CCDTemperature": "-70"} | properties
        self.at_snaps, self.is_unread, self.exposure_ms = [], False, 0

    def __getattr__(self, method):
        def snap():
            assert not self.is_unread
            self.is_unread = True
            self.at_snaps.append(dict(self.properties))

        def read():
            assert self.is_unread
            self.is_unread = False
            return np.zeros((4, 4), np.uint16)

        def write(_, name, value):
            self.properties |= {name: value} | ({"Gain": "1"} if name == "ReadoutRate" else {})

        return {
            "snapImage": snap,
            "getImage": read,
            "setProperty": write,
            "getProperty": lambda _, name: self.properties[name],
            "hasProperty": lambda _, name: name in self.properties,
            "getDevicePropertyNames": lambda _: list(self.properties),
            "getDeviceLibrary": lambda _: self.name,
            "getAvailableDevices": lambda _: [self.name],
            "getDeviceName": lambda _: self.name,
            "setExposure": lambda value: setattr(self, "exposure_ms", value),
            "getExposure": lambda: self.exposure_ms,
        }.get(method, lambda *_: ())


def stand_in(monkeypatch, core, preset, **options):
    monkeypatch.setattr(MicroManager, "_new_core", lambda _: core)
    address = Address("Camera", PRESETS[preset].adapter or "Any", core.name)
    camera = MicroManagerCamera(MicroManager(Path()), address, PRESETS[preset], **options)
    camera.connect()
    return camera


def test_picam_keeps_its_gain_and_works_its_shutter(monkeypatch):
    core = StandInCore(
        "Pixis: 2048B - 12345", Gain="2", ReadoutRate="2MHz 16bit", ShutterMode="Normal"
    )
    camera = stand_in(monkeypatch, core, "picam", gain="3", readout_rate="100KHz 16bit")
    for opens in False, True:
        camera.expose(15, open_shutter=opens)
    assert relevant_properties(camera.settings()) == {"Gain": "3", "ReadoutRate": "100KHz 16bit"}
    assert [each["ShutterMode"] for each in core.at_snaps] == ["Always Closed", "Normal"]


def test_picams_simulated_cameras_are_refused(monkeypatch):
    with pytest.raises(HardwareError, match="simulated cameras"):
        stand_in(
            monkeypatch, StandInCore("Pixis: 1024B - 1000000001", ShutterMode="Normal"), "picam"
        )


@pytest.mark.parametrize("shutters", [["Shutter"], ["Shutter (Internal)", "Shutter (External)"]])
def test_andors_shutters_are_closed_on_connecting_and_on_leaving(monkeypatch, shutters):
    core = StandInCore("Andor", TimeOut="10000", **dict.fromkeys(shutters, "Open"))
    camera = stand_in(monkeypatch, core, "andor")
    assert [core.properties[name] for name in shutters] == ["Closed"] * len(shutters)
    camera.expose(300, open_shutter=True)
    camera.close_shutter()
    assert all(
        (core.at_snaps[0][name], core.properties[name]) == ("Auto", "Closed") for name in shutters
    )
    assert int(core.properties["TimeOut"]) > 300_000


def test_a_camera_without_a_shutter_is_refused(monkeypatch):
    with pytest.raises(HardwareError, match="cannot take darks"):
        stand_in(monkeypatch, StandInCore("Any"), "generic")


@pytest.mark.parametrize(
    ("preset", "name"),
    [
        ("andor", "Gain"),
        ("andor", "Output_Amplifier"),
        ("andor", "AD_Converter"),
        ("picam", "MultiplierGain"),
        ("picam", "One that nobody has heard of"),
    ],
)
def test_every_property_is_recorded_and_all_but_the_harmless_are_compared(
    monkeypatch, preset, name
):
    others = {"Shutter": "Open", "ShutterMode": "Normal", "TimeOut": "1", "ReadoutTime": "0.1"}
    core = StandInCore("Camera", **others, **{name: "3", "Description": "At \udcb0C"})
    camera = stand_in(monkeypatch, core, preset)
    then = camera.settings()
    core.properties |= {name: "300", "CCDTemperature": "-71", "ReadoutTime": "0.2"}
    assert then.keys() == core.properties.keys()
    assert then["Description"] == "At °C"
    assert differences(then, camera.settings()) == {name: ("3", "300")}
    assert differences(then, camera.settings(), harmless=[name]) == {}


def test_the_demo_cameras_record_does_not_change_with_use():
    camera = demo_camera()
    camera.connect()
    then = camera.settings()
    camera.cool_to(-50)
    camera.set_binning(4)
    camera.expose(0.02, open_shutter=True)
    assert len(then) > 20
    assert differences(then, camera.settings()) == {}
    camera.disconnect()


@pytest.mark.parametrize(
    ("adapter", "echoes"), [("ThorlabsFilterWheel", True), ("Tofra", True), ("ZWO", False)]
)
def test_adapters_that_only_repeat_their_request_are_known(monkeypatch, adapter, echoes):
    monkeypatch.setattr(MicroManager, "_new_core", lambda _: StandInCore(adapter))
    wheel = MicroManagerWheel(MicroManager(Path()), Address("Wheel", adapter, adapter))
    wheel.connect()
    assert bool(wheel.echo()) is echoes


@pytest.mark.parametrize("line", ["Property,Wheel,State,99", "Label,Nothing,0,Red"])
def test_a_failing_line_of_a_configuration_is_named(tmp_path, line):
    config = tmp_path / "lab.cfg"
    config.write_text(f"Device,Wheel,DemoCamera,DWheel\nProperty,Core,Initialize,1\n{line}\n")
    manager = demo_manager(config)
    with pytest.raises(HardwareError, match=f"lab.cfg: .*{line}") as caught:
        MicroManagerWheel(manager, Address("Wheel")).connect()
    assert "API version" not in str(caught.value)
    assert manager.core is None


def test_the_adapters_folder_is_on_the_path_before_the_core_starts(monkeypatch, tmp_path):
    paths = []

    def new_core(_):
        paths.append(os.environ["PATH"])
        return StandInCore("Any")

    monkeypatch.setenv("PATH", "elsewhere")
    monkeypatch.setattr(MicroManager, "_new_core", new_core)
    for _ in range(2):
        MicroManager(tmp_path).acquire(Address("Wheel", "Any", "Any"))
    assert paths == 2 * [f"{tmp_path}{os.pathsep}elsewhere"]
