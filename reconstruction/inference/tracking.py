"""The live estimate: update the sources with one quick iteration as each frame arrives.

An iteration starts from the last one's sources and optics. It skips the correction by the study's
own light model, and widens the error bars for that.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from reconstruction.inference.design import Design
from reconstruction.inference.experiment.setting import Experiment
from reconstruction.inference.forward.model import ForwardModel
from reconstruction.inference.priors.constants import DEFAULT_PRIORS
from reconstruction.inference.search.iterations import (
    Iteration,
    next_forward,
    rough_iteration,
    surrogate_iteration,
)
from reconstruction.inference.sources.emitter import Emitters, total_light
from reconstruction.inference.summary.diagnostics import unexplained_fraction
from reconstruction.inference.summary.estimates import summarise
from reconstruction.light_models.system import FiniteElementModel
from reconstruction.parallel import blas_threads
from reconstruction.problem import Problem
from reconstruction.result import Source
from reconstruction.screening import POOR_FIT_SHARE

_PATCHES = 100  # in each band; the run time grows with their number
_MIN_BRIGHT_READINGS = 3
# The uncorrected surrogate biases a source by about this much, which no residual shows.
_POWER_SD_SHARE, _POSITION_SD_MM = 0.25, 0.2
_SAME_DESIGN_MM, _SAME_DESIGN_LN_POWER = 1.0, 0.25


@dataclass(frozen=True)
class Tracked:
    sources: tuple[Source, ...]
    explains_the_light: bool


class Tracker:
    def __init__(self) -> None:
        self._last: ForwardModel | None = None
        self._emitters: Emitters = ()
        self._factored: dict[str, FiniteElementModel] = {}
        self._design: Design | None = None

    def get_ready(self) -> None:
        """Factorise the models in advance, which is about half of the next update's work."""
        if self._last and self._emitters and not self._factored:
            with blas_threads(1):
                self._factored = self._last.factor()

    def update(self, problem: Problem) -> Tracked:
        """Fit the measurement so far. A problem with another mesh starts a new subject."""
        with blas_threads(1):
            if self._last and self._last.experiment.body.mesh is not problem.mesh:
                self._last, self._emitters, self._design = None, (), None
            space = self._last.experiment.space if self._last else None
            done = self._iterate(Experiment.of(problem, DEFAULT_PRIORS, _PATCHES, space))
            self._last, fit, _ = next_forward(done, {})
            self._emitters, self._factored = fit.emitters, {}
            sources = tuple(map(_with_surrogate_error, summarise(done).sources))
            return Tracked(sources, unexplained_fraction(done) <= POOR_FIT_SHARE)

    def design(self, spectrum: Mapping[str, float]) -> Design:
        """That about the last update's sources. It is made again only when those have changed."""
        assert self._last is not None
        if not (self._design and _are_alike(self._design.emitters, self._emitters)):
            experiment, variates = self._last.experiment, self._last.variates
            emitters = tuple(each.linearised(None) for each in self._emitters)
            with blas_threads(1):
                self._design = Design.of(
                    experiment.problem, spectrum, emitters, variates, experiment.space
                )
        return self._design

    def _iterate(self, experiment: Experiment) -> Iteration:
        if not (self._last and self._emitters):
            return rough_iteration(ForwardModel(experiment))
        forward = replace(self._last, experiment=experiment, factored=self._factored)
        # The derivatives of the previous readings no longer apply.
        emitters = tuple(each.linearised(None) for each in self._emitters)
        light = total_light(emitters, forward.responses)
        return surrogate_iteration(forward, emitters, light, _has_signal(experiment))


def _are_alike(old: Emitters, new: Emitters) -> bool:
    return len(old) == len(new) and all(
        a.is_near(b, _SAME_DESIGN_MM)
        and abs(math.log(a.power_nw / b.power_nw)) < _SAME_DESIGN_LN_POWER
        for a, b in zip(old, new, strict=True)
    )


def _with_surrogate_error(source: Source) -> Source:
    return replace(
        source,
        power_sd_nw=math.hypot(source.power_sd_nw or 0, _POWER_SD_SHARE * source.power_nw),
        position_sd_mm=tuple(
            np.hypot(source.position_sd_mm or (0, 0, 0), _POSITION_SD_MM).tolist()
        ),
        depth_sd_mm=math.hypot(source.depth_sd_mm or 0, _POSITION_SD_MM),
    )


def _has_signal(experiment: Experiment) -> bool:
    readings = experiment.readings
    return bool((readings.exitance_nw_per_mm2 > readings.knee).sum() >= _MIN_BRIGHT_READINGS)
