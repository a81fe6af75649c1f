"""Solvers: from a problem to the sources that explain it."""

from collections.abc import Callable, Mapping
from typing import Protocol

from reconstruction.problem import Problem
from reconstruction.result import Solution
from reconstruction.solvers.adaptive import Adaptive
from reconstruction.solvers.bregman import Bregman
from reconstruction.solvers.l1 import SmoothedL1
from reconstruction.solvers.level_set import LevelSet
from reconstruction.solvers.multiphase import Multiphase
from reconstruction.solvers.sources import PointSources
from reconstruction.solvers.tikhonov import Tikhonov
from reconstruction.types import Progress


class Solver(Protocol):
    """A dataclass whose fields are the method's parameters, each with a default."""

    def __call__(self, problem: Problem, progress: Progress) -> Solution: ...


SOLVERS: Mapping[str, Callable[..., Solver]] = {
    "sources": PointSources,
    "level-set": LevelSet,
    "multiphase": Multiphase,
    "adaptive": Adaptive,
    "l1": SmoothedL1,
    "bregman": Bregman,
    "tikhonov": Tikhonov,
}
