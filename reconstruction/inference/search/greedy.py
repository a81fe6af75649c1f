"""Choose the number and kinds of the sources, by a greedy search on the evidence."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from reconstruction.inference.adjustments import Alternative, listed
from reconstruction.inference.experiment.responses import Responses
from reconstruction.inference.likelihood.marginal import Likelihood
from reconstruction.inference.search.fitting import Fit, Fitter
from reconstruction.inference.sources import KINDS
from reconstruction.inference.sources.emitter import Emitter, Emitters
from reconstruction.parallel import parallel_map
from reconstruction.types import Floats

_TRIAL_STEPS = 5
_COST_MARGIN = 15.0  # a trial fit that costs this much more than the best may still overtake it
_REFINED_TRIALS = 2
_DIAGONAL_ERROR_SHARE = 0.1
_MIN_GAIN = 6.0  # in χ², to first order, for a new source to be worth trying
_ELSEWHERE_MM = 1.0
_CANDIDATES_AT_ONCE = 256
_MOST_TUMOURS = 3  # that are tried in the place of one spread source


class Candidates:
    """Ranks K possible new sources, from the readings (K, M) of 1 nW in each.

    They are scaled to `powers_nw` (K,), at which their light suits single precision.
    """

    def __init__(self, readings: Floats, likelihood: Likelihood) -> None:
        self._likelihood, self._measured = likelihood, likelihood.readings.exitance_nw_per_mm2
        self._slope = slope = likelihood.slope(self._measured)
        scale = (slope / slope.max()).astype(np.float32)
        self._light, self._whitened = np.empty((2, *readings.shape), np.float32)

        def fill(start: int) -> Floats:
            rows = np.s_[start : start + _CANDIDATES_AT_ONCE]
            light = np.multiply(readings[rows], scale, out=self._light[rows])
            light /= (peaks := light.max(axis=1, keepdims=True) + 1e-30)
            self._whitened[rows] = likelihood.whitened(light)
            return np.asarray(peaks[:, 0], float)

        peaks = np.concatenate(parallel_map(fill, range(0, len(readings), _CANDIDATES_AT_ONCE)))
        self._sizes = np.vecdot(self._whitened, self._whitened)
        self.powers_nw = 1 / (peaks * slope.max())

    def correlations(self, fit: Fit) -> tuple[Floats, Floats]:
        """Each one's inner product with the whitened residual, and its squared norm.

        Both leave out the directions that the sources of `fit` can absorb.
        """
        knee = self._likelihood.knee
        # Sources add linearly, so a large excess of light is not compressed by the asinh.
        excess = (self._measured - fit.light) * self._slope
        compressed = np.arcsinh(self._measured / knee) - np.arcsinh(fit.light / knee)
        residual = fit.residual + self._likelihood.whitened((excess - compressed) * (excess > 0))
        basis = fit.absorbed
        residual = residual - (basis @ residual) @ basis
        products = self._whitened @ np.vstack([residual, basis]).T.astype(np.float32)
        sizes = self._sizes
        # The floor keeps rounding from favouring candidates that add nothing new.
        norms = abs(sizes - np.vecdot(products[:, 1:], products[:, 1:])) + 1e-3 * sizes + 1e-30
        return products[:, 0].astype(float), norms.astype(float)

    def diagonal_correlations(self, fit: Fit) -> tuple[Floats, Floats]:
        """The same for independent errors like shot noise, with the sources of `fit` held fixed."""
        readings, measured, slope = self._likelihood.readings, self._measured, self._slope
        model_variance = _DIAGONAL_ERROR_SHARE**2 * readings.peaks(measured) * measured.clip(0)
        weights = (1 / (readings.variance + model_variance) / slope**2).astype(np.float32)
        correlations = self._light @ (weights * ((measured - fit.light) * slope).astype(np.float32))
        return correlations.astype(float), (np.square(self._light) @ weights).astype(float) + 1e-30


@dataclass(frozen=True, eq=False)
class Search:
    """A search over sets of sources. If `has_signal`, the empty set is excluded.

    Otherwise, in faint light, the linearised errors of a source's own light could explain all of
    that light away.
    """

    fitter: Fitter
    has_signal: bool = False
    _exchanged: set[tuple[str, int | None]] = field(default_factory=set)

    def maximise_evidence(self, emitters: Emitters, *, is_thorough: bool = True) -> list[Fit]:
        """Return the best fit, followed by the others that were tried, in order of cost.

        Sources are added and, if `is_thorough`, also replaced, removed and exchanged.
        """
        best = self.fitter.refine(emitters)
        tried = [best]
        for _ in range(3 * self.fitter.experiment.priors.max_sources):
            starts = [(*best.emitters, new) for new in self._additions(best)]
            # Parts that join a source are the cheapest moves, and there can be many in a row.
            fits = self._tried([it for each in starts for it in _joined(each, each[-1])], best)
            if min((each.cost for each in fits), default=math.inf) > best.cost - _COST_MARGIN:
                if is_thorough:
                    starts += [*self._replaced(best), *self._removed(best)]
                fits += self._tried(starts, best)
            tried += fits
            winner = min(fits, key=lambda fit: fit.cost, default=best)
            if winner.cost > best.cost - 1:
                break
            best = winner
        return [best, *sorted((it for it in tried if it is not best), key=lambda fit: fit.cost)]

    def _tried(self, starts: Sequence[Emitters], best: Fit) -> list[Fit]:
        """A few steps from each start, and a full fit of those that then promise most."""
        trials = parallel_map(
            lambda it: self.fitter.refine(it, _TRIAL_STEPS, cost_limit=best.cost + _COST_MARGIN),
            [it for it in starts if len(it) <= self.fitter.experiment.priors.max_sources],
        )
        trials = sorted((it for it in trials if self._is_upheld(it, best)), key=lambda it: it.cost)
        cost_limit = min([best.cost, *(each.cost for each in trials)]) + _COST_MARGIN
        promising = [it for it in trials[:_REFINED_TRIALS] if it.cost < cost_limit]
        fits = parallel_map(self.fitter.refine, promising)
        return [*fits, *trials[len(fits) :]]

    def _is_upheld(self, trial: Fit, best: Fit) -> bool:
        """Whether a `trial` that drops a source of `best` is also competitive on its own terms.

        The errors are in proportion to the expected light. Those of a faint source can so stand in
        for that source, which one iteration would then drop, and the next would find again.
        """
        is_competitive = trial.cost < best.cost + _COST_MARGIN
        if not (is_competitive and trial.emitters and best.kinds - trial.kinds):
            return True
        own = Fitter(self.fitter.responses, replace(self.fitter.likelihood, expected=trial.light))
        costs = [own.refine(each.emitters, _TRIAL_STEPS).cost for each in (trial, best)]
        return costs[0] < costs[1] + _COST_MARGIN

    def _additions(self, fit: Fit) -> Iterator[Emitter]:
        """The new sources of each kind that would lower chi-squared most, to first order.

        Candidates are ranked twice. The full likelihood finds subtle sources, but would take a
        gross excess of light for an error of scale, which independent errors do not.
        """
        experiment, (candidates, spans) = self.fitter.experiment, self._candidates
        tried = dict.fromkeys(spans, Emitters())
        for correlations, sizes in (
            candidates.diagonal_correlations(fit),
            candidates.correlations(fit),
        ):
            gains = correlations.clip(0) ** 2 / sizes
            powers_nw = candidates.powers_nw * correlations / sizes
            for kind, span in spans.items():
                own = gains[span] * kind.available(experiment, fit.emitters, tried[kind])
                if own.size and own[i := int(own.argmax())] > _MIN_GAIN:
                    yield (new := kind.start(experiment, i, powers_nw[span][i]))
                    tried[kind] += (new,)

    def _replaced(self, fit: Fit) -> Iterator[Emitters]:
        for whole in fit.emitters:
            for parts in whole.replacements(self.fitter.experiment.space):
                yield *(each for each in fit.emitters if each is not whole), *parts
            yield from _joined(fit.emitters, whole)
        for kind in KINDS:
            yield from kind.mergers(self.fitter.experiment, fit.emitters)

    def _removed(self, fit: Fit) -> Iterator[Emitters]:
        """Each source in turn: left out, or exchanged for one of another kind or tissue."""
        for removed in fit.emitters:
            others = tuple(each for each in fit.emitters if each is not removed)
            if others or not self.has_signal:
                yield others
            if removed.identity in self._exchanged:
                continue
            without = self.fitter.at(others)
            if not removed.is_compact:  # these trials are slow, and would end as they did before
                self._exchanged.add(removed.identity)
                yield from self._with_tumours(without)
            for new in self._additions(without):
                if new.identity != removed.identity:
                    yield *others, new

    def _with_tumours(self, fit: Fit) -> Iterator[Emitters]:
        """The sets with two or more further compact sources.

        One spread source explains two tumours far better than one tumour does, so a search that
        adds a source at a time would never reach the pair.
        """
        for count in range(1, _MOST_TUMOURS + 1):
            if not (new := next((it for it in self._additions(fit) if it.is_compact), None)):
                return
            fit = self.fitter.refine((*fit.emitters, new), _TRIAL_STEPS)
            if count > 1:
                yield fit.emitters

    @cached_property
    def _candidates(self) -> tuple[Candidates, dict[type[Emitter], slice]]:
        """Those of all the kinds together, and the span of each kind among them."""
        blocks = [kind.candidates(self.fitter.responses) for kind in KINDS]
        ends = pairwise(np.cumsum([0, *map(len, blocks)]).tolist())
        spans = {kind: slice(*pair) for kind, pair in zip(KINDS, ends, strict=True)}
        return Candidates(np.vstack(blocks, dtype=np.float32), self.fitter.likelihood), spans


def _joined(emitters: Emitters, part: Emitter) -> Iterator[Emitters]:
    """The sets in which one of the other sources has taken in that `part`."""
    others = tuple(each for each in emitters if each is not part)
    for host in others:
        if whole := host.joined(part):
            yield tuple(whole if each is host else each for each in others)


def alternatives_of(fits: Sequence[Fit], responses: Responses) -> list[Alternative]:
    """The `fits` that differ materially from the first and from each other, most probable first."""
    least = responses.experiment.priors.min_alternative_probability
    distinct = {fits[0]: listed(fits[0].lesions, responses)}
    for fit in (each for each in fits[1:] if each.cost < fits[0].cost + 2 * _COST_MARGIN):
        own = listed(fit.lesions, responses)
        if not any(_are_alike(own, each) for each in distinct.values()):
            distinct[fit] = own
    odds = np.exp(np.minimum(fits[0].cost - np.array([fit.cost for fit in distinct]), 0) / 2)
    pairs = [*zip(distinct.values(), (odds / odds.sum()).tolist(), strict=True)][1:]
    return [Alternative(lesions, share) for lesions, share in pairs if share >= least]


def _are_alike(first: Emitters, second: Emitters) -> bool:
    kinds = [Counter(each.identity for each in lesions) for lesions in (first, second)]
    return kinds[0] == kinds[1] and all(min(map(it.gap_mm, second)) < _ELSEWHERE_MM for it in first)
