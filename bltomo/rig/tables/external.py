"""The table of a driver that was written outside bltomo. Its keys are the driver's arguments."""

import inspect
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any, ClassVar, get_type_hints

from pydantic import Field, PydanticUserError, TypeAdapter, create_model

from acquisition import devices
from acquisition.drivers.checked import CheckedDevice
from bltomo.errors import InputError
from bltomo.rig.build_context import BuildContext
from bltomo.rig.tables import sections
from calibration.line import FEWEST_LEVELS


class ExternalTable(sections.DeviceSection):
    driver_class: ClassVar[type[Any]]

    def lock_address(self) -> str:
        """Without a port, nothing tells two such devices apart, so they share one lock."""
        return str(getattr(self, "port", None) or f"the driver {self.driver}")

    def build(self, context: BuildContext) -> Any:
        arguments = {}
        for parameter in _parameters(self.driver_class):
            value = getattr(self, parameter.name)
            is_path = isinstance(value, Path)
            arguments[parameter.name] = context.source.parent / value if is_path else value
        try:
            return CheckedDevice(self.driver, self.driver_class(**arguments))
        except (ValueError, OSError) as error:
            raise InputError(
                f"{context.source}: the driver {self.driver} refuses its settings: {error}"
            ) from error


class _SphereSection(sections.SphereSection):
    level_count: int = Field(ge=FEWEST_LEVELS)

    def levels(self, context: BuildContext) -> Sequence[int]:
        return range(1, self.level_count + 1)


# A sphere is a light too, so it must come before the lamp.
_KINDS: dict[str, tuple[type, type[sections.DeviceSection]]] = {
    "camera": (devices.Camera, sections.CameraSection),
    "wheel": (devices.FilterWheel, sections.WheelSection),
    "stage": (devices.RotationStage, sections.StageSection),
    "sphere": (devices.Sphere, _SphereSection),
    "lamp": (devices.Light, sections.LampSection),
}


def kind_of(driver: object) -> str:
    """The name of the rig file's table in which this driver may be used."""
    bases = driver.__mro__ if inspect.isclass(driver) else ()
    for kind, (interface, _) in _KINDS.items():
        if interface in bases:
            return kind
    interfaces = ", ".join(f"acquisition.{each.__name__}" for each, _ in _KINDS.values())
    raise InputError(f"{driver!r} is not a driver. Give a subclass of one of {interfaces}.")


@cache
def table_for(driver: type[Any]) -> type[sections.DeviceSection]:
    """Refuses a driver that lacks a method, or has an argument that a rig file cannot give."""
    shared = _KINDS[kind_of(driver)][1]
    if missing := sorted(driver.__abstractmethods__):
        raise InputError(f"The driver {driver.__name__} lacks these methods: {', '.join(missing)}.")
    own_keys: dict[str, Any] = {
        parameter.name: _field(driver, parameter, shared)
        for parameter in _parameters(driver)
        if parameter.name not in shared.model_fields
    }
    table: Any = create_model(driver.__name__, __base__=(ExternalTable, shared), **own_keys)
    table.driver_class = driver
    return table  # type: ignore[no-any-return]


def _parameters(driver: type[Any]) -> list[inspect.Parameter]:
    parameters = inspect.signature(driver).parameters.values()
    return [each for each in parameters if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)]


def _field(driver: type[Any], parameter: inspect.Parameter, shared: type) -> tuple[Any, Any]:
    """The key's type and its default, which is `...` if the key is required."""
    name = parameter.name
    place = f"The argument {name} of the driver {driver.__name__}"
    if parameter.kind is parameter.POSITIONAL_ONLY:
        raise InputError(f"{place} is positional-only. Let it be passed by keyword.")
    if name.startswith(("_", "model_")) or hasattr(shared, name) or hasattr(ExternalTable, name):
        raise InputError(f"{place} has a name that bltomo reserves. Rename it.")
    default = ... if parameter.default is parameter.empty else parameter.default
    try:
        annotation = get_type_hints(driver.__init__, include_extras=True).get(name, Any)
        # A session stores every setting as JSON.
        TypeAdapter(annotation).json_schema()
        TypeAdapter(Any).dump_json(None if default is ... else default)
    except (NameError, PydanticUserError, ValueError) as error:
        raise InputError(
            f"{place} has a type or a default that a rig file cannot hold. Use a string, a number, "
            "a bool, a path, or a list or dictionary of those."
        ) from error
    return annotation, default
