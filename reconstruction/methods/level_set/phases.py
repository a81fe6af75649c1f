"""A piecewise-constant level-set function φ is i in phase i = 1 … n. The last phase is dark."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from math import factorial

import numpy as np
from numpy.polynomial import Polynomial

from reconstruction.result import Curve
from reconstruction.types import Floats, ReconstructionError

_MAX_PHASES = 16


@dataclass(frozen=True, eq=False)
class Phases:
    """`strengths_nw_per_mm3` (n,) fall from each phase to the next."""

    strengths_nw_per_mm3: Floats

    @property
    def count(self) -> int:
        return len(self.strengths_nw_per_mm3)

    @property
    def brightest(self) -> float:
        return float(self.strengths_nw_per_mm3[0])

    @cached_property
    def constraint(self) -> Polynomial:
        """K: zero in every phase. Its steepest slope is 1, whatever the number of phases."""
        return Polynomial.fromroots(self._numbers) / factorial(self.count - 1)

    def indicators(self, phi: Floats) -> Floats:
        """ψ (n, U): each is 1 in its own phase, 0 in the others, and linear in between."""
        return np.asarray(np.maximum(1 - abs(phi - self._numbers[:, None]), 0))

    def density(self, phi: Floats) -> Floats:
        """q = Σ c ψ"""
        return np.interp(phi, self._numbers, self.strengths_nw_per_mm3)

    def level(self, density_nw_per_mm3: Floats) -> Floats:
        """The inverse of `density`."""
        return np.interp(-density_nw_per_mm3, -self.strengths_nw_per_mm3, self._numbers)

    @property
    def _numbers(self) -> Floats:
        return np.arange(1.0, self.count + 1)


def check_phases(phases: int | None, strengths_nw_per_mm3: Sequence[float] | None) -> None:
    given = strengths_nw_per_mm3
    if not 2 <= (count := phases or len(given or (1, 0))) <= _MAX_PHASES:
        raise ReconstructionError(
            f"There are {count} phases, but must be 2 to {_MAX_PHASES}, with the background."
        )
    if given is not None and not (
        len(given) == count and (np.diff(given) < 0).all() and given[-1] == 0
    ):
        raise ReconstructionError(
            f"strengths_nw_per_mm3 is {list(given)}. Give one for each of {count} phases, each "
            "below the one before, and end with 0 for the background."
        )


def strength_curves(misfits: Sequence[float], strengths: Sequence[Floats]) -> tuple[Curve, ...]:
    """The convergence curves, from each step's misfit and strengths (n,)."""
    by_phase = {f"phase {i}": each for i, each in enumerate(np.transpose(strengths), start=1)}
    return (
        Curve("Step", "Weighted misfit", {"misfit": misfits}),
        Curve("Step", "Strength (nW/mm³)", by_phase),
    )
