"""Find cosmic rays in a single frame.

A cosmic ray leaves a spot or track at most two pixels wide, with no halo. Light has been blurred by
tissue and a lens, so even its sharpest peak has one.
"""

import numpy as np

from calibration.types import Flags, Floats
from processing.filters import grey_opening

_SIGNIFICANT_SD = 7.0
_SPIKE_OVER_HALO = 2.0


def find_cosmic_rays(counts: Floats, noise_counts: float, gain_e_per_count: float) -> Flags:
    """(rows, columns): the hit pixels of a dark-subtracted frame."""
    without_spikes = grey_opening(counts, 3)
    spike = counts - without_spikes
    halo = without_spikes - grey_opening(without_spikes, 7)
    sd = np.sqrt(noise_counts**2 + np.maximum(without_spikes, 0) / gain_e_per_count)
    return np.asarray(spike > _SIGNIFICANT_SD * sd + _SPIKE_OVER_HALO * halo)
