"""What each Micro-Manager camera adapter calls its properties."""

from collections.abc import Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Preset:
    """Each of `shutter_properties` that the camera has is set. `fakes` matches device names."""

    adapter: str | None = None
    device: str | None = None
    temperature_property: str = "CCDTemperature"
    setpoint_property: str = "CCDTemperatureSetPoint"
    gain_property: str = "Gain"
    readout_rate_property: str = "ReadoutRate"
    shutter_properties: tuple[str, ...] = ()
    shutter_dark: str = ""
    shutter_light: str = ""
    fakes: str | None = None
    properties: Mapping[str, str] = field(default_factory=dict)


PRESETS = {
    "generic": Preset(),
    "picam": Preset(
        adapter="PICAM",
        shutter_properties=("ShutterMode",),
        shutter_dark="Always Closed",
        shutter_light="Normal",
        fakes=r"100000000[1-4]$",  # the adapter pads its list with simulated cameras
    ),
    "andor": Preset(
        adapter="Andor",
        device="Andor",
        gain_property="Pre-Amp-Gain",
        readout_rate_property="ReadoutMode",
        shutter_properties=("Shutter", "Shutter (Internal)", "Shutter (External)"),
        shutter_dark="Closed",
        shutter_light="Auto",
        properties={"TimeOut": "3600000"},  # its own 10 s limit can cover the whole exposure
    ),
    "demo": Preset(
        adapter="DemoCamera",
        device="DCam",
        temperature_property="CCDTemperature RO",
        setpoint_property="CCDTemperature",
        properties={
            "PixelType": "16bit",
            "Mode": "Noise",
            "OnCameraCCDXSize": "1340",
            "OnCameraCCDYSize": "1300",
        },
    ),
}
