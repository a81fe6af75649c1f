"""The live estimate: update the sources with one quick iteration as each frame arrives.

An iteration starts from the last one's sources and optics. It skips the correction by the study's
own light model, and widens the error bars for that.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from reconstruction.inference.body import Body
from reconstruction.inference.diagnostics import unexplained_fraction
from reconstruction.inference.emitters import Emitters, Focal
from reconstruction.inference.forward import Experiment, ForwardModel
from reconstruction.inference.iterations import (
    Iteration,
    first_iteration,
    next_forward,
    surrogate_iteration,
)
from reconstruction.inference.optics_prior import optics_prior
from reconstruction.inference.readings import pool_readings
from reconstruction.inference.search_space import SearchSpace
from reconstruction.inference.sources import summarise_posterior
from reconstruction.light_models.system import FiniteElementModel
from reconstruction.parallel import blas_threads
from reconstruction.problem import Problem
from reconstruction.result import Source
from reconstruction.screening import POOR_FIT_SHARE
from reconstruction.types import Floats

_PATCHES = 100  # in each band; the run time grows with their number
_MIN_BRIGHT_READINGS = 3
# The uncorrected surrogate biases a source by about this much, which no residual shows.
_POWER_SD_SHARE, _POSITION_SD_MM = 0.25, 0.2


@dataclass(frozen=True)
class Tracked:
    sources: tuple[Source, ...]
    explains_the_light: bool


class Tracker:
    def __init__(self) -> None:
        self._space: SearchSpace | None = None
        self._last: ForwardModel | None = None
        self._emitters: Emitters = ()
        self._factored: dict[str, FiniteElementModel] = {}

    def get_ready(self) -> None:
        """Factorise the models in advance, which is about half of the next update's work."""
        if self._last and self._emitters and not self._factored:
            with blas_threads(1):
                self._factored = self._last.factor()

    def update(self, problem: Problem) -> Tracked:
        """Fit the measurement so far. A problem with another mesh starts a new subject."""
        with blas_threads(1):
            readings, prior = pool_readings(problem.measurement, _PATCHES), optics_prior(problem)
            if self._space is None or self._space.body.mesh is not problem.mesh:
                body = Body.of(problem.mesh, problem.optics.skin_mm * prior.is_in_vivo)
                self._space = SearchSpace(
                    body, problem.region.elements(problem.mesh, problem.optics)
                )
                self._last, self._emitters = None, ()
            done = self._iterate(
                Experiment(problem, self._space.body, readings, prior), self._space
            )
            self._last, fit, _ = next_forward(done)
            self._emitters, self._factored = fit.emitters, {}
            return Tracked(
                tuple(map(_with_surrogate_error, summarise_posterior(done).sources)),
                unexplained_fraction(done) <= POOR_FIT_SHARE,
            )

    def _iterate(self, experiment: Experiment, space: SearchSpace) -> Iteration:
        if not (self._last and self._emitters):
            first = first_iteration(experiment, space)
            if not (fit := first.best).emitters:
                return first
            return surrogate_iteration(
                first.forward, fit.emitters, fit.light, space, first.search.has_signal
            )
        variates = _carried_variates(self._last, experiment)
        forward = ForwardModel(experiment, variates, self._last.tumours, self._factored)
        # A perturbation holds derivatives of the previous readings, which no longer apply.
        emitters = tuple(
            replace(each, perturbation=None) if isinstance(each, Focal) else each
            for each in self._emitters
        )
        light = forward.responses.total(emitters)
        return surrogate_iteration(forward, emitters, light, space, _has_signal(experiment))


def _with_surrogate_error(source: Source) -> Source:
    position_sd_mm = np.hypot(source.position_sd_mm or (0, 0, 0), _POSITION_SD_MM)
    return replace(
        source,
        power_sd_nw=math.hypot(source.power_sd_nw or 0, _POWER_SD_SHARE * source.power_nw),
        position_sd_mm=tuple(position_sd_mm.tolist()),
        depth_sd_mm=math.hypot(source.depth_sd_mm or 0, _POSITION_SD_MM),
    )


def _carried_variates(last: ForwardModel, experiment: Experiment) -> Floats:
    """The previous values of the optics' variates, matched by name, as a new band adds some."""
    names = [(each.tissue, each.quantity) for each in last.experiment.prior.variates]
    values = dict(zip(names, last.variates, strict=True))
    return np.array([values.get((it.tissue, it.quantity), 0.0) for it in experiment.prior.variates])


def _has_signal(experiment: Experiment) -> bool:
    readings = experiment.readings
    return bool((readings.exitance_nw_per_mm2 > readings.knee).sum() >= _MIN_BRIGHT_READINGS)
