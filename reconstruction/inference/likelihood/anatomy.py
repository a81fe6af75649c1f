"""Nuisance parameters for a fitted anatomy: the organs' positions, the skin's shape and pigment."""

from collections.abc import Iterator

import numpy as np
from scipy.spatial import KDTree

from reconstruction.inference.experiment.readings import Readings
from reconstruction.inference.forward.model import ForwardModel, Linearisation
from reconstruction.inference.forward.organ_jacobian import organ_jacobian
from reconstruction.inference.likelihood.marginal import Nuisance
from reconstruction.inference.priors.names import ANATOMY, PIGMENT, Name
from reconstruction.problem import PigmentModes
from reconstruction.types import Floats

_LARGEST_EFFECT = 1.0  # a linearisation means little beyond a factor of e


def anatomy_nuisances(forward: ForwardModel, linearisation: Linearisation) -> Iterator[Nuisance]:
    anatomy = forward.experiment.anatomy
    if names := forward.experiment.organ_names:
        for name, effect in zip(names, organ_jacobian(forward, linearisation), strict=True):
            yield Nuisance(name, effect, forward.variates.get(name, 0.0))
    if anatomy.skin or anatomy.slips:
        for number, effect in enumerate(_skin_effects(forward, linearisation)):
            yield Nuisance(Name(ANATOMY, "shape of the skin", number=number), effect)
    if anatomy.pigment:
        yield from _pigment_nuisances(anatomy.pigment, forward.experiment.readings)


def _pigment_nuisances(pigment: PigmentModes, readings: Readings) -> Iterator[Nuisance]:
    """There are none for a band that was not measured, which is predicted for clear skin."""
    if not set(readings.means) <= set(pigment.logs):
        return
    tree = KDTree(pigment.points_mm)
    nearest = {band: tree.query(it.points_mm)[1] for band, it in readings.measurement.items()}
    for name in next(iter(pigment.logs.values())):
        by_band = [
            it @ pigment.logs[band][name][nearest[band]] for band, it in readings.means.items()
        ]
        yield Nuisance(Name(PIGMENT, name), np.concatenate(by_band))


def _skin_effects(forward: ForwardModel, linearisation: Linearisation) -> Floats:
    """(modes, M): moving a patch of skin is like moving each source the opposite way.

    The mean displacement of the skin that a source lights is left out here, because the source
    would simply follow it. The summary adds that part to the error of the position.
    """
    experiment, moves_mm = forward.experiment, forward.experiment.skin_moves_mm
    changes, total = np.zeros(moves_mm.shape[:2]), np.zeros(moves_mm.shape[1])
    for each in linearisation.emitters:
        light = each.light(forward.responses).readings
        own_mm = moves_mm - experiment.lit_skin_moves_mm(light)[:, None]
        changes -= np.einsum("kmx,xm->km", own_mm, each.light_by_shift(forward.responses))
        total += light
    return np.asarray(changes / (total + 1e-5 * total.max())).clip(
        -_LARGEST_EFFECT, _LARGEST_EFFECT
    )
