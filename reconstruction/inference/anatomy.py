"""What a fitted anatomy leaves unsure, as nuisance parameters: its organs' places, and its skin."""

from collections.abc import Iterator

import numpy as np
from scipy.spatial.distance import cdist

from reconstruction.inference.body import Body
from reconstruction.inference.emitters import CENTRE, Emitter, Focal
from reconstruction.inference.forward import Expansion, Experiment, Forward
from reconstruction.inference.likelihood import Nuisance
from reconstruction.inference.nuisances import ANATOMY
from reconstruction.inference.posterior import DRAWS
from reconstruction.optics.tissue_library import library_name
from reconstruction.problem import SkinModes
from reconstruction.types import Floats

_SWELLING_SHARE = 0.6  # of its shift: how far an organ's border may lie out or in, all round
_LARGEST_EFFECT = 1.0  # beyond a factor of e, a first derivative means little
_BETWEEN_ANCHORS_MM = 2.0


def of_the_anatomy(forward: Forward, expansion: Expansion) -> Iterator[Nuisance]:
    anatomy = forward.experiment.problem.uncertainty.anatomy
    if anatomy and anatomy.organ_sds_mm and forward.optics.is_alive:
        yield from _of_the_organs(forward, expansion)
    if anatomy and anatomy.skin:
        yield from _of_the_skin(forward, expansion, anatomy.skin)


def organ_sd_mm(experiment: Experiment, tissue: int) -> float:
    """For the tissue at that place among the mesh's labels."""
    anatomy, kind = (
        experiment.problem.uncertainty.anatomy,
        library_name(experiment.prior.names[tissue]),
    )
    return anatomy.organ_sds_mm.get(kind or "", 0.0) if anatomy else 0.0


def body_offsets_mm(forward: Forward, emitter: Emitter, random: np.random.Generator) -> Floats:
    """(DRAWS, 3): how the body around a source may be moved as one, which its light cannot show."""
    if (anatomy := forward.experiment.problem.uncertainty.anatomy) is None:
        return np.zeros((DRAWS, 3))
    modes_mm = anatomy.pose_sd_mm * np.eye(3)
    if anatomy.skin:
        light = forward.responses.light(emitter).readings
        moves_mm = _at_readings_mm(forward.experiment, anatomy.skin)
        modes_mm = np.vstack([modes_mm, _mean_mm(forward.experiment, moves_mm, light)])
    return np.asarray(random.normal(size=(DRAWS, len(modes_mm))) @ modes_mm)


def _of_the_organs(forward: Forward, expansion: Expansion) -> Iterator[Nuisance]:
    """An organ that moves or swells takes its optics with it, and its light if it glows."""
    experiment, optics = forward.experiment, forward.optics
    body, bulk = experiment.body, int(experiment.body.organ_volumes_mm3.argmax())
    kinds = [library_name(name) for name in optics.names[: body.fractions.shape[1]]]
    for kind in dict.fromkeys(kinds):
        parts = [i for i, each in enumerate(kinds) if each == kind and i != bulk]
        if not (parts and (sd_mm := organ_sd_mm(experiment, parts[0]))):
            continue
        gains = _gains_per_mm(body, body.fractions[:, parts].sum(axis=1))
        by_part = []
        for index, (surrogate, fluence) in enumerate(
            zip(forward.surrogates, expansion.fluences, strict=True)
        ):
            by_mua, by_musp = surrogate.by_tissue(fluence, gains)
            mua, musp = (
                it[index, parts[0]] - it[index, bulk]
                for it in (optics.mua_per_mm, optics.musp_per_mm)
            )
            by_part.append((mua * by_mua + musp * by_musp).T)
        slopes = experiment.summed(by_part)
        for each in expansion.emitters:
            if not isinstance(each, Focal) and each.tissue in parts:
                slopes = slopes + _glow_slopes(forward, each)
        sds_mm = sd_mm * np.array([1, 1, 1, _SWELLING_SHARE])
        effects = (sds_mm[:, None] * slopes / expansion.light).clip(
            -_LARGEST_EFFECT, _LARGEST_EFFECT
        )
        yield from (Nuisance(ANATOMY, f"place of the {kind}", each) for each in effects)


def _of_the_skin(forward: Forward, expansion: Expansion, skin: SkinModes) -> Iterator[Nuisance]:
    """To a patch of skin, its own move looks like the opposite move of each source.

    Each source follows the mean move of the skin that it lights; `body_offsets_mm` has that part.
    """
    experiment = forward.experiment
    moves_mm = _at_readings_mm(experiment, skin)
    changes, total = np.zeros(moves_mm.shape[:2]), np.zeros(moves_mm.shape[1])
    for each in expansion.emitters:
        light = forward.responses.light(each)
        slopes = (
            light.derivatives[CENTRE]
            if isinstance(each, Focal)
            else _glow_slopes(forward, each)[:3]
        )
        own_mm = moves_mm - _mean_mm(experiment, moves_mm, light.readings)[:, None]
        changes -= np.einsum("kmx,xm->km", own_mm, slopes)
        total += light.readings
    effects = (changes / (total + 1e-5 * total.max())).clip(-_LARGEST_EFFECT, _LARGEST_EFFECT)
    yield from (Nuisance(ANATOMY, "shape of the skin", each) for each in effects)


def _gains_per_mm(body: Body, shares: Floats) -> Floats:
    """(T, 4): what an organ's `shares` (T,) gain as it moves along x, y and z, and as it swells."""
    mesh = body.mesh
    at_nodes = body.to_nodes(np.repeat(mesh.volumes_mm3 / 4, 4)) @ shares / mesh.node_volumes_mm3
    gradients = np.einsum("tc,tcx->tx", at_nodes[mesh.tetrahedra], mesh.gradients_per_mm)
    return np.column_stack([-gradients, np.linalg.norm(gradients, axis=1)]).astype(np.float32)


def _glow_slopes(forward: Forward, organ: Emitter) -> Floats:
    """(4, M): of a glowing organ's readings by those four changes, at the same power."""
    assert not isinstance(organ, Focal)
    body, responses = forward.experiment.body, forward.responses
    gains = _gains_per_mm(body, body.fractions[:, organ.tissue])
    loads = body.to_nodes(np.repeat(body.mesh.volumes_mm3 / 4, 4)) @ gains
    loads /= body.organ_volumes_mm3[organ.tissue]
    loads -= np.outer(body.organ_loads[:, organ.tissue], loads.sum(axis=0))
    nodes = np.flatnonzero(loads.any(axis=1))
    return np.asarray(organ.power_nw * loads[nodes].T @ responses.at_nodes(nodes))


def _at_readings_mm(experiment: Experiment, skin: SkinModes) -> Floats:
    """(modes, M, 3)"""
    squares_mm2 = cdist(experiment.readings.centres_mm, skin.points_mm, "sqeuclidean")
    weights = np.exp(
        (squares_mm2.min(axis=1, keepdims=True) - squares_mm2) / _BETWEEN_ANCHORS_MM**2
    )
    return np.asarray(weights / weights.sum(axis=1, keepdims=True) @ skin.moves_mm)


def _mean_mm(experiment: Experiment, moves_mm: Floats, light: Floats) -> Floats:
    """(modes, 3): of `moves_mm` (modes, M, 3), over the skin that this `light` (M,) leaves by."""
    return np.asarray(
        np.average(moves_mm, axis=1, weights=light * experiment.readings.areas + 1e-300)
    )
