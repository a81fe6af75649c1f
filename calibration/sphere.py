"""Fit lines, flat fields and the sensor's gain to frames of an integrating sphere."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from calibration.dark import Dark, DarkLevels
from calibration.geometry import CameraGeometry
from calibration.line import FEWEST_LEVELS, Level, Line, fit_line
from calibration.record import LEAST_FLAT, Calibration, Sensor
from calibration.statistics import clipped_mean, robust_sd
from calibration.types import CalibrationError, Counts, Floats

_CENTRE_SHARE = 0.05  # of the frame's width and height: where the flat field is 1
_SAMPLE_PIXELS = 100_000
_MOST_SATURATED_SHARE = 0.002  # more than hot pixels and cosmic rays explain


@dataclass(frozen=True, eq=False)
class SphereFrames:
    """Two or more `frames` (K, rows, columns) of one level, and the meter's reading."""

    exitance_nw_per_mm2: float
    frames: Counts


@dataclass(frozen=True, eq=False)
class BandCalibration:
    line: Line
    flat: Floats
    gain_e_per_count: float


def fit_band(
    series: Iterable[SphereFrames], dark: Dark, saturation_counts: float
) -> BandCalibration:
    """Fit one band. Levels are read one at a time, so `series` may load them as it goes."""
    levels, saturated, gains = [], [], []
    total = np.zeros(dark.counts.shape)
    for each in series:
        if (each.frames >= saturation_counts).mean() > _MOST_SATURATED_SHARE:
            saturated.append(each.exitance_nw_per_mm2)
            continue
        level, signal, gain = measure_level(each, dark)
        levels.append(level)
        gains.append(gain)
        total += signal
    if len(levels) < FEWEST_LEVELS:
        raise CalibrationError(
            f"{len(saturated)} sphere levels saturate the camera and {len(levels)} are left; a "
            f"calibration needs {FEWEST_LEVELS}. Use dimmer levels or a shorter exposure."
        )

    # The frame's mean is far less noisy than its centre, and the flat field relates the two.
    flat = normalised_flat(total)
    to_centre = 1 / max(flat[~dark.hot].mean(), LEAST_FLAT)
    at_centre = [level.scaled(float(to_centre)) for level in levels]
    gain = np.average(gains, weights=[max(level.counts, 1) for level in levels])
    return BandCalibration(fit_line(at_centre, saturated), flat.astype(np.float32), float(gain))


def calibration_of(
    fits: Mapping[str, BandCalibration],
    dark: Dark,
    exposure_s: float,
    saturation_counts: float,
    geometry: CameraGeometry,
) -> Calibration:
    """Join the bands' fits. One sensor serves them all, so its gain is their median."""
    gain = float(np.median([fit.gain_e_per_count for fit in fits.values()]))
    return Calibration(
        exposure_s,
        lines={band: fit.line for band, fit in fits.items()},
        flats={band: fit.flat for band, fit in fits.items()},
        sensor=Sensor(gain, dark.noise_counts, saturation_counts),
        geometry=geometry,
        dark_levels=DarkLevels.of(dark),
    )


def normalised_flat(image: Floats) -> Floats:
    """An evenly lit, dark-subtracted image (rows, columns), scaled to 1 at its centre."""
    top, left = (min(round(n * (1 - _CENTRE_SHARE) / 2), (n - 1) // 2) for n in image.shape)
    centre = image[top : image.shape[0] - top, left : image.shape[1] - left].mean()
    if not centre > 0:
        raise CalibrationError("the centre of the flat field is not lit. Fill the view with light.")
    return np.asarray(image / centre)


def measure_level(each: SphereFrames, dark: Dark) -> tuple[Level, Floats, float]:
    """The level's mean counts, its image above dark, and the gain that its noise implies."""
    good, signals = ~dark.hot, each.frames - dark.counts
    # A lamp drifts, and a resumed run sets it again. That must not be counted as noise.
    sample = signals[:, good][:, :: good.sum() // _SAMPLE_PIXELS + 1]
    means = np.minimum(sample, np.percentile(sample, 99, axis=1, keepdims=True)).mean(axis=1)
    if means.min() > dark.noise_counts:
        signals *= (means.mean() / means)[:, None, None]

    # Photon transfer: the variance that light adds is the signal over the gain.
    first, second = signals[:2]
    variance_counts2 = robust_sd((first - second)[good]) ** 2 / 2
    gain = float(max(means.mean(), 1) / max(variance_counts2 - dark.noise_counts**2, 1e-6))

    sd_counts = np.sqrt(dark.noise_counts**2 + np.maximum(np.minimum(first, second), 0) / gain)
    signal = clipped_mean(signals, sd_counts)
    counts = float(signal[good].mean(dtype=np.float64))
    of_one_pixel = variance_counts2 / len(signals) + dark.noise_counts**2 / dark.frames
    counts_sd = float(of_one_pixel / good.sum()) ** 0.5
    level = Level(each.exitance_nw_per_mm2, counts, counts_sd, counts, variance_counts2)
    return level, signal, gain
