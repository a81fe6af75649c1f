"""The calibration record: all that turns a camera's frames into light on a subject."""

from collections.abc import Mapping
from dataclasses import dataclass

from calibration.geometry import CameraGeometry
from calibration.line import Line
from calibration.types import Floats

FULL_SCALE_COUNTS = 65535
LEAST_FLAT = 0.1
"""Where the flat field is lower than this, the camera is taken to be blind."""


@dataclass(frozen=True)
class Sensor:
    gain_e_per_count: float
    read_noise_counts: float
    saturation_counts: float = FULL_SCALE_COUNTS


@dataclass(frozen=True)
class Provenance:
    """How and when a calibration was recorded. `recorded_s` counts from 1970, UTC."""

    binning: int
    temperature_c: float
    recorded_s: float
    devices: Mapping[str, str]


@dataclass(frozen=True, eq=False)
class Calibration:
    """`lines` and `flats` (rows, columns) are by band. A band without a flat is evenly lit."""

    exposure_s: float
    lines: Mapping[str, Line]
    flats: Mapping[str, Floats]
    sensor: Sensor
    geometry: CameraGeometry
    provenance: Provenance | None = None

    def warnings(self) -> list[str]:
        """What makes this calibration doubtful."""
        return [
            f"The calibration of band {band} is not a straight line: one sphere level is "
            f"{worst:.1%} off it. Powers may be off by as much."
            for band, line in self.lines.items()
            if (worst := abs(line.residual_shares()).max(initial=0)) > _WORST_RESIDUAL_SHARE
        ]


_WORST_RESIDUAL_SHARE = 0.03
