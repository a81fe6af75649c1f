"""The calibration record: all that turns a camera's frames into light on a subject."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from calibration.geometry import CameraGeometry
from calibration.geometry_fit import GeometryFit
from calibration.line import Line
from calibration.types import Floats

_WORST_RESIDUAL_SHARE = 0.03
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
    camera_settings: Mapping[str, str]


@dataclass(frozen=True, eq=False)
class Calibration:
    """`lines` and `flats` (rows, columns) are by band. A band without a flat is evenly lit.

    Without a `geometry_fit`, the geometry was typed in and not measured.
    """

    exposure_s: float
    lines: Mapping[str, Line]
    flats: Mapping[str, Floats]
    sensor: Sensor
    geometry: CameraGeometry
    provenance: Provenance | None = None
    geometry_fit: GeometryFit | None = None

    @property
    def frame_shape(self) -> tuple[int, int]:
        """Of a calibration that was recorded."""
        rows, columns = next(iter(self.flats.values())).shape
        return rows, columns

    def pixel_ratio(self, binning: int) -> float:
        """How many times as wide a pixel is at `binning` as in this recorded calibration."""
        assert self.provenance is not None
        return binning / self.provenance.binning

    def rebinned(self, binning: int, shape: tuple[int, int]) -> "Calibration":
        """For frames of another `binning` and `shape`, taking binning to add charge perfectly."""
        if self.provenance is None or binning == self.provenance.binning:
            return self
        factor = self.pixel_ratio(binning)
        return replace(
            self,
            lines={band: line.scaled(factor**2) for band, line in self.lines.items()},
            flats={band: _resampled(flat, factor, shape) for band, flat in self.flats.items()},
            geometry=self.geometry.binned(factor),
            provenance=replace(self.provenance, binning=binning),
        )

    def warnings(self) -> list[str]:
        """What makes this calibration doubtful."""
        return [
            f"The calibration of band {band} is not a straight line: one sphere level is "
            f"{worst:.1%} off it. Powers may be off by as much."
            for band, line in self.lines.items()
            if (worst := abs(line.residual_shares()).max(initial=0)) > _WORST_RESIDUAL_SHARE
        ]


def _resampled(flat: Floats, factor: float, shape: tuple[int, int]) -> Floats:
    """Each new pixel is the mean of the old ones under it."""
    samples = max(round(factor), 1)
    for axis, size in enumerate(shape):
        under = ((np.arange(size * samples) + 0.5) * factor / samples).astype(int)
        under = under.clip(max=flat.shape[axis] - 1).reshape(size, samples)
        flat = flat.take(under, axis=axis).mean(axis=axis + 1)
    return flat
