"""The calibration: everything that converts a camera's frames to light on a subject."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from calibration.dark import DarkLevels
from calibration.geometry import CameraGeometry
from calibration.geometry_fit import GeometryFit
from calibration.line import Line
from calibration.types import CalibrationError, Floats, Nonlinearity

_WORST_RESIDUAL_SHARE = 0.03
FULL_SCALE_COUNTS = 65535
LEAST_FLAT = 0.1
"""Pixels whose flat field is lower than this are masked."""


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
    """Everything needed to turn a camera's raw frames into light on a subject.

    `fit_calibration` makes one from arrays, and `bltomo.calibrate` from a rig. In each band, π
    times the radiance is (slope × (light − dark) / flat + intercept) × `exposure_s` / the frame's
    exposure, in nW/mm².

    Attributes
    ----------
    exposure_s
        The exposure to which the slopes and intercepts refer.
    lines
        Each band's straight line, with its `slope` in nW/mm² per count and its `intercept` in
        nW/mm².
    flats
        Each band's flat field, of shape (rows, columns), which is 1 at the centre. A band without
        one is taken to have a uniform response.
    sensor
        The sensor's `gain_e_per_count`, `read_noise_counts` and `saturation_counts`.
    geometry
        The camera's geometry, in the pixels of the flat fields.
    provenance
        The binning, temperature, time, devices and camera settings of the recording, or `None` if
        bltomo did not record it.
    geometry_fit
        The estimates and residuals of the geometry, or `None` unless `bltomo.calibrate` measured
        it.
    binning
        The binning of the frames that it calibrates, or `None` if that is unknown. If there is a
        `provenance`, it is taken from there.
    dark_levels
        The level, the noise and the hot pixels of its darks, with which `bltomo.verify` compares a
        camera's. They are `None` in a calibration that did not record them.
    """

    exposure_s: float
    lines: Mapping[str, Line]
    flats: Mapping[str, Floats]
    sensor: Sensor
    geometry: CameraGeometry
    provenance: Provenance | None = None
    geometry_fit: GeometryFit | None = None
    binning: int | None = None
    dark_levels: DarkLevels | None = None

    def __post_init__(self) -> None:
        if self.provenance:
            object.__setattr__(self, "binning", self.provenance.binning)

    @property
    def frame_shape(self) -> tuple[int, int]:
        """The rows and columns of the frames from which the flat fields were made."""
        rows, columns = next(iter(self.flats.values())).shape
        return rows, columns

    def pixel_ratio(self, binning: int) -> float:
        """Compare the size of a pixel at another binning with its size in this calibration.

        Parameters
        ----------
        binning
            The other binning.

        Returns
        -------
        float
            The width of a pixel at that binning, in this calibration's pixels.

        Raises
        ------
        CalibrationError
            If this calibration's own `binning` is unknown.
        """
        if self.binning is None:
            raise CalibrationError(
                "This calibration does not record its binning, so it cannot be converted to "
                "another. Calibrate at the binning of the scan."
            )
        return binning / self.binning

    def rebinned(self, binning: int, shape: tuple[int, int]) -> "Calibration":
        """Convert the calibration to another binning, assuming that binning adds charge perfectly.

        Parameters
        ----------
        binning
            The binning of the frames to be calibrated.
        shape
            The rows and columns of those frames.

        Returns
        -------
        Calibration
            The calibration with its lines, flat fields and geometry converted. It is this same
            one if the binning is unchanged, or if its own is unknown and it fits `shape` already.

        Raises
        ------
        CalibrationError
            If its own `binning` is unknown and its flat fields have another shape, or if the new
            binning is not above zero.
        """
        fits = all(flat.shape == tuple(shape) for flat in self.flats.values())
        if binning == self.binning or (self.binning is None and fits):
            return self
        if not binning > 0:
            raise CalibrationError(f"binning is {binning}. Give a whole number, 1 or more.")
        factor = self.pixel_ratio(binning)
        return replace(
            self,
            lines={band: line.scaled(factor**2) for band, line in self.lines.items()},
            flats={band: _resampled(flat, factor, shape) for band, flat in self.flats.items()},
            geometry=self.geometry.binned(factor),
            provenance=self.provenance and replace(self.provenance, binning=binning),
            binning=binning,
            dark_levels=None,
        )

    def warnings(self) -> list[str]:
        """Check that the camera's response is linear.

        Returns
        -------
        list[str]
            A warning for each band in which a sphere level lies over 3% off the line.
        """
        return [
            Nonlinearity(
                f"The calibration of band {band} is not a straight line: one sphere level is "
                f"{worst:.1%} off it. Powers may be off by as much."
            )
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
