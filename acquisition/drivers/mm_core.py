"""One Micro-Manager core, shared by every device that is driven through pymmcore."""

import math
import os
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from acquisition.clock import SystemClock
from acquisition.types import HardwareError, LastingError

# pymmcore turns the core's one kind of error into any of these, by its code.
_CORE_ERRORS = RuntimeError, ValueError, IndexError, OSError, MemoryError, TypeError, OverflowError


@dataclass(frozen=True)
class Address:
    """A `label` of the configuration file or, with `adapter` and `device`, a device to load."""

    label: str
    adapter: str | None = None
    device: str | None = None
    pre_init: Mapping[str, str] = field(default_factory=dict)
    properties: Mapping[str, str] = field(default_factory=dict)


class MicroManager:
    """The core starts with its first device, and is released with its last."""

    def __init__(self, adapters: Path, config: Path | None = None) -> None:
        self._adapters, self._config = adapters, config
        self._in_use: set[str] = set()
        self._is_reading_config = False
        self.core: Any = None

    def acquire(self, address: Address) -> None:
        self.release(address)
        try:
            if self.core is None:
                self._start()
            if address.adapter:
                self._load(address)
            elif address.label not in (loaded := self.core.getLoadedDevices()):
                raise LastingError(
                    f"{self._config} has no device {address.label}, only {', '.join(loaded)}."
                )
            self._in_use.add(address.label)
        except _CORE_ERRORS as error:
            cause = self._load_failure(address, error)
            self._in_use.add(address.label)
            with suppress(*_CORE_ERRORS):  # the first failure is the one to report
                self.release(address)
            if isinstance(error, HardwareError):
                raise
            raise HardwareError(cause) from error

    def release(self, address: Address) -> None:
        if address.label not in self._in_use:
            return
        self._in_use.remove(address.label)
        if not self._in_use:
            core, self.core = self.core, None
            if core:
                core.unloadAllDevices()
        elif address.adapter and address.label in self.core.getLoadedDevices():
            self.core.unloadDevice(address.label)

    def _load_failure(self, address: Address, error: Exception) -> str:
        what = self._config if self._is_reading_config else address.device
        cause = f"Micro-Manager could not load {what or address.label}: {_one_line(error)}."
        if self.core and re.search("adapter|module|library|interface version", cause, re.I):
            cause += (
                f" This pymmcore has {self.core.getAPIVersionInfo()}; the adapters in "
                f"{self._adapters} must have the same device API version."
            )
        return cause

    def _start(self) -> None:
        _expose_libraries(self._adapters)
        self.core = self._new_core()
        self.core.setDeviceAdapterSearchPaths([str(self._adapters)])
        if self._config:
            self._is_reading_config = True
            self.core.loadSystemConfiguration(str(self._config))
        self._is_reading_config = False
        self.core.setAutoShutter(False)

    def _new_core(self) -> Any:
        try:
            import pymmcore
        except ImportError:
            raise LastingError(
                "pymmcore is not installed; it has no wheel for Linux on ARM."
            ) from None
        return pymmcore.CMMCore()

    def _load(self, address: Address) -> None:
        if address.device not in (offered := self.core.getAvailableDevices(address.adapter)):
            raise HardwareError(
                f"The adapter {address.adapter} offers no device {address.device}, only "
                f"{', '.join(offered)}. Is it plugged in and switched on?"
            )
        self.core.loadDevice(address.label, address.adapter, address.device)
        for name, value in address.pre_init.items():
            self.core.setProperty(address.label, name, value)
        self.core.initializeDevice(address.label)


class MicroManagerDevice:
    """Micro-Manager silently ignores some bad settings, so every setting is read back."""

    def __init__(self, manager: MicroManager, address: Address) -> None:
        self.clock = SystemClock()
        self._manager, self._address, self._label = manager, address, address.label
        self._is_connected = False

    def connect(self) -> str:
        self._manager.acquire(self._address)
        self._is_connected = True
        try:
            with self._core() as core:
                self._set_up()
                return f"{core.getDeviceLibrary(self._label)} {core.getDeviceName(self._label)}"
        except BaseException:
            self.disconnect()
            raise

    def disconnect(self) -> None:
        if self._is_connected:
            with self._core():
                self._is_connected = False
                self._manager.release(self._address)

    def _set_up(self) -> None:
        self._set_all(self._address.properties)

    def _set_all(self, values: Mapping[str, str]) -> None:
        """One setting can reset another, so they are all read back once more at the end."""
        for name, value in values.items():
            self._set(name, value)
        for name, value in {**self._address.pre_init, **values}.items():
            self._confirm(name, value)

    def _set(self, name: str, value: str) -> None:
        with self._core() as core:
            self._get(name)
            allowed = core.getAllowedPropertyValues(self._label, name)
            if allowed and not any(_alike(value, each) for each in allowed):
                raise LastingError(
                    f"{self._label}'s {name} cannot be {value!r}. It allows {', '.join(allowed)}."
                )
            core.setProperty(self._label, name, value)
        self._confirm(name, value)

    def _confirm(self, name: str, value: str) -> None:
        if not _alike(held := self._get(name), value):
            raise LastingError(f"{self._label}'s {name} was set to {value!r}, but reads {held!r}.")

    def _get(self, name: str) -> str:
        with self._core() as core:
            if not core.hasProperty(self._label, name):
                known = ", ".join(core.getDevicePropertyNames(self._label))
                raise LastingError(f"{self._label} has no property {name}, only {known}.")
            return str(core.getProperty(self._label, name))

    @contextmanager
    def _core(self) -> Iterator[Any]:
        if not self._is_connected:
            raise HardwareError(f"{self._label} is not connected.")
        try:
            yield self._manager.core
        except HardwareError:
            raise
        except _CORE_ERRORS as error:
            raise HardwareError(f"{self._label}: {_one_line(error)}.") from error


def _expose_libraries(folder: Path) -> None:
    """Put `folder` on PATH, where Windows looks for the vendors' libraries."""
    if str(folder) not in (known := os.environ.get("PATH", "").split(os.pathsep)):
        os.environ["PATH"] = os.pathsep.join(filter(None, [str(folder), *known]))


def _one_line(error: Exception) -> str:
    return " ".join(str(error).split()).rstrip(".") or type(error).__name__


def _alike(first: str, second: str) -> bool:
    """Numbers come back with trailing zeros, and cut to four decimals."""
    try:
        return math.isclose(float(first), float(second), rel_tol=1e-6, abs_tol=1e-4)
    except ValueError:
        return first == second
