"""Summarise the posterior samples as the estimates and error bars that users quote."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from reconstruction.geometry.ellipsoids import in_ball
from reconstruction.inference.anatomy import organ_sd_mm
from reconstruction.inference.emitters import CENTRE, POWER, RADIUS, Emitter, Organ, axes_mm
from reconstruction.inference.forward import Experiment
from reconstruction.inference.iterations import Iteration
from reconstruction.inference.model_error import MEASURED
from reconstruction.inference.optics_prior import SKIN, TUMOUR
from reconstruction.inference.subcutaneous import MIN_PROTRUSION_MM
from reconstruction.result import OpticsFactors, OrganPower, Source
from reconstruction.types import Floats

_FEW_DRAWS = 200  # for the quantities that are slow to compute
_COEFFICIENTS = "absorption", "scattering"
_SKIN_SD_MM = 0.1  # the mesh is flat where the skin is curved
_FITTED_SKIN_SD_MM = 0.45  # the light seldom constrains the nearest patch of skin
_POINT_MM3 = 0.5  # a smaller source cannot be told from a point


def source(
    experiment: Experiment,
    emitter: Emitter,
    draws: Floats,
    offsets_mm: Floats,
    protruding_mm: float,
) -> Source:
    """The posterior means and standard deviations of one source, from its `draws`.

    `offsets_mm` (D, 3) move the source and the skin above it together, so they leave its depth
    unchanged. The true skin stands `protruding_mm` above the mesh's there.
    """
    mesh, powers_nw = experiment.body.mesh, np.exp(draws[:, POWER])
    power_nw = float(powers_nw.mean())
    power_sd_nw = _with_calibration(experiment, powers_nw)
    anatomy = experiment.problem.uncertainty.anatomy
    skin_sd_mm = _FITTED_SKIN_SD_MM if anatomy and anatomy.skin else _SKIN_SD_MM
    if isinstance(emitter, Organ):
        centre_mm = experiment.body.centre_mm(emitter)
        own_sd_mm = organ_sd_mm(experiment, emitter.tissue)
        sds_mm = np.hypot(offsets_mm.std(axis=0), math.hypot(own_sd_mm, MEASURED.shift_sd_mm))
        return Source(
            tuple(centre_mm.tolist()),
            power_nw,
            experiment.prior.names[emitter.tissue],
            tuple(sds_mm.tolist()),
            power_sd_nw,
            kind="organ",
            depth_mm=float(mesh.surface.nearest(centre_mm[None]).gap_mm[0]),
            depth_sd_mm=math.hypot(own_sd_mm, skin_sd_mm),
        )
    centre_mm = draws[:, CENTRE].mean(axis=0)
    depths_mm = mesh.surface.nearest(np.vstack([centre_mm, draws[:_FEW_DRAWS, CENTRE]])).gap_mm
    volumes_mm3 = 4 / 3 * math.pi * np.exp(3 * draws[:, RADIUS])
    # The lower limit is reweighted to a prior that is flat in the radius, which favours small
    # sources more.
    weights = np.exp(-draws[:, RADIUS])
    least_mm3 = float(np.quantile(volumes_mm3, 0.025, weights=weights, method="inverted_cdf"))
    most_mm3 = float(np.quantile(volumes_mm3, 0.975))
    typical = draws.mean(axis=0)
    typical[RADIUS] = math.log(volumes_mm3.mean() * 3 / (4 * math.pi)) / 3
    # A source that raises the skin is subcutaneous, whichever organ the atlas has there.
    bulk = experiment.prior.names[experiment.body.bulk]
    lengths_mm, rotation = np.linalg.eigh(axes_mm(typical))
    return Source(
        tuple(centre_mm.tolist()),
        power_nw,
        bulk
        if protruding_mm > MIN_PROTRUSION_MM
        else experiment.problem.optics.tissues[mesh.label_at(centre_mm)].name,
        tuple(np.hypot(draws[:, CENTRE].std(axis=0), offsets_mm.std(axis=0)).tolist()),
        power_sd_nw,
        kind="focal",
        depth_mm=float(depths_mm[0] + protruding_mm),
        depth_sd_mm=math.hypot(
            np.sqrt(np.mean((depths_mm[1:] - depths_mm[0]) ** 2)), skin_sd_mm, protruding_mm / 3
        ),
        volume_mm3=float(volumes_mm3.mean()),
        volume_range_mm3=(least_mm3 if least_mm3 > _POINT_MM3 else 0.0, most_mm3),
        semi_axes_mm=tuple(map(tuple, (rotation * lengths_mm).T[::-1].tolist())),
    )


def organs(final: Iteration, draws: Sequence[tuple[Emitter, Floats]]) -> tuple[OrganPower, ...]:
    """The power in each tissue, brightest first. Labels of one name count as one tissue."""
    experiment = final.forward.experiment
    labels = experiment.body.mesh.tissue_labels
    names = experiment.prior.names[: len(labels)]
    powers_nw = np.zeros((_FEW_DRAWS, len(labels)))
    for emitter, values in draws:
        # The errors of the powers are strongly correlated, so the samples are added in rank order.
        few = values[np.argsort(values[:, POWER])][len(values) // _FEW_DRAWS // 2 :]
        few = few[:: len(values) // _FEW_DRAWS]
        if isinstance(emitter, Organ):
            shares = np.arange(len(labels)) == emitter.tissue
        else:
            points_mm = few[:, None, CENTRE] + in_ball(2) @ axes_mm(few)
            found = experiment.body.mesh.labels_at(points_mm.reshape(-1, 3))
            shares = (found.reshape(len(few), -1, 1) == labels).mean(axis=1)
        powers_nw += np.exp(few[:, POWER, None]) * shares
    undetected_nw = final.search.undetected_sd_nw(final.best)

    def total(name: str) -> OrganPower:
        own = np.array(names) == name
        within_nw = powers_nw[:, own].sum(axis=1)
        sd_nw = math.hypot(_with_calibration(experiment, within_nw), *undetected_nw[own])
        return OrganPower(name, float(within_nw.mean()), sd_nw)

    return tuple(sorted(map(total, dict.fromkeys(names)), key=lambda each: -each.power_nw))


def optics_factors(final: Iteration) -> tuple[OpticsFactors | None, Mapping[str, OpticsFactors]]:
    """The fitted factors on the optics: their sensitivity-weighted means, and each tissue's."""
    prior = final.forward.experiment.prior
    if not prior.variates:
        return None, {}
    count, weights = len(prior.variates), np.ones((2, len(prior.names)))
    mean, covariance = np.zeros(count), np.eye(count)
    if final.refined_model:
        gain = final.likelihood.nuisance_gain[:count].astype(float)
        mean, shared = gain @ final.best.residual, gain @ final.best.jacobian.T
        covariance += shared @ np.linalg.solve(final.best.precision, shared.T) - gain @ gain.T
        places = {(it.tissue, it.quantity): i for i, it in enumerate(prior.variates)}
        strengths = np.array(
            [abs(it.effect) @ final.best.light for it in final.likelihood.nuisances]
        )
        weights = strengths[[[places[it, what] for it in prior.names] for what in _COEFFICIENTS]]
    # Each tissue's coefficients, averaged over the wavelengths: (2, variates, tissues).
    slopes = np.array([prior.slopes(what).mean(axis=1) for what in _COEFFICIENTS])

    def factors(coefficients: Floats) -> OpticsFactors:
        values = np.exp(coefficients @ mean)
        sds = np.sqrt(np.vecdot(coefficients @ covariance, coefficients).clip(0))
        return OpticsFactors(*values.tolist(), *(values * sds).tolist())

    weights = weights + 1e-300
    overall = factors(np.vecdot(slopes, (weights / weights.sum(axis=1, keepdims=True))[:, None]))
    names = [{SKIN: "skin layer", TUMOUR: "focal sources"}.get(it, it) for it in prior.names]
    return overall, {name: factors(slopes[:, :, i]) for i, name in enumerate(names)}


def _with_calibration(experiment: Experiment, powers_nw: Floats) -> float:
    """The standard deviation of the sampled powers, including that of the calibration."""
    share = experiment.problem.uncertainty.calibration_share
    return math.hypot(powers_nw.std(), share * powers_nw.mean())
