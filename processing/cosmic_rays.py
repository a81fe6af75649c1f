"""Find cosmic rays in a single frame.

A ray leaves a spot or track at most two pixels wide, with nothing under it. Light has passed
through tissue and a lens, so even its sharpest peak stands on shoulders.
"""

import numpy as np

from calibration.types import Flags, Floats
from processing.filters import opened

_SIGNIFICANT_SD = 7.0
_SPIKE_OVER_SHOULDERS = 2.0


def find_cosmic_rays(counts: Floats, noise_counts: float, gain_e_per_count: float) -> Flags:
    """(rows, columns): the hit pixels of a dark-subtracted frame."""
    without_spikes = opened(counts, 3)
    spike = counts - without_spikes
    shoulders = without_spikes - opened(without_spikes, 7)
    sd = np.sqrt(noise_counts**2 + np.maximum(without_spikes, 0) / gain_e_per_count)
    return np.asarray(spike > _SIGNIFICANT_SD * sd + _SPIKE_OVER_SHOULDERS * shoulders)
