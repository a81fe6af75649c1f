"""Regularised least squares within bounds, by an active-set method."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from reconstruction.methods.shared.linear_system import LinearSystem
from reconstruction.methods.shared.optimisers import Optimiser, projected_gradient_norm
from reconstruction.types import Flags, Floats, Indices

Penalty = Callable[[Floats, Indices], tuple[float, Floats]]
"""Returns a penalty's value and gradient, given some unknowns' values and their indices."""

_NEGLIGIBLE = 1e-4
_MIN_ADDED = 150
_STEPS_PER_ROUND = 150


@dataclass(frozen=True, eq=False)
class BoundedFit:
    """The unknowns `x` (U,), and the objective's value after each step."""

    x: Floats
    objectives: list[float]
    converged: bool


def fit_within_bounds(
    system: LinearSystem,
    penalty: Penalty,
    optimise: Optimiser,
    x: Floats,
    upper: Floats,
    *,
    most_steps: int,
    tolerance: float,
) -> BoundedFit:
    """Minimise ½‖predicted − data‖² + `penalty` for 0 ≤ x ≤ `upper`, starting from `x`.

    The optimiser works on the few unknowns that are not zero. The gradient of every unknown is
    checked between its runs, so the minimum is that of the whole problem.
    """
    x, objectives = np.minimum(x, upper), list[float]()
    while True:
        # The penalty's gradient is taken just above zero, so that an unknown which it would stop
        # almost at once does not become active.
        _, penalty_gradient = penalty(np.where(x > 0, x, _NEGLIGIBLE), np.arange(len(x)))
        gradient = system.backproject(system.predict(x) - system.data) + penalty_gradient
        converged = projected_gradient_norm(x, gradient, upper) <= tolerance
        if converged or len(objectives) >= most_steps:
            return BoundedFit(x, objectives, converged)
        active = active_set(x > 0, -gradient)
        objective = partial(_objective, system.restricted_to(active), penalty, active)
        steps = min(_STEPS_PER_ROUND, most_steps - len(objectives))
        x[active], values = optimise(objective, x[active], upper[active], steps, tolerance / 2)
        if not values:
            return BoundedFit(x, objectives, False)
        objectives += values


def active_set(is_positive: Flags, negative_gradient: Floats) -> Indices:
    """The positive unknowns, and those at zero whose gradient most favours an increase."""
    candidates = np.flatnonzero(~is_positive & (negative_gradient > 0))
    limit = max(_MIN_ADDED, int(is_positive.sum()) // 2)
    return np.union1d(
        np.flatnonzero(is_positive), candidates[np.argsort(-negative_gradient[candidates])[:limit]]
    )


def _objective(
    system: LinearSystem, penalty: Penalty, which: Indices, x: Floats
) -> tuple[float, Floats]:
    residual = system.predict(x) - system.data
    cost, gradient = penalty(x, which)
    value = (residual @ residual + system.truncated_misfit) / 2 + cost
    return float(value), system.backproject(residual) + gradient
