"""Our variant of Liu et al. 2010: one piecewise-constant level-set function φ.

φ goes down F + η K, where F is Tikhonov's functional, K(φ) is zero when φ is a whole number, and η
grows at each step. `published` has the paper's own algorithm.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import scipy

from reconstruction.methods.level_set.phases import Phases, check_phases, strength_curves
from reconstruction.methods.shared.bounded_fit import fit_within_bounds
from reconstruction.methods.shared.descent import spectral_projected_gradient
from reconstruction.methods.shared.linear_system import LinearSystem
from reconstruction.methods.shared.source_map import MappingMethod, SourceMap
from reconstruction.methods.tikhonov import l2_weight
from reconstruction.problem import Problem
from reconstruction.result import Convergence
from reconstruction.types import Floats, Indices, Progress

_STARTING_ELEMENTS = 30
_FIRST_MULTIPLIER = 0.7  # of the faintest credible light
_MULTIPLIER_GROWTH = 1.05
_GRADIENT_STEPS = 450
_SETTLED = 0.005  # the light of the elements that are between phases
_HOLD_ON_STRENGTHS = 0.02


@dataclass(frozen=True, kw_only=True)
class LevelSet(MappingMethod):
    """In the paper's symbols: `weight` β, `time_step` Δt and `refit_after_steps` γ.

    `strengths_nw_per_mm3` are the phases' starting densities. `constraint_step` and
    `multiplier_step` are accepted for the sake of earlier studies, and do nothing.
    """

    variant: str = "ours"
    phases: int | None = None
    strengths_nw_per_mm3: tuple[float, ...] | None = None
    weight: float | None = None
    time_step: float = 300.0
    constraint_step: float | None = None
    multiplier_step: float | None = None
    refit_after_steps: int = 4
    most_steps: int = 200

    unknowns = "elements"
    may_be_zero = ("weight", "strengths_nw_per_mm3", "multiplier_step")

    def __post_init__(self) -> None:
        super().__post_init__()
        check_phases(self.phases, self.strengths_nw_per_mm3)

    def cautions(self, problem: Problem) -> Iterator[str]:
        for name in "constraint_step", "multiplier_step":
            if getattr(self, name) is not None:
                yield f'{name} does nothing in our variant. It belongs to variant = "published".'

    def map_source(self, problem: Problem, system: LinearSystem, progress: Progress) -> SourceMap:
        weight = l2_weight(system) if self.weight is None else self.weight
        phases = start = self._starting_phases(system)
        phi = np.full(len(system.places), float(phases.count))
        multiplier = np.full(len(phi), _FIRST_MULTIPLIER * system.faintest_credible())
        misfits, history, converged = [1.0], [start], False
        while not converged and (step := len(misfits) - 1) < self.most_steps:
            progress("Solving", step, self.most_steps)
            is_early = step < self.refit_after_steps
            phi = self._follow_data(system, phases, phi, multiplier, weight, is_early)
            if step + 1 == self.refit_after_steps:
                phases, phi = _rescale(system, phases, phi)
            if not is_early:
                phases = _refit(system, phases, phi)
                astray = abs(phases.constraint(phi)) * system.unknowns_of(phases.brightest)
                multiplier = _MULTIPLIER_GROWTH * multiplier
                converged = bool(astray.sum() < _SETTLED)
            misfits.append(system.misfit(system.unknowns_of(phases.density(phi))))
            history.append(phases)
        progress("Solving", self.most_steps, self.most_steps)

        phases = _refit(system, phases, phi.round())
        x = system.unknowns_of(phases.density(phi.round()))
        curves = strength_curves(
            [*misfits, system.misfit(x)], [it.strengths_nw_per_mm3 for it in (*history, phases)]
        )
        strengths = start.strengths_nw_per_mm3.tolist()
        chosen = {"weight": weight, "phases": start.count, "strengths_nw_per_mm3": strengths}
        return SourceMap(system, x, Convergence(converged, curves), chosen)

    def _starting_phases(self, system: LinearSystem) -> Phases:
        if self.strengths_nw_per_mm3:
            return Phases(np.array(self.strengths_nw_per_mm3, dtype=float))
        volume_mm3 = system.volume_mm3(_STARTING_ELEMENTS)
        return Phases(np.linspace(system.rough_power_nw() / volume_mm3, 0, self.phases or 2))

    def _follow_data(
        self,
        system: LinearSystem,
        phases: Phases,
        phi: Floats,
        multiplier: Floats,
        weight: float,
        is_early: bool,
    ) -> Floats:
        """One implicit step down F + η K, in which φ moves as far as the next phase."""
        now = system.unknowns_of(phases.density(phi))
        if is_early:
            # K would hold on to whatever is lit first, so at first η only resists all light.
            floor, ceiling = np.zeros_like(phi), system.unknowns_of(phases.brightest)
            push = multiplier
        else:
            wants_more = system.correlate(system.data - system.predict(now)) > 0
            dimmer = np.where(wants_more, np.ceil(phi), np.floor(phi) + 1).clip(2, phases.count)
            floor, ceiling = (system.unknowns_of(phases.density(dimmer - up)) for up in (0, 1))
            # η takes the sign of K, so that it always drives φ out from between two phases.
            sign = np.sign(phases.constraint(dimmer - 0.5))
            push = -multiplier * sign * phases.constraint.deriv()(phi)
        stiffness = weight / system.volumes_mm3

        def penalty(rise: Floats, which: Indices) -> tuple[float, Floats]:
            x = floor[which] + rise
            smooth, moved = stiffness[which] * x, x - now[which]
            value = smooth @ x / 2 + moved @ moved / (2 * self.time_step) + push[which] @ rise
            return float(value), smooth + moved / self.time_step + push[which]

        fit = fit_within_bounds(
            replace(system, data=system.data - system.predict(floor)),
            penalty,
            spectral_projected_gradient,
            (now - floor).clip(0),
            ceiling - floor,
            most_steps=_GRADIENT_STEPS,
            tolerance=1e-4,
        )
        return phases.level((floor + fit.x) / system.unknowns_of(1.0)).round(9)


def _rescale(system: LinearSystem, phases: Phases, phi: Floats) -> tuple[Phases, Floats]:
    """The first phase comes down to the density at which most of the power lies.

    Least squares cannot lower a strength that is far too high, since φ makes up for it.
    """
    if not (density := phases.density(phi)).any():
        return phases, phi
    usual = np.average(density, weights=density * system.volumes_mm3)
    lower = Phases(phases.strengths_nw_per_mm3 * usual / phases.brightest)
    return lower, lower.level(density)


def _refit(system: LinearSystem, phases: Phases, phi: Floats) -> Phases:
    """The least-squares strengths, still in order. A phase that is all but empty keeps its own."""
    steps = -np.diff(phases.strengths_nw_per_mm3)
    at_least = np.cumsum(phases.indicators(phi), axis=0)[:-1]
    lights = [system.predict(system.unknowns_of(each)) for each in steps[:, None] * at_least]
    holding = _HOLD_ON_STRENGTHS * np.eye(len(steps))
    factors, _ = scipy.optimize.nnls(
        np.vstack([np.transpose(lights), holding]), np.append(system.data, holding.diagonal())
    )
    return Phases(np.append(np.cumsum((steps * factors.clip(0.5, 2))[::-1])[::-1], 0))
