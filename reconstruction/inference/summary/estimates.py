"""Summarise the posterior samples as the estimates and error bars that users quote."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from reconstruction.geometry.ellipsoids import TiltedEllipsoid
from reconstruction.inference import adjustments
from reconstruction.inference.adjustments import Alternative, Samples
from reconstruction.inference.priors.names import SPECTRUM_SHIFT
from reconstruction.inference.priors.optics import SKIN, TUMOUR
from reconstruction.inference.search.greedy import alternatives_of
from reconstruction.inference.search.iterations import Iteration
from reconstruction.inference.search.profile import DRAWS, draw, draw_lobes
from reconstruction.inference.sources.compact import CENTRE
from reconstruction.inference.sources.emitter import POWER, Emitter, Emitters, spans_of, total_light
from reconstruction.inference.sources.lobed import Lobed
from reconstruction.result import OpticsFactors, Source
from reconstruction.types import Floats

_COEFFICIENTS = "absorption", "scattering"
_MISSED_SHARE = 0.05  # by the targets together
_TARGET_PASSES = 3


@dataclass(frozen=True, eq=False)
class Estimate:
    """A listed `source`, with its `samples` and the `offsets_mm` (D, 3) of the body around it."""

    source: Source
    samples: Samples
    offsets_mm: Floats


@dataclass(frozen=True, eq=False)
class Summary:
    """The `estimates`, strongest first, and what else the light might mean."""

    estimates: Sequence[Estimate]
    stray_spots: Emitters
    alternatives: Sequence[Alternative]

    @property
    def sources(self) -> tuple[Source, ...]:
        return tuple(each.source for each in self.estimates)


def summarise(final: Iteration) -> Summary:
    experiment, best, random = final.experiment, final.best, np.random.default_rng(0)
    alternatives = alternatives_of(final.fits, final.fitter.responses) if best.emitters else []
    stray_spots = adjustments.stray_spots_of(best.lesions, final.fitter.responses)

    def sample(lesion: Emitter) -> Samples:
        if isinstance(lesion, Lobed):
            draws = draw_lobes(best, lesion.lobes, final.profiles, random)
            found = Samples(
                lesion, lesion.combined(draws), lobes=(*map(Samples, lesion.lobes, draws),)
            )
        else:
            index = best.emitters.index(lesion)
            found = Samples(lesion, draw(best, index, final.profiles.get(index), random))
        earlier = adjustments.unsettled(lesion, best.lesions, final.unsettled, alternatives)
        found = adjustments.with_alternatives(found, best.lesions, [*alternatives, *earlier])
        found = adjustments.adjusted(found, experiment, random)
        return replace(found, draws=random.permutation(found.draws))

    def estimate(samples: Samples) -> Estimate:
        offsets_mm = _body_offsets_mm(final, samples.emitter, random)
        source = samples.emitter.summary(experiment, samples.draws, offsets_mm)
        return Estimate(
            adjustments.adjusted_source(source, samples, experiment), samples, offsets_mm
        )

    listed = [sample(each) for each in best.lesions if each not in stray_spots]
    estimates = sorted(map(estimate, listed), key=lambda each: -each.source.power_nw)
    return Summary(estimates, stray_spots, alternatives)


def _body_offsets_mm(final: Iteration, emitter: Emitter, random: np.random.Generator) -> Floats:
    """(D, 3): samples of a shift of the source and the skin together, which light cannot show."""
    experiment, light = final.experiment, total_light(emitter.parts, final.forward.responses)
    by_pose_mm = experiment.anatomy.pose_sd_mm * np.eye(3)
    modes_mm = np.vstack([by_pose_mm, experiment.lit_skin_moves_mm(light)])
    return np.asarray(random.normal(size=(DRAWS, len(modes_mm))) @ modes_mm)


def load_nw(final: Iteration, summary: Summary) -> Floats:
    """(N,): the power of the listed sources at each node."""
    experiment = final.experiment
    total_nw = np.zeros(len(experiment.body.mesh.nodes_mm))
    for each in summary.estimates:
        typical = _typical(each.samples)
        own_nw = sum(it.load_nw(final.forward.body, experiment.space.region) for it in typical)
        total_nw += own_nw * each.source.power_nw / np.sum(own_nw)
    return total_nw


def _typical(samples: Samples) -> Iterator[Emitter]:
    """Its parts at their median values, but with their mean powers and its mean position."""
    parts = samples.lobes or [samples]
    values = np.array([np.median(each.draws, axis=0) for each in parts])
    powers_nw = [np.exp(each.draws[:, POWER]).mean() for each in parts]
    values[:, POWER] = np.log(powers_nw)
    if samples.emitter.is_compact:
        centre_mm = np.average(values[:, CENTRE], axis=0, weights=powers_nw)
        values[:, CENTRE] += samples.draws[:, CENTRE].mean(axis=0) - centre_mm
    return (replace(it.emitter, values=own) for it, own in zip(parts, values, strict=True))


def targets(summary: Summary) -> tuple[TiltedEllipsoid, ...]:
    """Small ellipsoids that together probably contain all of every source that has an outline."""
    outlines_mm = [
        np.hstack(own_mm) + each.offsets_mm[:, None]
        for each in summary.estimates
        if (own_mm := [*_outlines_mm(each.samples)])
    ]
    return tuple(target(each, _MISSED_SHARE / len(outlines_mm)) for each in outlines_mm)


def _outlines_mm(samples: Samples) -> Iterator[Floats]:
    for each in samples, *samples.lobes:
        if (outline_mm := each.emitter.outlines_mm(each.draws)) is not None:
            yield outline_mm


def target(outlines_mm: Floats, missed_share: float) -> TiltedEllipsoid:
    """An ellipsoid that contains all but `missed_share` of the `outlines_mm` (D, Q, 3)."""
    marginal_mm = outlines_mm
    for _ in range(_TARGET_PASSES):
        # The draws that only just fit determine the shape that gives the least volume.
        points_mm = marginal_mm.reshape(-1, 3)
        variances, rotation = np.linalg.eigh(np.cov(points_mm.T))
        shape = TiltedEllipsoid(points_mm.mean(axis=0), rotation * np.sqrt(variances) @ rotation.T)
        reaches = shape.radii(outlines_mm).max(axis=1)
        low, reach = np.quantile(reaches, [0.7, 1 - missed_share])
        marginal_mm = outlines_mm[(low <= reaches) & (reaches <= reach)]
    return TiltedEllipsoid(shape.centre_mm, reach * shape.axes_mm)


def total_power_sd_nw(final: Iteration, summary: Summary) -> float | None:
    """That of all the listed sources together, whose errors are correlated as in the fit."""
    if not summary.estimates:
        return None
    best, share = final.best, final.experiment.problem.uncertainty.calibration_share
    powers_nw = np.array([each.power_nw for each in summary.sources])
    sds_nw = np.array([each.power_sd_nw for each in summary.sources])
    slopes = np.array([best.power_slopes(it.samples.emitter) for it in summary.estimates])
    covariance = slopes @ best.covariance @ slopes.T + share**2
    # A source's own standard deviation also allows for what Laplace's approximation leaves out.
    covariance_nw2 = covariance * np.outer(powers_nw, powers_nw)
    fitted_nw = np.sqrt(covariance_nw2.diagonal())
    excess_nw2 = np.sum((sds_nw**2 - fitted_nw**2).clip(0))
    return math.sqrt(covariance_nw2.sum() + excess_nw2)


def joint_posterior(final: Iteration) -> tuple[Floats, Floats]:
    """The mean and covariance of the sources' values, followed by the nuisances."""
    best, gain = final.best, final.likelihood.nuisance_gain.astype(float)
    mean = np.concatenate([*(each.values for each in best.emitters), gain @ best.residual])
    # A change of the sources changes the residual, and with it the nuisances' best values.
    by_sources = np.vstack([np.eye(len(best.jacobian)), -gain @ best.jacobian.T])
    covariance, nuisances = by_sources @ best.covariance @ by_sources.T, np.s_[len(best.jacobian) :]
    covariance[nuisances, nuisances] += np.eye(len(gain)) - gain @ gain.T
    return mean, covariance


def power_change_per_nm(final: Iteration) -> float | None:
    """How ln of the total power would change if the spectrum were known to be 1 nm redder."""
    best, effects, sd_nm = (
        final.best,
        final.likelihood.effects,
        final.experiment.spectrum_shift_sd_nm,
    )
    if not (best.emitters and effects[SPECTRUM_SHIFT].any()):
        return None
    shift = len(best.jacobian) + [*effects].index(SPECTRUM_SHIFT)
    with_shift = joint_posterior(final)[1][shift]
    slopes = (
        with_shift[[span.start + POWER for span in spans_of(best.emitters)]] / with_shift[shift]
    )
    return float(np.average(slopes, weights=[each.power_nw for each in best.emitters]) / sd_nm)


def optics_factors(final: Iteration) -> tuple[OpticsFactors | None, Mapping[str, OpticsFactors]]:
    """The fitted factors on the optics: their sensitivity-weighted means, and each tissue's."""
    prior, effects = final.experiment.optics, final.likelihood.effects
    if not (names := [each.name for each in prior.variates]):
        return None, {}
    mean, covariance = np.zeros(len(names)), np.eye(len(names))
    weights = np.full((2, len(prior.names)), 1e-300)
    if final.best.emitters:
        rows = len(final.best.jacobian) + np.array([[*effects].index(name) for name in names])
        joint = joint_posterior(final)
        mean, covariance = joint[0][rows], joint[1][np.ix_(rows, rows)]
        for name in names:
            if name.number is not None and name.quantity in _COEFFICIENTS:
                strength = abs(effects[name]) @ final.best.light
                weights[_COEFFICIENTS.index(name.quantity), name.number] += strength
    # Each tissue's coefficients, averaged over the wavelengths: (2, variates, tissues).
    slopes = np.array([prior.slopes(what).mean(axis=1) for what in _COEFFICIENTS])

    def factors(coefficients: Floats) -> OpticsFactors:
        values = np.exp(coefficients @ mean)
        sds = np.sqrt(np.vecdot(coefficients @ covariance, coefficients).clip(0))
        return OpticsFactors(*values.tolist(), *(values * sds).tolist())

    overall = factors(np.vecdot(slopes, (weights / weights.sum(axis=1, keepdims=True))[:, None]))
    tissues = [{SKIN: "skin layer", TUMOUR: "focal sources"}.get(it, it) for it in prior.names]
    return overall, {name: factors(slopes[:, :, i]) for i, name in enumerate(tissues)}
