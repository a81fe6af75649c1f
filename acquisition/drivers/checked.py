"""Check the replies of a driver that was written outside bltomo, as they arrive."""

from collections.abc import Callable, Mapping
from functools import partial
from numbers import Integral, Real
from textwrap import shorten
from typing import Any

import numpy as np

from acquisition.devices import Device
from acquisition.types import HardwareError, LastingError, is_finite


def _is_frame(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.dtype == np.uint16 and value.ndim == 2


def _is_range(value: Any) -> bool:
    is_pair = isinstance(value, tuple | list) and len(value) == 2
    return is_pair and all(isinstance(each, Real) for each in value)


def _as_text(settings: Mapping[Any, Any]) -> dict[str, str]:
    return {str(name): str(value) for name, value in settings.items()}


# What the reply must be, its test, and its conversion to the type that a session stores.
_Reply = tuple[str, Callable[[Any], bool], Callable[[Any], Any]]
_NUMBER: _Reply = "a finite number", is_finite, float
_WHOLE_NUMBER: _Reply = "a whole number", lambda value: isinstance(value, Integral), int
_FLAG: _Reply = "True or False", lambda value: isinstance(value, Integral | np.bool_), bool
_REPLIES: dict[str, _Reply] = {
    "connect": ("a string that names the device", lambda value: isinstance(value, str), str),
    "settings": ("a dictionary", lambda value: isinstance(value, Mapping), _as_text),
    "temperature_range_c": ("two numbers", _is_range, tuple),
    # The frame is copied, because a camera's library may reuse its buffer for the next one.
    "expose": ("a uint16 array of shape (rows, columns)", _is_frame, np.array),
    **dict.fromkeys(["temperature_c", "angle_deg", "exitance_nw_per_mm2"], _NUMBER),
    **dict.fromkeys(["slot", "slots"], _WHOLE_NUMBER),
    **dict.fromkeys(["is_moving", "senses_its_angle"], _FLAG),
}


class CheckedDevice:
    """Forwards each call to `device`, and turns a bad reply or an `OSError` into a hardware fault.

    Any other exception is a bug in the driver, and keeps its traceback.
    """

    def __init__(self, driver_name: str, device: Device) -> None:
        self._driver_name, self._device = driver_name, device
        self.clock = device.clock
        self.level = 0  # of a light, so that its driver need not keep track

    def __getattr__(self, method: str) -> Any:
        getattr(self._device, method)  # an optional method that is absent must look absent
        return partial(self._call, method)

    def set_level(self, level: int) -> None:
        self._call("set_level", level)
        self.level = level

    def switch_off(self) -> None:
        self._call("switch_off")
        self.level = 0

    def _call(self, method: str, *values: Any, **options: Any) -> Any:
        place = f"`{method}` of the driver {self._driver_name}"
        try:
            reply = getattr(self._device, method)(*values, **options)
        except OSError as error:  # the errors of serial ports and sockets
            raise HardwareError(f"{place} failed: {str(error).rstrip('.')}.") from error
        if method not in _REPLIES:
            return reply
        expected, is_valid, convert = _REPLIES[method]
        if is_valid(reply):
            return convert(reply)
        # A NaN may be one bad reading, but a reply of the wrong type would be wrong again.
        is_bad_reading = is_valid is is_finite and isinstance(reply, Real)
        fault = HardwareError if is_bad_reading else LastingError
        raise fault(f"{place} returned {_describe(reply)}. It must return {expected}.")


def _describe(reply: Any) -> str:
    if isinstance(reply, np.ndarray):
        return f"a {reply.dtype} array of shape {reply.shape}"
    return shorten(repr(reply), 60)
