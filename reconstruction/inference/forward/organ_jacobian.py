"""How the readings depend on where an atlas's organs lie, and on what they hold."""

import numpy as np

from reconstruction.inference.forward.model import ForwardModel, Linearisation
from reconstruction.parallel import parallel_map
from reconstruction.types import Floats

_NODES_AT_ONCE = 1000  # whose rows fit in a processor's cache


def organ_jacobian(forward: ForwardModel, linearisation: Linearisation) -> Floats:
    """(K, M): the derivatives of the logarithm of the readings by `Experiment.organ_names`.

    An organ changes the optics, and takes any glow of its own with it. For the optics, the
    brightest wavelength of each band stands for the others.
    """
    assert forward.mixture is not None
    parts = forward.optics.parts
    each = zip(parts, forward.surrogates, linearisation.fluences, strict=True)
    totals = np.array([part.share * it.readings(fluence).sum() for part, it, fluence in each])
    brightest = [
        int(np.argmax([it.band == band for it in parts] * totals))
        for band in forward.experiment.readings.spans
    ]
    jacobian = np.hstack(
        parallel_map(lambda it: _by_optics(forward, it, linearisation.fluences[it]), brightest)
    )
    moved = sum(it.light_by_layout(forward.responses) for it in linearisation.emitters)
    jacobian[: len(forward.mixture.layouts.names)] += moved / linearisation.light
    return jacobian


def _by_optics(forward: ForwardModel, part: int, fluence: Floats) -> Floats:
    """(K, P): those of one wavelength's readings, through the optics alone."""
    mixture, mottle, surrogate = (
        forward.mixture,
        forward.experiment.mottle,
        forward.surrogates[part],
    )
    assert mixture is not None
    layouts, tissues = mixture.layouts, np.s_[: len(mixture.layouts.is_movable)]
    mua, musp = forward.optics.mua_per_mm[part, tissues], forward.optics.musp_per_mm[part, tissues]
    factors = np.exp(forward.log_mottle).astype(np.float32)[:, None]
    gains = mixture.gains(mua) * factors, mixture.gains(musp)
    own_mua = (mixture.fractions @ mua).astype(np.float32)[:, None] * factors
    modes = mottle.modes if mottle else factors[:, :0]

    doubtful = np.flatnonzero(layouts.is_varied | modes.any(axis=1))
    blocks = np.array_split(doubtful, len(doubtful) // _NODES_AT_ONCE + 1)
    room = forward.fractions[:, tissues] @ layouts.is_movable
    jacobian = np.zeros((len(layouts.names) + modes.shape[1], surrogate.sampling.shape[0]))
    by_layout, by_mottle = np.split(jacobian, [len(layouts.names)])
    slopes = surrogate.nodal_derivatives(fluence, room, blocks)
    for nodes, (by_mua, by_musp) in zip(blocks, slopes, strict=True):
        of_mua, of_musp = (layouts.gathered(each, nodes) for each in gains)
        by_layout += of_mua.T @ by_mua + of_musp.T @ by_musp
        if (is_mottled := modes[nodes].any(axis=1)).any():
            own = nodes[is_mottled]
            by_mottle += modes[own].T @ (own_mua[own] * by_mua[is_mottled])
    return jacobian
