"""A driver from outside the source tree works from a rig file, under the same safeguards."""

import json
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import bltomo
from acquisition import Camera, FilterWheel, Light, Sphere, read_session
from bltomo.rig import registry
from bltomo.rig.instrument import Instrument
from tests.helpers import (
    LOPSIDED,
    Scripted,
    append,
    assert_found,
    assert_refused,
    edit,
    fail,
    run,
    set_table,
)


class Connects:
    def connect(self):
        return "Acme 1"

    def disconnect(self):
        pass


class Wheel(Connects, FilterWheel):
    def __init__(self, port: str | None = None, size: int = 3):
        if size > 12:
            raise ValueError("No Acme wheel has over 12 slots.")
        self.size, self.position = size, 1

    def slots(self):
        return self.size

    def select(self, slot):
        self.position = slot

    def is_moving(self):
        return False

    def slot(self):
        return np.int64(self.position)


class Lamp(Connects, Light):
    def set_level(self, level):
        pass

    def switch_off(self):
        pass


@pytest.fixture(autouse=True)
def forget_drivers():
    yield
    for drivers in registry._registered.values():
        drivers.clear()


def use_wheel(lab, keys="", driver=Wheel):
    if driver:
        bltomo.register_driver("Acme", driver)
    set_table(lab / "rig.toml", "wheel", f'driver = "acme"\nsettle_s = 0\n{keys}')


def scan(**options):
    files = {"rig": "rig.toml", "calibration": "calibration.h5"}
    return bltomo.scan("study.toml", "new.h5", **files, **{"operator": Scripted()} | options)


def problems():
    return " ".join(problem for found in bltomo.check("rig.toml") for problem in found.problems)


def test_its_session_replays_without_the_driver(lab):
    use_wheel(lab, 'port = "own-1"')
    session = scan()
    assert session.identity.devices["wheel"] == "Acme 1"
    assert json.loads(session.attachments["rig.json"])["wheel"]["size"] == 3

    registry._registered["wheel"].clear()
    assert_refused(run("check", "rig.toml"), "no driver 'acme' for a wheel", "or registered")
    assert_found(bltomo.replay("new.h5", "out", report=False).sources, [LOPSIDED])
    assert run("inspect", "new.h5").exit_code == 0


def test_a_scan_resumes_on_another_port_but_not_with_other_settings_or_devices(lab, monkeypatch):
    use_wheel(lab, 'port = "own-2"')
    operator = Scripted()
    with pytest.raises(KeyboardInterrupt):
        scan(
            operator=operator, progress=lambda *it: it[:2] == ("Recording", 5) and operator.abort()
        )
    assert read_session("new.h5").missing_steps()

    use_wheel(lab, 'port = "own-2"\nsize = 6')
    with pytest.raises(bltomo.InputError, match=r"\[wheel\] size is 6, and was 3"):
        scan(resume=True)
    use_wheel(lab, 'port = "own-3"')
    with monkeypatch.context() as patch:
        patch.setattr(Wheel, "connect", lambda _: "Acme 2")
        with pytest.raises(bltomo.InputError, match="wheel is Acme 2, and was Acme 1"):
            scan(resume=True)
    assert not scan(resume=True).missing_steps()


@pytest.mark.parametrize("keys", ["", 'port = "own-4"'])
def test_a_copy_of_the_rig_file_cannot_drive_the_same_device(lab, monkeypatch, keys):
    monkeypatch.setattr("tempfile.tempdir", str(lab))
    monkeypatch.setattr("bltomo.rig.lock._WAIT_S", 0.05)
    use_wheel(lab, keys)
    copy = lab / "copy.toml"
    copy.write_text((lab / "rig.toml").read_text())
    with Instrument(lab / "rig.toml").claimed(), ThreadPoolExecutor(1) as other:
        with pytest.raises(bltomo.InputError, match="in use"):
            other.submit(bltomo.check, copy).result()
        if keys:
            edit(copy, "own-4", "own-5")
            assert other.submit(bltomo.check, copy).result()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("sise = 4", "Did you mean size"),
        ('size = "big"', r"\[wheel\] size is 'big'"),
        ("size = 13", "acme refuses its settings: No Acme wheel"),
    ],
)
def test_its_keys_are_checked(lab, keys, message):
    use_wheel(lab, keys)
    with pytest.raises(bltomo.InputError, match=message):
        bltomo.check("rig.toml")


def test_it_is_given_shared_keys_and_paths_beside_the_rig_file(lab, monkeypatch):
    given = []

    class Configured(Wheel):
        def __init__(self, config: Path, filters):
            super().__init__()
            given.extend([config, filters[2]])

    use_wheel(lab, 'config = "wheel.ini"', Configured)
    monkeypatch.chdir(lab.parent)
    bltomo.check(lab / "rig.toml")
    assert given == [lab / "wheel.ini", "625-675"]


@pytest.mark.parametrize(
    ("method", "reply", "message"),
    [
        ("connect", lambda _: None, "`connect` of the driver acme returned None"),
        ("slot", lambda _: "2", "returned '2'. It must return a whole number"),
        ("connect", fail(OSError("port is busy")), "driver acme failed: port is busy."),
    ],
)
def test_a_bad_reply_is_named(lab, method, reply, message):
    use_wheel(lab, driver=type("Faulty", (Wheel,), {method: reply}))
    assert message in problems()


def test_an_error_of_the_port_is_retried(lab):
    errors = [OSError("no reply")]

    class Flaky(Wheel):
        def select(self, slot):
            if errors:
                raise errors.pop()
            super().select(slot)

    use_wheel(lab, driver=Flaky)
    append(lab / "rig.toml", "[run]\nretry_wait_s = 0")
    assert not scan(operator=(operator := Scripted())).missing_steps()
    assert "no reply. Trying again." in " ".join(operator.heard)


def test_a_camera_a_sphere_and_a_lamp_can_be_ones_own(lab):
    random, buffer = np.random.default_rng(0), np.zeros((40, 40), np.uint16)
    shining = {"nw_per_mm2": 0.0}

    class OwnCamera(Connects, Camera):
        cool_to = set_binning = close_shutter = staticmethod(lambda *_: None)
        settings = staticmethod(lambda: {"Gain": np.int64(2)})
        temperature_range_c = staticmethod(lambda: (-80, 20))
        temperature_c = staticmethod(lambda: -70)

        def expose(self, exposure_s, *, open_shutter):
            light = random.poisson(1e6 * shining["nw_per_mm2"] * open_shutter, buffer.shape)
            buffer[:] = random.normal(600, 3, buffer.shape) + light
            return buffer

    class OwnSphere(Lamp, Sphere):
        def set_level(self, level):
            shining["nw_per_mm2"] = 0.002 * level

        def exitance_nw_per_mm2(self, band):
            return shining["nw_per_mm2"]

    for driver in OwnCamera, OwnSphere, Lamp:
        bltomo.register_driver("acme", driver)
    rig = lab / "rig.toml"
    set_table(rig, "camera", 'driver = "acme"\nbinning = 1\ntemperature_c = -70\nstable_for_s = 0')
    set_table(rig, "sphere", 'driver = "acme"\nlevel_count = 4\nexposure_s = 0.02\nrepeats = 2')
    set_table(rig, "lamp", 'driver = "acme"\nband = "625-675"')
    assert not problems()
    calibration = bltomo.calibrate(rig, "own.h5", report=False, operator=Scripted())
    assert calibration.lines["625-675"].slope == pytest.approx(1e-6, rel=0.03)
    assert calibration.provenance.camera_settings == {"Gain": "2"}

    OwnCamera.expose = lambda *_, **__: buffer.astype(float)
    assert "a float64 array of shape (40, 40). It must return a uint16 array" in problems()


def test_the_simulated_camera_sees_ones_own_lamp(lab):
    bltomo.register_driver("acme", Lamp)
    set_table(lab / "rig.toml", "lamp", 'driver = "acme"\nband = "625-675"\nexposure_s = 0.1')
    edit(lab / "study.toml", "^photographs = false", "photographs = true")
    session = scan()
    slot = next(slot for slot, it in session.records.items() if it.kind == "photograph")
    assert np.percentile(session.pixels(slot), 90) > 3000


def with_init(init):
    return type("Odd", (Wheel,), {"__init__": init})


def takes_an_object(self, link: Connects): ...


@pytest.mark.parametrize(
    ("name", "driver", "message"),
    [
        ("simulated", Wheel, "built-in driver"),
        ("my wheel", Wheel, "cannot name a driver"),
        ("acme", Wheel(), "not a driver"),
        ("acme", Connects, "subclass of one of acquisition.Camera"),
        ("acme", type("Half", (Connects, FilterWheel), {}), "is_moving, select, slot, slots"),
        ("acme", with_init(lambda self, build: None), "argument build .* reserves"),
        ("acme", with_init(lambda self, port, /: None), "positional-only"),
        ("acme", with_init(lambda self, link=Connects: None), "argument link .* cannot hold"),
        ("acme", with_init(takes_an_object), "argument link .* cannot hold"),
    ],
)
def test_an_unusable_driver_is_refused_when_it_is_registered(name, driver, message):
    with pytest.raises(bltomo.InputError, match=message):
        bltomo.register_driver(name, driver)


def install(lab, monkeypatch, package, entry_points):
    info = lab / "site" / f"{package}-1.dist-info"
    info.mkdir(parents=True)
    (info / "METADATA").write_text(f"Name: {package}\nVersion: 1\n")
    (info / "entry_points.txt").write_text(f"[bltomo.drivers]\n{entry_points}\n")
    monkeypatch.syspath_prepend(info.parent)


def test_an_installed_package_offers_its_driver_to_the_command_line(lab, monkeypatch):
    install(lab, monkeypatch, "acme", f"acme = {__name__}:Wheel\nbroken = absent_library:Wheel")
    use_wheel(lab, driver=None)
    outcome = run("check", "rig.toml")
    assert (outcome.exit_code, "Acme 1" in outcome.stdout) == (0, True)

    edit(lab / "rig.toml", '"acme"', '"acne"')
    assert_refused(run("check", "rig.toml"), "Did you mean acme?")
    edit(lab / "rig.toml", '"acne"', '"broken"')
    assert_refused(run("check", "rig.toml"), "cannot be imported", "absent_library")


def test_two_packages_cannot_offer_the_same_driver(lab, monkeypatch):
    monkeypatch.setattr(sys.modules[__name__], "Other", with_init(Wheel.__init__), raising=False)
    install(lab, monkeypatch, "one", f"acme = {__name__}:Wheel")
    install(lab, monkeypatch, "two", f"acme = {__name__}:Other")
    use_wheel(lab, driver=None)
    assert_refused(run("check", "rig.toml"), "installed twice")
