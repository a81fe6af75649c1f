"""Follow the sources while a measurement grows, with one quick round for each new part of it.

A round starts from the last one's sources and optics. It does without the correction by the
study's own light model, and allows for the larger error that this leaves.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from reconstruction.inference.body import Body
from reconstruction.inference.doubts import unexplained
from reconstruction.inference.emitters import Emitters, Focal
from reconstruction.inference.forward import Experiment, Forward
from reconstruction.inference.optics_prior import optics_prior
from reconstruction.inference.readings import take_readings
from reconstruction.inference.room import Room
from reconstruction.inference.rounds import Round, first_round, next_forward, rough_round
from reconstruction.inference.sources import figures_of
from reconstruction.light_models.system import FiniteElementModel
from reconstruction.parallel import blas_threads
from reconstruction.problem import Problem
from reconstruction.result import Source
from reconstruction.screening import POOR_FIT_SHARE
from reconstruction.types import Floats

_PATCHES = 100  # in each band; the time goes with their number
_FEWEST_BRIGHT_READINGS = 3
# Diffusion on the study's mesh errs by about this much, in ways that look like another source.
_POWER_SD_SHARE, _POSITION_SD_MM = 0.25, 0.2


@dataclass(frozen=True)
class Tracked:
    sources: tuple[Source, ...]
    explains_the_light: bool


class Tracker:
    def __init__(self) -> None:
        self._room: Room | None = None
        self._last: Forward | None = None
        self._emitters: Emitters = ()
        self._factored: dict[str, FiniteElementModel] = {}

    def get_ready(self) -> None:
        """Do the part of the next update that needs no new light, which is about half of it."""
        if self._last and self._emitters and not self._factored:
            with blas_threads(1):
                self._factored = self._last.factor()

    def update(self, problem: Problem) -> Tracked:
        """`problem` is of the same subject as the last, unless it has another mesh."""
        with blas_threads(1):
            readings, prior = take_readings(problem.measurement, _PATCHES), optics_prior(problem)
            if self._room is None or self._room.body.mesh is not problem.mesh:
                body = Body.of(problem.mesh, problem.optics.skin_mm * prior.is_alive)
                self._room = Room(body, problem.region.elements(problem.mesh, problem.optics))
                self._last, self._emitters = None, ()
            done = self._round(Experiment(problem, self._room.body, readings, prior), self._room)
            self._last, fit, _ = next_forward(done)
            self._emitters, self._factored = fit.emitters, {}
            return Tracked(
                tuple(map(_widened, figures_of(done).sources)), unexplained(done) <= POOR_FIT_SHARE
            )

    def _round(self, experiment: Experiment, room: Room) -> Round:
        if not (self._last and self._emitters):
            first = first_round(experiment, room)
            if not (fit := first.best).emitters:
                return first
            return rough_round(
                first.forward, fit.emitters, fit.light, room, first.search.surely_glows
            )
        variates = _carried_variates(self._last, experiment)
        forward = Forward(experiment, variates, self._last.tumours, self._factored)
        # An anchor holds slopes of the last readings, and these are others.
        emitters = tuple(
            replace(each, anchor=None) if isinstance(each, Focal) else each
            for each in self._emitters
        )
        light = forward.responses.total(emitters)
        return rough_round(forward, emitters, light, room, _surely_glows(experiment))


def _widened(source: Source) -> Source:
    position_sd_mm = np.hypot(source.position_sd_mm or (0, 0, 0), _POSITION_SD_MM)
    return replace(
        source,
        power_sd_nw=math.hypot(source.power_sd_nw or 0, _POWER_SD_SHARE * source.power_nw),
        position_sd_mm=tuple(position_sd_mm.tolist()),
        depth_sd_mm=math.hypot(source.depth_sd_mm or 0, _POSITION_SD_MM),
    )


def _carried_variates(last: Forward, experiment: Experiment) -> Floats:
    """The last optics, by name, since a new band may bring new variates."""
    names = [(each.tissue, each.quantity) for each in last.experiment.prior.variates]
    values = dict(zip(names, last.variates, strict=True))
    return np.array([values.get((it.tissue, it.quantity), 0.0) for it in experiment.prior.variates])


def _surely_glows(experiment: Experiment) -> bool:
    readings = experiment.readings
    return bool((readings.exitance_nw_per_mm2 > readings.knee).sum() >= _FEWEST_BRIGHT_READINGS)
