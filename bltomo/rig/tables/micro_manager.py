"""The [micro_manager] table, and the tables of devices driven through it."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field

from acquisition.drivers.mm_camera import MicroManagerCamera, Mounting
from acquisition.drivers.mm_core import Address, MicroManager
from acquisition.drivers.mm_motion import MicroManagerShutter, MicroManagerStage, MicroManagerWheel
from acquisition.drivers.mm_presets import PRESETS, Preset
from bltomo.errors import InputError
from bltomo.formats.ledger import Ledger
from bltomo.rig.build_context import Workshop
from bltomo.rig.tables.sections import CameraSection, LampSection, StageSection, WheelSection
from bltomo.settings.toml_file import ANY_CASE, Positive, RelativePath, Section

_DEMO = "demo"
_PRESET_KEYS = {
    "temperature_property",
    "setpoint_property",
    "shutter_properties",
    "shutter_dark",
    "shutter_light",
}


class Installation(Section):
    adapters: RelativePath | None = None
    config: RelativePath | None = None

    def build(self, source: Path) -> MicroManager:
        place = f"{source}, [micro_manager] adapters"
        if self.adapters == _DEMO:
            try:
                from mm_test_adapters import device_adapter_path
            except ImportError:
                raise InputError(f'{place} is "demo". Install mm-test-adapters.') from None
            folder = Path(device_adapter_path())
        elif self.adapters is None or not (folder := source.parent / self.adapters).is_dir():
            raise InputError(f"{place} is {self.adapters}. Name Micro-Manager's folder.")
        if config := source.parent / self.config if self.config else None:
            Ledger().enter(config)
        return MicroManager(folder.resolve(), config and config.resolve())


class Device(Section):
    """Either a `label` of the configuration file, or an `adapter` and a `device` to load."""

    label: str | None = None
    adapter: str | None = None
    device: str | None = None
    pre_init: dict[str, str] = Field(default_factory=dict)
    properties: dict[str, str] = Field(default_factory=dict)

    def address(self, shop: Workshop, role: str, preset: Preset = PRESETS["generic"]) -> Address:
        adapter, device = self.adapter or preset.adapter, self.device or preset.device
        if (
            self.label
            and shop.settings.micro_manager.config
            and not (self.adapter or self.pre_init)
        ):
            return Address(self.label, properties=self.properties)
        if adapter and device and not self.label:
            return Address(f"The {role}", adapter, device, self.pre_init, self.properties)
        raise InputError(
            f"{shop.source}: the {role} needs either a label, with a config under [micro_manager], "
            "or an adapter and a device, with any pre_init."
        )


class Camera(CameraSection, Device):
    preset: Annotated[Literal["generic", "picam", "andor", "demo"], ANY_CASE] = "generic"
    gain: str | None = None
    readout_rate: str | None = None
    shutter: Device | None = None
    temperature_property: str | None = None
    setpoint_property: str | None = None
    shutter_properties: tuple[str, ...] | None = None
    shutter_dark: str | None = None
    shutter_light: str | None = None
    transpose: bool = False
    flip_rows: bool = False
    flip_columns: bool = False

    def harmless(self) -> tuple[str, ...]:
        driven = self.temperature_property, self.setpoint_property, *(self.shutter_properties or ())
        return *self.harmless_properties, *filter(None, driven)

    def build(self, shop: Workshop) -> MicroManagerCamera:
        preset = replace(
            PRESETS[self.preset], **self.model_dump(include=_PRESET_KEYS, exclude_none=True)
        )
        return MicroManagerCamera(
            shop.micro_manager,
            self.address(shop, "camera", preset),
            preset,
            gain=self.gain,
            readout_rate=self.readout_rate,
            shutter=self.shutter.address(shop, "shutter") if self.shutter else None,
            mounting=Mounting(self.transpose, self.flip_rows, self.flip_columns),
        )


class Wheel(WheelSection, Device):
    def build(self, shop: Workshop) -> MicroManagerWheel:
        return MicroManagerWheel(shop.micro_manager, self.address(shop, "wheel"))


class Stage(StageSection, Device):
    units_per_degree: Positive = 1.0
    clockwise: bool = False
    limits_deg: tuple[float, float] | None = None

    def build(self, shop: Workshop) -> MicroManagerStage:
        scale = -self.units_per_degree if self.clockwise else self.units_per_degree
        return MicroManagerStage(
            shop.micro_manager, self.address(shop, "stage"), scale, self.limits_deg
        )


class Lamp(LampSection, Device):
    def build(self, shop: Workshop) -> MicroManagerShutter:
        return MicroManagerShutter(shop.micro_manager, self.address(shop, "lamp"))
