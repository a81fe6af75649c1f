"""What a fitted anatomy leaves unsure, as nuisance parameters: its organs' places, and its skin."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.spatial.distance import cdist

from reconstruction.inference.body import Body
from reconstruction.inference.emitters import CENTRE, Emitter, Organ
from reconstruction.inference.forward import Expansion, Experiment, Forward
from reconstruction.inference.likelihood import Nuisance
from reconstruction.inference.nuisances import ANATOMY
from reconstruction.inference.posterior import DRAWS
from reconstruction.memory import remember
from reconstruction.optics.tissue_library import library_name
from reconstruction.problem import SkinModes
from reconstruction.types import Floats, Indices

_SWELLING_SHARE, _PATCH_MM = 0.5, 4.0  # the first is of the organ's shift
# Of the logarithm of a glowing organ's power. Only the outer millimetre of a dark one is seen.
_ORGAN_POWER_SD, _DARK_POWER_SDS = 0.25, {"liver": 0.6, "spleen": 0.5}
_MOST_ORGAN_MODES = 70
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


def with_unknown_shape(
    draws: Floats, organ: Organ, experiment: Experiment, random: np.random.Generator
) -> Floats:
    """A glowing organ's `draws` (D, 1). Its power hangs on a shape that an atlas only guesses."""
    if not organ_sd_mm(experiment, organ.tissue):
        return draws
    kind = library_name(experiment.prior.names[organ.tissue]) or ""
    return random.normal(draws, _DARK_POWER_SDS.get(kind, _ORGAN_POWER_SD))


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
    body, bulk = experiment.body, experiment.body.bulk
    kinds = [library_name(name) for name in optics.names[: body.fractions.shape[1]]]
    effects = [np.zeros((0, len(expansion.light)))]
    for kind in dict.fromkeys(kinds):
        parts = [i for i, each in enumerate(kinds) if each == kind and i != bulk]
        if not (parts and (sd_mm := organ_sd_mm(experiment, parts[0]))):
            continue
        border, gains = _changes(body, parts)
        contrasts = (
            it[:, parts[0]] - it[:, bulk] for it in (optics.mua_per_mm, optics.musp_per_mm)
        )
        slopes = experiment.summed(
            [
                surrogate.by_contrast(fluence, border, gains, mua, musp)
                for surrogate, fluence, mua, musp in zip(
                    forward.surrogates, expansion.fluences, *contrasts, strict=True
                )
            ]
        )
        for each in expansion.emitters:
            if isinstance(each, Organ) and each.tissue in parts:
                slopes = slopes + _glow_slopes(forward, each, border, gains)
        effects.append((sd_mm * slopes / expansion.light).clip(-_LARGEST_EFFECT, _LARGEST_EFFECT))
    weights = 1 / np.hypot(1, experiment.readings.knee / expansion.light)
    for each in _strongest(np.vstack(effects), weights):
        yield Nuisance(ANATOMY, "place of the organs", each)


def _strongest(effects: Floats, weights: Floats) -> Floats:
    """Fewer `effects` (K, M) with nearly the same covariance, as `weights` (M,) judge it."""
    _, mixes = np.linalg.eigh((effects * weights**2) @ effects.T)
    return np.asarray(mixes.T[::-1][:_MOST_ORGAN_MODES] @ effects)


def _of_the_skin(forward: Forward, expansion: Expansion, skin: SkinModes) -> Iterator[Nuisance]:
    """To a patch of skin, its own move looks like the opposite move of each source.

    Each source follows the mean move of the skin that it lights; `body_offsets_mm` has that part.
    """
    experiment = forward.experiment
    moves_mm = _at_readings_mm(experiment, skin)
    changes, total = np.zeros(moves_mm.shape[:2]), np.zeros(moves_mm.shape[1])
    for each in expansion.emitters:
        light = forward.responses.light(each)
        if isinstance(each, Organ):
            border, gains = _changes(experiment.body, [each.tissue])
            slopes = _glow_slopes(forward, each, border, gains[:, :3])
        else:
            slopes = light.derivatives[CENTRE]
        own_mm = moves_mm - _mean_mm(experiment, moves_mm, light.readings)[:, None]
        changes -= np.einsum("kmx,xm->km", own_mm, slopes)
        total += light.readings
    effects = (changes / (total + 1e-5 * total.max())).clip(-_LARGEST_EFFECT, _LARGEST_EFFECT)
    yield from (Nuisance(ANATOMY, "shape of the skin", each) for each in effects)


def _changes(body: Body, parts: Sequence[int]) -> tuple[Indices, Floats]:
    """The B tetrahedra along an organ's border, and what its share of each gains (B, K) per mm.

    The first three changes move it along x, y and z. The next swells it, and the rest each
    push out one patch of its border.
    """

    def work_out() -> tuple[Indices, Floats]:
        mesh, shares = body.mesh, body.fractions[:, parts].sum(axis=1)
        at_nodes = (
            body.to_nodes(np.repeat(mesh.volumes_mm3 / 4, 4)) @ shares / mesh.node_volumes_mm3
        )
        border = np.flatnonzero(np.ptp(at_nodes[mesh.tetrahedra], axis=1) > 1e-3)
        gradients = np.einsum(
            "tc,tcx->tx", at_nodes[mesh.tetrahedra[border]], mesh.gradients_per_mm[border]
        )
        places_mm = mesh.centres_mm[border]
        knots_mm = (np.unique(np.floor(places_mm / _PATCH_MM), axis=0) + 0.5) * _PATCH_MM
        patches = np.exp(-cdist(places_mm, knots_mm, "sqeuclidean") / _PATCH_MM**2)
        patches *= (np.linalg.norm(gradients, axis=1) / np.linalg.norm(patches, axis=1))[:, None]
        swelling = _SWELLING_SHARE * np.linalg.norm(gradients, axis=1, keepdims=True)
        return border, np.hstack([-gradients, swelling, patches]).astype(np.float32)

    return remember(body.mesh, f"border of {parts}", None, work_out)


def _glow_slopes(forward: Forward, organ: Organ, border: Indices, gains: Floats) -> Floats:
    """(K, M): of a glowing organ's readings by those changes, at the same power."""
    body, responses = forward.experiment.body, forward.responses
    loads = body.to_nodes(np.repeat(body.mesh.volumes_mm3[border] / 4, 4), border) @ gains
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
