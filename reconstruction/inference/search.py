"""Find how many sources there are, and of which kind, by climbing the evidence."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from reconstruction.inference.emitters import Emitters, Focal, Organ, focal_of
from reconstruction.inference.fitting import Fit, Fitter
from reconstruction.types import Floats

MOST_SOURCES = 6
_SCOUTING_STEPS = 5
_WITHIN_REACH = 15.0  # a scout this far behind the best, in cost, may yet overtake it
_LEADERS = 2
_APART_MM = 3.0
_PLAIN_ERROR_SHARE = 0.1
_LEAST_GAIN = 6.0  # in χ², to first order, for a new source to be worth trying
_SPLIT_MM = 1.8


@dataclass(frozen=True, eq=False)
class Search:
    """If the subject `surely_glows`, no explanation is without a source.

    In faint light, the linearised errors of a source's own light could pass for all of that light.
    """

    fitter: Fitter
    surely_glows: bool = False

    def climb(self, emitters: Emitters, *, is_thorough: bool = True) -> list[Fit]:
        """The best fit first, and then the other explanations that were tried.

        Sources are added and, if `is_thorough`, also removed, split and exchanged.
        """
        best = self.fitter.refine(emitters)
        tried = [best]
        for _ in range(3 * MOST_SOURCES):
            starts = list(self._added(best))
            if is_thorough:
                starts += [*self._split(best), *self._removed(best)]
            scouts = [
                self.fitter.refine(start, _SCOUTING_STEPS, bar=best.cost + _WITHIN_REACH)
                for start in starts
            ]
            scouts.sort(key=lambda fit: fit.cost)
            bar = min([best.cost, *(each.cost for each in scouts)]) + _WITHIN_REACH
            fits = [self.fitter.refine(each) for each in scouts[:_LEADERS] if each.cost < bar]
            tried += [*fits, *scouts[len(fits) :]]
            leader = min(fits, key=lambda fit: fit.cost, default=best)
            if leader.cost > best.cost - 1:
                break
            best = leader
        return [best, *sorted((it for it in tried if it is not best), key=lambda fit: fit.cost)]

    def unseen_sd_nw(self, fit: Fit) -> Floats:
        """(labels,): the power of an even glow in each tissue that would change χ² by 1.

        It is 0 for an organ that glows in `fit`.
        """
        tissues = np.arange(len(self.fitter.responses.organs))
        sds_nw = self._light[1] / np.sqrt(self._overlaps(fit)[1])
        return np.asarray(sds_nw[tissues] * ~np.isin(tissues, fit.kinds))

    def _added(self, fit: Fit, *, may_be_focal: bool = True) -> Iterator[Emitters]:
        """One more organ or focal source, where it would help most to first order.

        The likelihood finds what is subtle. What is gross, it would take for an error of scale.
        """
        if len(fit.emitters) >= MOST_SOURCES:
            return
        room, count = self.fitter.room, len(self.fitter.responses.organs)
        places_mm = room.body.mesh.nodes_mm[room.starts]
        is_open = np.r_[np.isin(range(count), room.organs), np.full(len(places_mm), may_be_focal)]
        is_open[[each for each in fit.kinds if each >= 0]] = False
        for overlaps, sizes in self._plain_overlaps(fit), self._overlaps(fit):
            gains, powers_nw = (
                is_open * overlaps.clip(0) ** 2 / sizes,
                self._light[1] * overlaps / sizes,
            )
            if gains[i := int(gains[:count].argmax())] > _LEAST_GAIN:
                is_open[i] = False
                yield *fit.emitters, Organ.of(i, powers_nw[i])
            if gains[count + (i := int(gains[count:].argmax()))] > _LEAST_GAIN:
                is_open[count:] &= np.linalg.norm(places_mm - places_mm[i], axis=1) > _APART_MM
                yield *fit.emitters, Focal.at(places_mm[i], powers_nw[count + i])

    def _split(self, fit: Fit) -> Iterator[Emitters]:
        for whole in focal_of(fit.emitters) if len(fit.emitters) < MOST_SOURCES else ():
            longest = np.linalg.eigh(whole.ellipsoid.axes_mm)[1][:, -1]
            ends_mm = (whole.centre_mm + side * _SPLIT_MM * longest for side in (-1, 1))
            halves = (
                Focal.at(self.fitter.room.nearest_mm(it), whole.power_nw / 2) for it in ends_mm
            )
            yield *(each for each in fit.emitters if each is not whole), *halves

    def _removed(self, fit: Fit) -> Iterator[Emitters]:
        """Each source in turn: left out, or exchanged for one of the other kind."""
        for gone in fit.emitters:
            others = tuple(each for each in fit.emitters if each is not gone)
            if others or not self.surely_glows:
                yield others
            is_focal = isinstance(gone, Focal)
            for start in self._added(self.fitter.at(others), may_be_focal=not is_focal):
                if is_focal or getattr(start[-1], "tissue", None) != getattr(gone, "tissue", None):
                    yield start

    def _overlaps(self, fit: Fit) -> tuple[Floats, Floats]:
        """Of each candidate with the residual, and with itself, while `fit`'s sources give way."""
        likelihood, candidates = self.fitter.likelihood, self._whitened
        measured = likelihood.readings.exitance_nw_per_mm2
        # Light adds up on a linear scale, so a large excess counts as such.
        excess = (measured - fit.light) * likelihood.slope(measured)
        bent = np.arcsinh(measured / likelihood.knee) - np.arcsinh(fit.light / likelihood.knee)
        residual = fit.residual + likelihood.whitened((excess - bent) * (excess > 0))
        yielding = np.linalg.solve(np.linalg.cholesky(fit.precision), fit.jacobian)
        residual = residual - (yielding @ residual) @ yielding
        products = candidates @ np.vstack([residual, yielding]).T.astype(np.float32)
        sizes = np.vecdot(candidates, candidates)
        novelty = sizes - np.vecdot(products[:, 1:], products[:, 1:])
        # The floor keeps rounding from favouring candidates that add nothing new.
        return products[:, 0].astype(float), (abs(novelty) + 1e-3 * sizes + 1e-30).astype(float)

    def _plain_overlaps(self, fit: Fit) -> tuple[Floats, Floats]:
        """The same, were the errors independent and like shot noise, and nothing gave way."""
        likelihood, (light, _) = self.fitter.likelihood, self._light
        readings = likelihood.readings
        measured, slope = (
            readings.exitance_nw_per_mm2,
            likelihood.slope(readings.exitance_nw_per_mm2),
        )
        model_variance = _PLAIN_ERROR_SHARE**2 * readings.peaks(measured) * measured.clip(0)
        weights = (1 / (readings.variance + model_variance) / slope**2).astype(np.float32)
        overlaps = light @ (weights * ((measured - fit.light) * slope).astype(np.float32))
        return overlaps.astype(float), (np.square(light) @ weights).astype(float) + 1e-30

    @cached_property
    def _whitened(self) -> Floats:
        return self.fitter.likelihood.whitened(self._light[0])

    @cached_property
    def _light(self) -> tuple[Floats, Floats]:
        """(K, M) on the likelihood's scale: of every tissue and start, at the powers (K,) in nW."""
        responses, likelihood, room = (
            self.fitter.responses,
            self.fitter.likelihood,
            self.fitter.room,
        )
        organs = responses.organs * responses.correction
        slope = likelihood.slope(likelihood.readings.exitance_nw_per_mm2)
        light = np.vstack([organs, responses.at_nodes(room.starts)], dtype=np.float32)
        light *= (slope / slope.max()).astype(np.float32)
        peaks = light.max(axis=1, keepdims=True) + 1e-30
        return light / peaks, 1 / (peaks[:, 0].astype(float) * slope.max())
