"""The posterior as users hold it, and the readings that it predicts."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from reconstruction.inference.experiment.readings import PATCHES, patches_of, pool
from reconstruction.inference.experiment.setting import Experiment
from reconstruction.inference.forward.model import ForwardModel
from reconstruction.inference.likelihood.marginal import error_covariances
from reconstruction.inference.likelihood.terms import full_terms
from reconstruction.inference.priors.constants import Priors
from reconstruction.inference.priors.names import ANATOMY, CALIBRATION, MODEL, SPECTRUM, Name
from reconstruction.inference.priors.optics import TUMOUR
from reconstruction.inference.search.iterations import Iteration, variates_at
from reconstruction.inference.sources.compact import CENTRE
from reconstruction.inference.sources.emitter import POWER, Emitters, tumours_of
from reconstruction.inference.summary.estimates import Estimate, Summary, joint_posterior
from reconstruction.measurement import SurfaceLight
from reconstruction.optics.library_optics import require_library_wavelengths
from reconstruction.optics.shares import require_shares
from reconstruction.parallel import blas_threads
from reconstruction.problem import Problem
from reconstruction.screening import on_surface
from reconstruction.types import Floats, ReconstructionError

_SAME_SOURCE_MM = 2.0


@dataclass(frozen=True, eq=False)
class PredictedReadings:
    """K readings that were not taken, as `Posterior.predict` describes them."""

    points_mm: Floats
    exitance_nw_per_mm2: Floats
    log_covariance: Floats
    pooling: sparse.csr_array


@dataclass(frozen=True, eq=False)
class Posterior:
    """What the default method concludes, as `Reconstruction.posterior` holds it.

    Attributes
    ----------
    names
        The K unknowns. Look them up by name. The sources' parameters are such as
        `"source 1: ln_power_nw"` and `"source 1: x_mm"`, numbered as the sources are listed. The
        nuisance parameters, such as `"absorption of liver"`, are in standard deviations of their
        priors.
    mean
        Their most probable values (K,).
    covariance
        Their joint covariance (K, K) in Laplace's approximation, for the most probable set of
        sources. It leaves out `Uncertainty.calibration_share`.
    samples
        For each listed source, 2,000 samples of each parameter by its name, such as `"x_mm"`. The
        reported figures come from these. Unlike `covariance`, they allow for a size that is far
        from Gaussian, other sets of sources, and the errors of the pose and the calibration.
        Different sources' samples are not paired.
    priors
        The priors from which it was inferred.
    """

    names: tuple[str, ...] = field(repr=False)
    mean: Floats = field(repr=False)
    covariance: Floats = field(repr=False)
    samples: tuple[Mapping[str, Floats], ...] = field(repr=False)
    priors: Priors = field(repr=False)
    _problem: Problem = field(repr=False)
    _emitters: Emitters = field(repr=False)
    _nuisances: tuple[Name, ...] = field(repr=False)
    _nuisance_values: Floats = field(repr=False)  # those that go with `_emitters`
    _error_scales: Floats = field(repr=False)
    _noise_variance: float = field(repr=False)

    def own_power_sds(self) -> tuple[float, ...]:
        """Find the part of each power's error that another scan of the animal would not share.

        The tissues' optics, the spectrum and the calibration are the same on every day, so their
        errors mostly cancel in a ratio between days.

        Returns
        -------
        tuple of float
            For each listed source, the standard deviation of its power's logarithm if those were
            known, in Laplace's approximation.
        """
        first = len(self.mean) - len(self._nuisances)
        shared = [first + i for i, name in enumerate(self._nuisances) if _is_lasting(name)]
        across = self.covariance[:, shared]
        covariance = self.covariance - across @ np.linalg.pinv(across[shared]) @ across.T
        sds = []
        for number in range(1, len(self.samples) + 1):
            is_power = [re.match(rf"source {number}\b.*: ln_power_nw$", it) for it in self.names]
            powers_nw = np.exp(self.mean[rows := np.flatnonzero([*map(bool, is_power)])])
            variance = powers_nw @ covariance[np.ix_(rows, rows)] @ powers_nw / powers_nw.sum() ** 2
            sds.append(float(np.sqrt(max(variance, 0))))
        return tuple(sds)

    def predict(
        self, band: str, points_mm: ArrayLike, share: float | None = None
    ) -> PredictedReadings:
        """Predict the readings of a view and a band, whether or not they were measured.

        This solves the light model again. The prediction is for the most probable set of sources,
        each at its mean volume, so it does not allow for one that no view has shown yet.

        Parameters
        ----------
        band
            Any band for which the optics have coefficients.
        points_mm
            At least 20 points (P, 3) on the surface: those that the view sees.
        share
            The fraction of a source's power in the band. It is needed if that was not measured.

        Returns
        -------
        PredictedReadings
            The points are pooled into at most 200 readings, with the centres `points_mm` (K, 3) and
            the `exitance_nw_per_mm2` (K,). `log_covariance` (K, K) is the covariance of their
            logarithms, from the posterior and the light model's error but not the camera's noise.
            The matrix `pooling` (K, P) turns light measured at the points into the same readings.

        Raises
        ------
        ReconstructionError
            If there is no source, the band has no optics or share, or a point is off the surface.
        """
        if not self._emitters:
            raise ReconstructionError("No source was found, so there is no light to predict.")
        with blas_threads(1):
            experiment, count = self._unmeasured(band, np.array(points_mm, float, ndmin=2), share)
            light, covariance = self._light(experiment)
        pooling = experiment.readings.means[band][:count, : np.shape(points_mm)[0]]
        centres_mm = experiment.readings.centres_mm[:count]
        return PredictedReadings(centres_mm, light[:count], covariance[:count, :count], pooling)

    def _unmeasured(
        self, band: str, points_mm: Floats, share: float | None
    ) -> tuple[Experiment, int]:
        """An experiment with the view's readings, and their number.

        Readings of the whole surface follow, since the model's error is relative to a band's total.
        """
        problem, surface = self._problem, self._problem.mesh.surface
        if (share := problem.spectrum.get(band) if share is None else share) is None:
            raise ReconstructionError(f"Band {band} was not measured, so give its share.")
        require_shares({band: share})
        problem.optics.require(problem.mesh.labels, [band])
        require_library_wavelengths(problem.optics, problem.mesh.labels, [band])

        def dark(at_mm: Floats) -> dict[str, SurfaceLight]:
            noise = np.full(len(at_mm), self._noise_variance)
            return {band: SurfaceLight(at_mm, np.zeros(len(at_mm)), noise)}

        if on_surface(band, dark(points_mm)[band], surface)[1]:
            raise ReconstructionError("Some points are not on the surface. Leave them out.")
        own, rest = (patches_of(dark(it), PATCHES)[band] for it in (points_mm, surface.centres_mm))
        light, count = dark(np.vstack([points_mm, surface.centres_mm])), int(own.max()) + 1
        problem = replace(problem, spectrum={band: share}, measurement=light)
        readings = pool(light, {band: np.r_[own, count + rest]}, stray_share=0)
        return replace(Experiment.of(problem, self.priors), readings=readings), count

    def _light(self, experiment: Experiment) -> tuple[Floats, Floats]:
        """The predicted readings (M,), and the covariance (M, M) of their logarithms."""
        emitters = self._emitters
        count = len(self.mean) - len(self._nuisances)
        # The anatomy's modes are chosen anew for each set of readings, so they keep their prior.
        rows = {name: count + i for i, name in enumerate(self._nuisances) if name.of != ANATOMY}
        means = {name: self._nuisance_values[row - count] for name, row in rows.items()}
        tumours = tumours_of(emitters) if experiment.optics.has_tumour_optics else []
        forward = ForwardModel(experiment, variates_at(experiment, means), tumours)
        terms = full_terms(forward, emitters, None)

        lights = [each.light(terms.responses) for each in terms.emitters]
        light = np.sum([each.readings for each in lights], axis=0) + 1e-300
        jacobian = np.zeros((len(self.mean), len(light)))
        jacobian[:count] = np.vstack([each.derivatives for each in lights]) / light
        white, smooth = error_covariances(terms.error, experiment.readings, light)
        covariance = self._error_scales[1] * np.diag(white) + self._error_scales[2] * smooth
        for each in (it for it in terms.nuisances if not it.is_additive):
            effect = each.effect_on(experiment.readings)
            if each.name in rows:
                jacobian[rows[each.name]] = effect
                light = light * np.exp((means[each.name] - each.applied) * effect)
            else:
                covariance += np.outer(effect, effect)
        return light, covariance + jacobian.T @ self.covariance @ jacobian


def _is_lasting(name: Name) -> bool:
    is_optical = name.quantity.startswith(("absorption", "oxygenation", "scattering"))
    return name.of in (SPECTRUM, CALIBRATION) or (is_optical and name.of != TUMOUR)


def posterior_of(final: Iteration, summary: Summary) -> Posterior:
    """It keeps none of the iteration's large matrices."""
    experiment, nuisances = final.experiment, _renumbered(final)
    ranked = [*(each.samples.emitter for each in summary.estimates), *summary.stray_spots]
    owners = {
        part: f"source {number}" + f", lobe {lobe}" * (part is not each)
        for number, each in enumerate(ranked, start=1)
        for lobe, part in enumerate(each.parts, start=1)
    }
    sources = [owners[each] for each in final.best.emitters]
    pairs = zip(sources, final.best.emitters, strict=True)
    names = [f"{source}: {parameter}" for source, each in pairs for parameter in each.max_steps]
    phrases = [str(name) for name in nuisances]
    for name, phrase in zip(nuisances, phrases, strict=True):
        if name.of == MODEL and name.number is not None:
            owner = sources[name.number] if name.number >= 0 else f"dropped source {-name.number}"
            phrase = f"{owner}: the model's error in {name.quantity}"
        elif phrases.count(phrase) > 1:
            phrase = f"{phrase} ({name.number})"
        names.append(phrase)
    share = experiment.problem.uncertainty.calibration_share
    # A tumour's optics were linearised about its mean size, and the mode's can be far larger.
    typical = final.typical
    return Posterior(
        tuple(names),
        *joint_posterior(final),
        tuple(_named_samples(each, share) for each in summary.estimates),
        experiment.priors,
        experiment.problem,
        tuple(each.linearised(None) for each in typical.emitters),
        nuisances,
        final.likelihood.nuisance_gain.astype(float) @ typical.residual,
        final.likelihood.scales,
        float(np.median(experiment.readings.variance)),
    )


def _renumbered(final: Iteration) -> tuple[Name, ...]:
    """The nuisances' names, with those of a source numbered by its place in the best fit.

    They were made for the sources with which the iteration began. A dropped one's is negative.
    """
    unmatched, numbers = dict(enumerate(final.best.emitters)), {}
    for old, began in enumerate(final.terms.emitters):
        near = (new for new, each in unmatched.items() if each.is_near(began, _SAME_SOURCE_MM))
        numbers[old] = next(near, -1 - old)
        unmatched.pop(numbers[old], None)
    return tuple(
        it._replace(number=numbers[it.number]) if it.of == MODEL and it.number is not None else it
        for it in final.likelihood.effects
    )


def _named_samples(estimate: Estimate, calibration_share: float) -> dict[str, Floats]:
    emitter, draws = estimate.samples.emitter, estimate.samples.draws.copy()
    variance = np.log1p(calibration_share**2)
    draws[:, POWER] += np.random.default_rng(1).normal(-variance / 2, variance**0.5, len(draws))
    if emitter.is_compact:
        draws[:, CENTRE] += estimate.offsets_mm
    return dict(zip(emitter.max_steps, draws.T, strict=True))
