"""From counts to light: M = (slope × (light − dark) / flat + intercept) × exposure ratio."""

import numpy as np

from calibration.dark import Dark
from calibration.record import LEAST_FLAT, Calibration
from calibration.types import Flags, Floats
from processing.filters import grey_opening, maximum_filter, mean_filter
from processing.types import Frame, Image, ProcessingError

_SIGNIFICANT_SD = 7.0
_SPIKE_OVER_HALO, _FINE_PIXEL_MM = 2.0, 0.65


def calibrate_frame(frame: Frame, dark: Dark, calibration: Calibration) -> Image:
    raw, line, sensor = frame.read(), calibration.lines[frame.band], calibration.sensor
    flat = calibration.flats.get(frame.band, np.broadcast_to(np.float32(1), raw.shape))
    for name, shape in ("darks", dark.counts.shape), ("flat field", flat.shape):
        if shape != raw.shape:
            raise ProcessingError(
                f"The frame of {frame} has {raw.shape[0]} rows and {raw.shape[1]} columns, against "
                f"{shape[0]} and {shape[1]} in the {name}. Use one binning and crop throughout."
            )

    signal = raw.astype(np.float32) - dark.counts
    noise_counts = max(dark.noise_counts, sensor.read_noise_counts) * (1 + 1 / dark.frames) ** 0.5
    # A hot pixel's noise would be mistaken for a cosmic ray, so it takes its neighbours' level.
    signal[dark.hot] = grey_opening(signal, 3)[dark.hot]
    hit = find_cosmic_rays(signal, noise_counts, sensor.gain_e_per_count)
    saturated = (raw >= sensor.saturation_counts) & ~hit & ~dark.hot
    # Charge spreads into the neighbours of both.
    spoiled = maximum_filter(hit | saturated, 3)
    usable = ~(spoiled | dark.hot | (flat < LEAST_FLAT))

    # Shot noise comes from the neighbourhood's level, or low pixels would get the most weight.
    level = np.maximum(mean_filter(signal), 0)
    variance_counts2 = noise_counts**2 + level / sensor.gain_e_per_count

    flat = np.maximum(flat, LEAST_FLAT)
    counts = signal / flat
    exposure_ratio = calibration.exposure_s / frame.exposure_s
    return Image(
        brightness_nw_per_mm2=line.exitance_nw_per_mm2(counts) * exposure_ratio,
        variance=variance_counts2 * (line.slope * exposure_ratio / flat) ** 2,
        counts=counts,
        usable=usable,
        saturated=saturated,
        cosmic_ray_pixels=int(hit.sum()),
        noise_counts=noise_counts,
    )


def find_cosmic_rays(
    counts: Floats, noise_counts: float, gain_e_per_count: float, pixel_mm: float = 0.0
) -> Flags:
    """(rows, columns): the hit pixels of a dark-subtracted frame.

    A cosmic ray leaves a spot or track at most two pixels wide, with no halo. Light has been
    blurred by tissue and a lens, so even its sharpest peak has one. That halo is fainter where a
    pixel is `pixel_mm` wide on the subject, and so as wide as a shallow tumour's spot.
    """
    without_spikes = grey_opening(counts, 3)
    spike = counts - without_spikes
    halo = without_spikes - grey_opening(without_spikes, 7)
    sd = np.sqrt(noise_counts**2 + np.maximum(without_spikes, 0) / gain_e_per_count)
    ratio = _SPIKE_OVER_HALO * max(pixel_mm / _FINE_PIXEL_MM, 1) ** 2
    return np.asarray(spike > _SIGNIFICANT_SD * sd + ratio * halo)
