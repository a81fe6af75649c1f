"""Solvers: from a problem to the sources that explain it."""

from collections.abc import Mapping
from typing import Protocol

from reconstruction.problem import Problem
from reconstruction.result import Solution
from reconstruction.solvers.sources import find_sources
from reconstruction.types import Progress


class Solver(Protocol):
    def __call__(self, problem: Problem, progress: Progress) -> Solution: ...


SOLVERS: Mapping[str, Solver] = {"sources": find_sources}
