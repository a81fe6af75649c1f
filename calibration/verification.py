"""Compare a few new frames of the dark box and of the sphere with a calibration."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from calibration.dark import Dark, DarkLevels
from calibration.record import LEAST_FLAT, Calibration
from calibration.sphere import SphereFrames, measure_level
from calibration.statistics import clipped_level
from calibration.types import Counts

RESPONSE_SHARE = 0.03
"""A band whose response has moved by more than this fails. Powers move by as much."""
_TEMPERATURE_C, _BIAS_SD, _NOISE_SHARE, _DARK_FACTOR = 2.0, 3.0, 0.15, 1.5
_LEAK_SD, _HOT_FACTOR, _SPARE_HOT_PIXELS = 0.15, 1.5, 10


@dataclass(frozen=True)
class Check:
    """One quantity of a rig's daily check.

    Attributes
    ----------
    name
        What was measured, such as `"read noise"` or `"response of 625-675"`.
    unit
        The unit of the next three.
    value
        What was measured today.
    expected
        What the calibration, or else the first check against it, gave.
    tolerance
        How far the two may differ. Some quantities fail only by being too high.
    problem
        A sentence on the likely cause if the check failed, and otherwise `None`.
    """

    name: str
    unit: str
    value: float
    expected: float
    tolerance: float
    problem: str | None


def camera_checks(
    today: DarkLevels, usual: DarkLevels, temperature_c: float, usual_c: float
) -> Iterator[Check]:
    warm = "The sensor is warm" if temperature_c > usual_c else "The sensor is too cold"
    yield _check(
        ("temperature", "°C", temperature_c, usual_c, _TEMPERATURE_C),
        f"{warm}: it is at {temperature_c:.1f} °C, and was calibrated at {usual_c:g} °C.",
    )
    yield _check(
        ("bias", "counts", today.level_counts, usual.level_counts, _BIAS_SD * usual.noise_counts),
        f"The bias has moved from {usual.level_counts:.1f} to {today.level_counts:.1f} counts. "
        "Check the camera's readout settings and its temperature.",
    )
    noises = today.noise_counts, usual.noise_counts
    yield _check(
        ("read noise", "counts", *noises, _NOISE_SHARE * usual.noise_counts),
        "The read noise is {:.2f} counts, and was {:.2f}. Check the camera's gain, its readout "
        "rate and its cables.".format(*noises),
    )
    # A few hot pixels hold most of a cold sensor's dark charge, and measure it far better.
    charges = today.hot_counts, usual.hot_counts
    spare_counts = _SPARE_HOT_PIXELS * 20 * usual.noise_counts
    yield _check(
        (
            "dark current",
            "counts in the hot pixels",
            *charges,
            (_DARK_FACTOR - 1) * charges[1] + spare_counts,
        ),
        f"The dark current is {charges[0] / max(charges[1], 1):.1f} times what it was, so the "
        "sensor is probably warm, whatever its thermometer says. Check its cooling.",
        fails_low=False,
    )
    counts = today.hot_pixels, usual.hot_pixels
    yield _check(
        ("hot pixels", "pixels", *counts, (_HOT_FACTOR - 1) * counts[1] + _SPARE_HOT_PIXELS),
        "There are {} hot pixels, and there were {}. The sensor is warm, or has aged.".format(
            *counts
        ),
        fails_low=False,
    )


def leak_check(blank: Counts, dark: Dark) -> Check:
    """`blank` was exposed as long as the `dark`, with the shutter open and no light on."""
    excess = (blank - dark.counts)[~dark.hot]
    # A leak may light only a corner, so the worst of sixteen parts counts.
    rows, columns = np.indices(blank.shape) * 4 // np.reshape(blank.shape, (2, 1, 1))
    parts = (4 * rows + columns)[~dark.hot]
    leak_counts = max(clipped_level(excess[parts == part]) for part in range(16))
    tolerance = dark.noise_counts * (_LEAK_SD + 6 / np.sqrt(excess.size / 16))
    return _check(
        ("light leak", "counts", leak_counts, 0.0, float(tolerance)),
        f"Light is leaking in: a frame of the dark box has {leak_counts:.1f} counts. Check the "
        "door's seal, and look for a lamp or an indicator inside.",
        fails_low=False,
    )


def response_checks(
    calibration: Calibration, lit: Mapping[str, SphereFrames], dark: Dark
) -> Iterator[Check]:
    """The `lit` frames and the `dark` have the calibration's exposure and binning."""
    for band, each in lit.items():
        flat = max(calibration.flats[band][~dark.hot].mean(), LEAST_FLAT)
        counts = np.array(measure_level(each, dark)[0].counts / flat)
        share = (
            float(calibration.lines[band].exitance_nw_per_mm2(counts)) / each.exitance_nw_per_mm2
        )
        yield _check(
            (f"response of {band}", "%", 100 * share, 100.0, 100 * RESPONSE_SHARE),
            f"Band {band} gives {share:.1%} of the sphere's light, so its powers would be off by "
            f"{share - 1:+.1%}. Clean its filter and the lens, check the aperture, or calibrate "
            "again.",
        )


def slope_changes(new: Calibration, old: Calibration) -> dict[str, float]:
    """The relative change of each band's counts for the same light, where it exceeds the limit."""
    scale = old.pixel_ratio(new.binning or 1) ** 2 * new.exposure_s / old.exposure_s
    changes = {
        band: old.lines[band].slope / line.slope / scale - 1
        for band, line in new.lines.items()
        if band in old.lines
    }
    return {band: change for band, change in changes.items() if abs(change) > RESPONSE_SHARE}


def _check(
    figures: tuple[str, str, float, float, float], problem: str, *, fails_low: bool = True
) -> Check:
    name, unit, value, expected, tolerance = figures
    is_within = (abs(value - expected) if fails_low else value - expected) <= tolerance
    return Check(
        name, unit, float(value), float(expected), tolerance, None if is_within else problem
    )
