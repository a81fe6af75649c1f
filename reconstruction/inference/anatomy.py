"""Nuisance parameters for a fitted anatomy: the organs' positions and the skin's shape."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.spatial.distance import cdist

from reconstruction.cache import cached
from reconstruction.inference.body import Body
from reconstruction.inference.emitters import CENTRE, Emitter, Organ
from reconstruction.inference.forward import Experiment, ForwardModel, Linearisation
from reconstruction.inference.likelihood import Nuisance
from reconstruction.inference.nuisances import ANATOMY
from reconstruction.inference.posterior import DRAWS
from reconstruction.optics.tissue_library import library_name
from reconstruction.problem import SkinModes
from reconstruction.types import Floats, Indices

_SWELLING_SHARE, _PATCH_MM = 0.5, 4.0  # the share is relative to the organ's shift
# Standard deviations of ln power for a glowing organ. They are larger for a strongly absorbing
# organ, since only its outer millimetre is seen.
_ORGAN_POWER_SD, _DARK_POWER_SDS = 0.25, {"liver": 0.6, "spleen": 0.5}
_MAX_ORGAN_MODES = 70
_LARGEST_EFFECT = 1.0  # a linearisation means little beyond a factor of e
_INTERPOLATION_WIDTH_MM = 2.0


def anatomy_nuisances(forward: ForwardModel, linearisation: Linearisation) -> Iterator[Nuisance]:
    anatomy = forward.experiment.problem.uncertainty.anatomy
    if anatomy and anatomy.organ_sds_mm and forward.optics.is_in_vivo:
        yield from _organ_nuisances(forward, linearisation)
    if anatomy and anatomy.skin:
        yield from _skin_nuisances(forward, linearisation, anatomy.skin)


def organ_sd_mm(experiment: Experiment, tissue: int) -> float:
    """The standard deviation of an organ's position. `tissue` indexes the mesh's labels."""
    anatomy, kind = (
        experiment.problem.uncertainty.anatomy,
        library_name(experiment.prior.names[tissue]),
    )
    return anatomy.organ_sds_mm.get(kind or "", 0.0) if anatomy else 0.0


def with_shape_uncertainty(
    draws: Floats, organ: Organ, experiment: Experiment, random: np.random.Generator
) -> Floats:
    """Widen an organ's `draws` (D, 1): its power depends on a shape that an atlas only guesses."""
    if not organ_sd_mm(experiment, organ.tissue):
        return draws
    kind = library_name(experiment.prior.names[organ.tissue]) or ""
    return random.normal(draws, _DARK_POWER_SDS.get(kind, _ORGAN_POWER_SD))


def body_offsets_mm(forward: ForwardModel, emitter: Emitter, random: np.random.Generator) -> Floats:
    """(D, 3): samples of a shift of the source and the skin together, which light cannot show."""
    if (anatomy := forward.experiment.problem.uncertainty.anatomy) is None:
        return np.zeros((DRAWS, 3))
    modes_mm = anatomy.pose_sd_mm * np.eye(3)
    if anatomy.skin:
        light = forward.responses.light(emitter).readings
        moves_mm = _at_readings_mm(forward.experiment, anatomy.skin)
        modes_mm = np.vstack([modes_mm, _mean_mm(forward.experiment, moves_mm, light)])
    return np.asarray(random.normal(size=(DRAWS, len(modes_mm))) @ modes_mm)


def _organ_nuisances(forward: ForwardModel, linearisation: Linearisation) -> Iterator[Nuisance]:
    """An organ that moves or swells changes the optics and, if it glows, the source too."""
    experiment, optics = forward.experiment, forward.optics
    body, bulk = experiment.body, experiment.body.bulk
    kinds = [library_name(name) for name in optics.names[: body.fractions.shape[1]]]
    effects = [np.zeros((0, len(linearisation.light)))]
    for kind in dict.fromkeys(kinds):
        parts = [i for i, each in enumerate(kinds) if each == kind and i != bulk]
        if not (parts and (sd_mm := organ_sd_mm(experiment, parts[0]))):
            continue
        border, gains = _border_modes(body, parts)
        contrasts = (
            it[:, parts[0]] - it[:, bulk] for it in (optics.mua_per_mm, optics.musp_per_mm)
        )
        slopes = experiment.summed(
            [
                surrogate.contrast_derivatives(fluence, border, gains, mua, musp)
                for surrogate, fluence, mua, musp in zip(
                    forward.surrogates, linearisation.fluences, *contrasts, strict=True
                )
            ]
        )
        for each in linearisation.emitters:
            if isinstance(each, Organ) and each.tissue in parts:
                slopes = slopes + _emission_derivatives(forward, each, border, gains)
        effects.append(
            (sd_mm * slopes / linearisation.light).clip(-_LARGEST_EFFECT, _LARGEST_EFFECT)
        )
    weights = 1 / np.hypot(1, experiment.readings.knee / linearisation.light)
    for each in _principal_components(np.vstack(effects), weights):
        yield Nuisance(ANATOMY, "place of the organs", each)


def _principal_components(effects: Floats, weights: Floats) -> Floats:
    """The leading principal components of `effects` (K, M), with readings weighted (M,)."""
    _, eigenvectors = np.linalg.eigh((effects * weights**2) @ effects.T)
    return np.asarray(eigenvectors.T[::-1][:_MAX_ORGAN_MODES] @ effects)


def _skin_nuisances(
    forward: ForwardModel, linearisation: Linearisation, skin: SkinModes
) -> Iterator[Nuisance]:
    """Moving a patch of skin has the same effect on it as moving each source the opposite way.

    The mean displacement of the skin that a source lights is left out here, because the source
    would simply follow it. `body_offsets_mm` adds that part to the error of the position.
    """
    experiment = forward.experiment
    moves_mm = _at_readings_mm(experiment, skin)
    changes, total = np.zeros(moves_mm.shape[:2]), np.zeros(moves_mm.shape[1])
    for each in linearisation.emitters:
        light = forward.responses.light(each)
        if isinstance(each, Organ):
            border, gains = _border_modes(experiment.body, [each.tissue])
            slopes = _emission_derivatives(forward, each, border, gains[:, :3])
        else:
            slopes = light.derivatives[CENTRE]
        own_mm = moves_mm - _mean_mm(experiment, moves_mm, light.readings)[:, None]
        changes -= np.einsum("kmx,xm->km", own_mm, slopes)
        total += light.readings
    effects = (changes / (total + 1e-5 * total.max())).clip(-_LARGEST_EFFECT, _LARGEST_EFFECT)
    yield from (Nuisance(ANATOMY, "shape of the skin", each) for each in effects)


def _border_modes(body: Body, parts: Sequence[int]) -> tuple[Indices, Floats]:
    """The B tetrahedra on an organ's border, and K modes (B, K) of its volume fraction in them.

    Each mode is the change per mm. The first three move the organ along x, y and z, and the fourth
    swells it. Each of the rest pushes out one patch of its border.
    """

    def compute() -> tuple[Indices, Floats]:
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

    return cached(body.mesh, f"border of {parts}", None, compute)


def _emission_derivatives(
    forward: ForwardModel, organ: Organ, border: Indices, gains: Floats
) -> Floats:
    """(K, M): the derivatives of a glowing organ's readings by those modes, at fixed power."""
    body, responses = forward.experiment.body, forward.responses
    loads = body.to_nodes(np.repeat(body.mesh.volumes_mm3[border] / 4, 4), border) @ gains
    loads /= body.organ_volumes_mm3[organ.tissue]
    loads -= np.outer(body.organ_loads[:, organ.tissue], loads.sum(axis=0))
    nodes = np.flatnonzero(loads.any(axis=1))
    return np.asarray(organ.power_nw * loads[nodes].T @ responses.at_nodes(nodes))


def _at_readings_mm(experiment: Experiment, skin: SkinModes) -> Floats:
    """(modes, M, 3): the skin's modes, interpolated to the centres of the readings."""
    squares_mm2 = cdist(experiment.readings.centres_mm, skin.points_mm, "sqeuclidean")
    weights = np.exp(
        (squares_mm2.min(axis=1, keepdims=True) - squares_mm2) / _INTERPOLATION_WIDTH_MM**2
    )
    return np.asarray(weights / weights.sum(axis=1, keepdims=True) @ skin.moves_mm)


def _mean_mm(experiment: Experiment, moves_mm: Floats, light: Floats) -> Floats:
    """(modes, 3): the mean of `moves_mm` (modes, M, 3), weighted by the escaping `light` (M,)."""
    return np.asarray(
        np.average(moves_mm, axis=1, weights=light * experiment.readings.areas + 1e-300)
    )
