"""What the published methods share: each maps the source's density, which is split into sources."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, field, replace
from typing import Any, ClassVar

import numpy as np
from scipy.spatial import KDTree

from reconstruction.methods.shared.basins import basins
from reconstruction.methods.shared.linear_system import LinearSystem, linear_system
from reconstruction.problem import Problem
from reconstruction.result import Convergence, Solution, Source
from reconstruction.screening import POOR_FIT_SHARE, depth_warnings
from reconstruction.types import Floats, Progress, ReconstructionError

# Light cannot show finer detail. A map on the nodes can hold one source as a few spikes, and a
# coarser mesh sets those farther apart.
_BLUR_MM = {"nodes": 1.25, "elements": 1.0}
_BLURRED_UP_TO_MM3 = {"nodes": 5.0, "elements": 1.0}
_MOST_UNLISTED_SHARE = 0.15
_MOST_SHORTFALL_SHARE = 0.08


@dataclass(frozen=True, eq=False)
class SourceMap:
    """The unknowns `x` (U,) of `system`, and the parameters that were `chosen` from the data.

    A method that tells sources apart by itself gives their `parts` (K, U), which add up to `x`.
    """

    system: LinearSystem
    x: Floats
    convergence: Convergence
    chosen: Mapping[str, Any] = field(default_factory=dict)
    parts: Floats | None = None


@dataclass(frozen=True, kw_only=True)
class MappingMethod(ABC):
    """The fields are the method's parameters. One that is `None` is chosen from the data.

    A basin is listed as a source if it holds `listed_share` of the map's power.
    """

    listed_share: float = 0.1

    unknowns: ClassVar[str] = "nodes"
    is_weighted: ClassVar[bool] = True
    may_be_zero: ClassVar[tuple[str, ...]] = ("weight",)
    may_be_negative: ClassVar[tuple[str, ...]] = ()

    @abstractmethod
    def map_source(self, problem: Problem, system: LinearSystem, progress: Progress) -> SourceMap:
        """The paper's algorithm, for a measurement that holds more than noise."""

    def cautions(self, problem: Problem) -> Iterator[str]:
        """Warnings for a problem that does not suit the method."""
        yield from ()

    def map_warnings(self, found: SourceMap) -> Iterator[str]:
        """Warnings of the method's own about its map."""
        yield from ()

    def __post_init__(self) -> None:
        for name, value in asdict(self).items():
            if value is None or isinstance(value, str):
                continue
            numbers, may_be_zero = np.array(value, dtype=float), name in self.may_be_zero
            numbers = abs(numbers) if name in self.may_be_negative else numbers
            least = numbers.min(initial=np.inf)
            if not np.isfinite(numbers).all() or least < 0 or (least == 0 and not may_be_zero):
                limit = "0 or more" if may_be_zero else "above 0"
                raise ReconstructionError(f"{name} is {value}, but must be {limit}, and finite.")
            if name.endswith("_share") and least >= 1:
                raise ReconstructionError(f"{name} is {value}, but must be a fraction, under 1.")

    def __call__(self, problem: Problem, progress: Progress) -> Solution:
        system = linear_system(problem, self.unknowns, progress, is_weighted=self.is_weighted)
        if system.holds_a_source():
            found = self.map_source(problem, system, progress)
        else:
            found = SourceMap(system, np.zeros(len(system.places)), Convergence(True, ()))
        parts = [found.x] if found.parts is None else found.parts
        sources = tuple(it for x in parts for it in self._sources(problem, replace(found, x=x)))
        least_nw = self.listed_share * sum(each.power_nw for each in sources)
        sources = tuple(each for each in sources if each.power_nw >= least_nw)
        load_nw, unexplained = found.system.load_nw(found.x), found.system.unexplained(found.x)
        return Solution(
            found.system.mesh,
            load_nw,
            sources,
            (*self.cautions(problem), *self._doubts(found, sources, load_nw.sum(), unexplained)),
            explains_the_light=unexplained <= POOR_FIT_SHARE
            and (bool(sources) or not load_nw.any()),
            convergence=found.convergence,
            parameters=asdict(self) | dict(found.chosen),
        )

    def _sources(self, problem: Problem, found: SourceMap) -> Iterator[Source]:
        lit, mesh = found.x > 0, found.system.mesh
        if not lit.any():
            return
        points_mm, powers_nw = found.system.points_mm[lit], (found.x * found.system.unit_nw)[lit]
        volume_mm3 = np.average(found.system.volumes_mm3[lit], weights=powers_nw)
        coarseness = max(float(np.cbrt(volume_mm3 / _BLURRED_UP_TO_MM3[self.unknowns])), 1)
        basin = basins(points_mm, powers_nw, _BLUR_MM[self.unknowns] * coarseness)
        totals_nw = np.bincount(basin, powers_nw)
        if (is_negative := found.x < 0).any():  # a map without bounds rings around its peaks
            nearest = KDTree(points_mm).query(found.system.points_mm[is_negative])[1]
            np.add.at(totals_nw, basin[nearest], (found.x * found.system.unit_nw)[is_negative])
        for number in np.flatnonzero(totals_nw >= self.listed_share * totals_nw.clip(0).sum()):
            centre_mm = np.average(points_mm, axis=0, weights=powers_nw * (basin == number))
            tissue = problem.optics.tissues[mesh.label_at(centre_mm)].name
            yield Source(tuple(centre_mm.tolist()), float(totals_nw[number]), tissue)

    def _doubts(
        self, found: SourceMap, sources: tuple[Source, ...], total_nw: float, unexplained: float
    ) -> Iterator[str]:
        yield from self.map_warnings(found)
        if not found.convergence.converged:
            yield (
                "The method did not converge, so its sources may be misplaced or too faint. See "
                "its curves, and allow it more steps."
            )
        if unexplained > POOR_FIT_SHARE:
            yield (
                f"The source map leaves {unexplained:.0%} of the light unexplained, beyond its "
                "noise. Check the darks, bands, optics and geometry, and any permissible region, "
                "bound or weight that was set."
            )
        if (shortfall := found.system.shortfall_share(found.x)) > _MOST_SHORTFALL_SHARE:
            yield (
                f"The powers are about {shortfall:.0%} too low: a penalty, bound or density "
                "holds them down. Loosen it, or use another method."
            )
        positions_mm = np.reshape([source.position_mm for source in sources], (-1, 3))
        yield from depth_warnings(found.system.mesh.surface, positions_mm)
        unlisted_nw = total_nw - sum(source.power_nw for source in sources)
        if unlisted_nw > _MOST_UNLISTED_SHARE * total_nw:
            yield (
                f"{unlisted_nw / total_nw:.0%} of the map's power is in basins under "
                f"{self.listed_share:.0%} each, which are not listed. They may be artefacts or "
                "weak sources; lower listed_share to see them."
            )
