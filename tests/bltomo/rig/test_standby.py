"""A camera that is kept connected between runs."""

from contextlib import nullcontext
from types import SimpleNamespace

from acquisition import HardwareError
from acquisition.clock import SystemClock
from bltomo.rig.standby import keeping_cold
from tests.helpers import fail


class Camera:
    clock = SystemClock()

    def __init__(self):
        self.calls = []

    def connect(self):
        self.calls.append("connect")
        return "a camera"

    def disconnect(self):
        self.calls.append("disconnect")

    def temperature_c(self):
        return -90.0


def one_run(standby, camera, key="rig"):
    standby.prepare(key, SimpleNamespace())
    lent = standby.camera(lambda: camera, nullcontext())
    assert lent.connect() == "a camera"
    lent.disconnect()
    return lent


def test_it_is_connected_once_and_released_at_the_end():
    with keeping_cold() as standby:
        one_run(standby, camera := Camera())
        one_run(standby, unused := Camera())
        assert (camera.calls, unused.calls) == (["connect"], [])
    assert camera.calls == ["connect", "disconnect"]


def test_it_is_truly_reconnected_after_a_fault_or_once_it_stops_answering():
    with keeping_cold() as standby:
        one_run(standby, camera := Camera()).connect()
        assert camera.calls == ["connect", "disconnect", "connect"]
        camera.temperature_c = fail(HardwareError("It is off."))
        one_run(standby, camera)
        assert camera.calls[3:] == ["disconnect", "connect"]


def test_other_settings_get_another_camera():
    with keeping_cold() as standby:
        one_run(standby, first := Camera())
        one_run(standby, second := Camera(), key="another gain")
        assert (first.calls, second.calls) == (["connect", "disconnect"], ["connect"])
