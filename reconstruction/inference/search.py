"""Choose the number and kinds of the sources, by a greedy search on the evidence."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from reconstruction.inference.emitters import Emitters, Focal, Organ, focal_of
from reconstruction.inference.fitting import Fit, Fitter
from reconstruction.types import Floats

MAX_SOURCES = 6
_TRIAL_STEPS = 5
_COST_MARGIN = 15.0  # a trial fit that costs this much more than the best may still overtake it
_REFINED_TRIALS = 2
_APART_MM = 3.0
_DIAGONAL_ERROR_SHARE = 0.1
_MIN_GAIN = 6.0  # in χ², to first order, for a new source to be worth trying
_SPLIT_MM = 1.8


@dataclass(frozen=True, eq=False)
class Search:
    """A search over sets of sources. If `has_signal`, the empty set is excluded.

    Otherwise, in faint light, the linearised errors of a source's own light could explain all of
    that light away.
    """

    fitter: Fitter
    has_signal: bool = False

    def maximise_evidence(self, emitters: Emitters, *, is_thorough: bool = True) -> list[Fit]:
        """Return the best fit, followed by the others that were tried, in order of cost.

        Sources are added and, if `is_thorough`, also removed, split and exchanged.
        """
        best = self.fitter.refine(emitters)
        tried = [best]
        for _ in range(3 * MAX_SOURCES):
            starts = list(self._added(best))
            if is_thorough:
                starts += [*self._split(best), *self._removed(best)]
            trials = [
                self.fitter.refine(start, _TRIAL_STEPS, cost_limit=best.cost + _COST_MARGIN)
                for start in starts
            ]
            trials.sort(key=lambda fit: fit.cost)
            cost_limit = min([best.cost, *(each.cost for each in trials)]) + _COST_MARGIN
            fits = [
                self.fitter.refine(each)
                for each in trials[:_REFINED_TRIALS]
                if each.cost < cost_limit
            ]
            tried += [*fits, *trials[len(fits) :]]
            winner = min(fits, key=lambda fit: fit.cost, default=best)
            if winner.cost > best.cost - 1:
                break
            best = winner
        return [best, *sorted((it for it in tried if it is not best), key=lambda fit: fit.cost)]

    def undetected_sd_nw(self, fit: Fit) -> Floats:
        """(labels,): the power of an even glow in each tissue that would change χ² by 1.

        It is 0 for an organ that glows in `fit`.
        """
        tissues = np.arange(len(self.fitter.responses.organs))
        sds_nw = self._candidates[1] / np.sqrt(self._correlations(fit)[1])
        return np.asarray(sds_nw[tissues] * ~np.isin(tissues, fit.kinds))

    def _added(self, fit: Fit, *, may_be_focal: bool = True) -> Iterator[Emitters]:
        """Add one organ or focal source, where it would lower chi-squared most to first order.

        Candidates are ranked twice. The full likelihood finds subtle sources, but would take a
        gross excess of light for an error of scale, which independent errors do not.
        """
        if len(fit.emitters) >= MAX_SOURCES:
            return
        space, count = self.fitter.space, len(self.fitter.responses.organs)
        places_mm = space.body.mesh.nodes_mm[space.starts]
        is_open = np.r_[np.isin(range(count), space.organs), np.full(len(places_mm), may_be_focal)]
        is_open[[each for each in fit.kinds if each >= 0]] = False
        for correlations, sizes in self._diagonal_correlations(fit), self._correlations(fit):
            gains, powers_nw = (
                is_open * correlations.clip(0) ** 2 / sizes,
                self._candidates[1] * correlations / sizes,
            )
            if gains[i := int(gains[:count].argmax())] > _MIN_GAIN:
                is_open[i] = False
                yield *fit.emitters, Organ.of(i, powers_nw[i])
            if gains[count + (i := int(gains[count:].argmax()))] > _MIN_GAIN:
                is_open[count:] &= np.linalg.norm(places_mm - places_mm[i], axis=1) > _APART_MM
                yield *fit.emitters, Focal.at(places_mm[i], powers_nw[count + i])

    def _split(self, fit: Fit) -> Iterator[Emitters]:
        for whole in focal_of(fit.emitters) if len(fit.emitters) < MAX_SOURCES else ():
            longest = np.linalg.eigh(whole.ellipsoid.axes_mm)[1][:, -1]
            ends_mm = (whole.centre_mm + side * _SPLIT_MM * longest for side in (-1, 1))
            halves = (
                Focal.at(self.fitter.space.nearest_mm(it), whole.power_nw / 2) for it in ends_mm
            )
            yield *(each for each in fit.emitters if each is not whole), *halves

    def _removed(self, fit: Fit) -> Iterator[Emitters]:
        """Each source in turn: left out, or exchanged for one of the other kind."""
        for removed in fit.emitters:
            others = tuple(each for each in fit.emitters if each is not removed)
            if others or not self.has_signal:
                yield others
            is_focal = isinstance(removed, Focal)
            for start in self._added(self.fitter.at(others), may_be_focal=not is_focal):
                if is_focal or getattr(start[-1], "tissue", None) != getattr(
                    removed, "tissue", None
                ):
                    yield start

    def _correlations(self, fit: Fit) -> tuple[Floats, Floats]:
        """Each candidate's inner product with the whitened residual, and its squared norm.

        Both leave out the directions that the sources of `fit` can absorb.
        """
        likelihood, candidates = self.fitter.likelihood, self._whitened
        measured = likelihood.readings.exitance_nw_per_mm2
        # Sources add linearly, so a large excess of light is not compressed by the asinh.
        excess = (measured - fit.light) * likelihood.slope(measured)
        compressed = np.arcsinh(measured / likelihood.knee) - np.arcsinh(
            fit.light / likelihood.knee
        )
        residual = fit.residual + likelihood.whitened((excess - compressed) * (excess > 0))
        basis = np.linalg.solve(np.linalg.cholesky(fit.precision), fit.jacobian)
        residual = residual - (basis @ residual) @ basis
        products = candidates @ np.vstack([residual, basis]).T.astype(np.float32)
        sizes = np.vecdot(candidates, candidates)
        orthogonal_norms = sizes - np.vecdot(products[:, 1:], products[:, 1:])
        # The floor keeps rounding from favouring candidates that add nothing new.
        return products[:, 0].astype(float), (abs(orthogonal_norms) + 1e-3 * sizes + 1e-30).astype(
            float
        )

    def _diagonal_correlations(self, fit: Fit) -> tuple[Floats, Floats]:
        """The same for independent errors like shot noise, with the sources of `fit` held fixed."""
        likelihood, (light, _) = self.fitter.likelihood, self._candidates
        readings = likelihood.readings
        measured, slope = (
            readings.exitance_nw_per_mm2,
            likelihood.slope(readings.exitance_nw_per_mm2),
        )
        model_variance = _DIAGONAL_ERROR_SHARE**2 * readings.peaks(measured) * measured.clip(0)
        weights = (1 / (readings.variance + model_variance) / slope**2).astype(np.float32)
        correlations = light @ (weights * ((measured - fit.light) * slope).astype(np.float32))
        return correlations.astype(float), (np.square(light) @ weights).astype(float) + 1e-30

    @cached_property
    def _whitened(self) -> Floats:
        return self.fitter.likelihood.whitened(self._candidates[0])

    @cached_property
    def _candidates(self) -> tuple[Floats, Floats]:
        """Scaled readings (K, M) of every tissue and starting node, at the powers (K,) in nW."""
        responses, likelihood, space = (
            self.fitter.responses,
            self.fitter.likelihood,
            self.fitter.space,
        )
        organs = responses.organs * responses.correction
        slope = likelihood.slope(likelihood.readings.exitance_nw_per_mm2)
        light = np.vstack([organs, responses.at_nodes(space.starts)], dtype=np.float32)
        light *= (slope / slope.max()).astype(np.float32)
        peaks = light.max(axis=1, keepdims=True) + 1e-30
        return light / peaks, 1 / (peaks[:, 0].astype(float) * slope.max())
