"""The linear system that the published methods share, scaled so that their weights have no units.

Light from deep sources is faint, so an unscaled penalty would pull every source to the skin. Each
unknown is therefore counted in the light that it gives: 1 would be as bright as the measurement.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from reconstruction.geometry.mesh import Mesh
from reconstruction.methods.shared.sensitivity import sensitivity
from reconstruction.problem import Problem
from reconstruction.screening import unexplained_share
from reconstruction.types import Flags, Floats, Indices, Progress, no_progress

NOISE_COULD_EXPLAIN = 40.0  # in χ²; the best source in pure noise explains about 12
_WEAKEST_MODE = 5e-3  # of the strongest; the light model is not that exact
_LEAST_SENSITIVITY = 0.5  # of the typical one, or places that hardly show could hold any power
_MODEL_ERROR_COULD_EXPLAIN = 0.02


@dataclass(frozen=True, eq=False)
class LinearSystem:
    """`predict(x)` should match `data` (R,), for U unknowns `x` that are never negative.

    Each unknown is the node or tetrahedron of `mesh` numbered `places` (U,), at `points_mm` (U, 3)
    and with `volumes_mm3` (U,). One unit of it is `unit_nw` (U,), which `spread` (U, K) shares out
    to K nodes. `responses` (K, R) is what 1 nW at a node adds to the data.

    The measurement's M patches have length 1, and each a `noise` of about this standard deviation.
    `out_of_reach` is the squared length of their part that is not in `data`, as no source gives it.
    """

    mesh: Mesh
    places: Indices
    points_mm: Floats
    volumes_mm3: Floats
    unit_nw: Floats
    spread: sparse.csr_array
    responses: Floats
    data: Floats
    patches: int
    noise: float
    out_of_reach: float

    def load_nw(self, x: Floats) -> Floats:
        """(K,)"""
        return np.asarray(self._gather @ x)

    def predict(self, x: Floats) -> Floats:
        """(R,)"""
        return self.load_nw(x) @ self.responses

    def correlate(self, residual: Floats) -> Floats:
        """(U,): the transpose of `predict`."""
        return np.asarray(self.spread @ (self.responses @ residual))

    def misfit(self, x: Floats) -> float:
        """‖predicted − measured‖ / ‖measured‖, both weighted."""
        residual = self.predict(x) - self.data
        return float(np.sqrt(residual @ residual + self.out_of_reach))

    def unexplained(self, x: Floats) -> float:
        """The part of `misfit` that is surely not noise."""
        return unexplained_share(self.misfit(x) ** 2, self.patches * self.noise**2, data=1.0)

    def shortfall_share(self, x: Floats) -> float:
        """How much fainter `x` is than the multiple of it that fits best."""
        predicted = self.predict(x)
        match = predicted @ self.data
        return float(1 - predicted @ predicted / match) if match > 0 else 0.0

    def unknowns_of(self, density_nw_per_mm3: float | Floats) -> Floats:
        """(U,)"""
        return density_nw_per_mm3 * self.volumes_mm3 / self.unit_nw

    def holds_a_source(self) -> bool:
        return bool(self.correlate(self.data).max() > np.sqrt(NOISE_COULD_EXPLAIN) * self.noise)

    def faintest_credible(self) -> float:
        """The least light that an unknown must explain, to be more than noise and model error."""
        from_model = _MODEL_ERROR_COULD_EXPLAIN * self.correlate(self.data).max()
        return float(np.hypot(from_model, np.sqrt(NOISE_COULD_EXPLAIN) * self.noise))

    def rough_power_nw(self) -> float:
        """That of the one unknown that fits best alone. It serves as a scale."""
        matches = self.correlate(self.data)
        return float(matches.max() * self.unit_nw[matches.argmax()])

    def volume_mm3(self, count: int) -> float:
        """That of `count` typical unknowns, or of half the region if that is less."""
        return min(count * float(np.median(self.volumes_mm3)), float(self.volumes_mm3.sum()) / 2)

    def density_matrix(self) -> Floats:
        """(R, U): the data that 1 nW/mm³ in each unknown would give. It is the papers' M."""
        return np.ascontiguousarray((self.spread @ self.responses).T * self.unknowns_of(1.0))

    def only(self, chosen: Indices) -> "LinearSystem":
        """A smaller system in the `chosen` unknowns, and the nodes that they touch."""
        spread = self.spread[chosen]
        nodes = np.unique(spread.indices)
        return replace(
            self,
            places=self.places[chosen],
            points_mm=self.points_mm[chosen],
            volumes_mm3=self.volumes_mm3[chosen],
            unit_nw=self.unit_nw[chosen],
            spread=spread[:, nodes],
            responses=self.responses[nodes],
        )

    @cached_property
    def _gather(self) -> sparse.csr_array:
        return sparse.csr_array(self.spread.T)


def linear_system(
    problem: Problem,
    unknowns: str,
    progress: Progress = no_progress,
    among: Flags | bool = True,
    is_weighted: bool = True,
) -> LinearSystem:
    """For the "nodes" or the "elements" of the permissible region, and only those `among` them.

    Unless it `is_weighted` by their errors, all patches count alike, as in the papers.
    """
    mesh, seen = problem.mesh, sensitivity(problem, progress)
    corners: Indices
    if unknowns == "nodes":
        places = np.flatnonzero(problem.region.nodes(mesh, problem.optics) & among)
        corners, volumes_mm3 = places[:, None], mesh.node_volumes_mm3[places]
    else:
        places = np.flatnonzero(problem.region.elements(mesh, problem.optics) & among)
        corners, volumes_mm3 = mesh.tetrahedra[places], mesh.volumes_mm3[places]

    weights = seen.weights() if is_weighted else np.ones(len(seen.data))
    weights /= np.linalg.norm(weights * seen.data) or 1.0
    responses, data = seen.responses * weights, seen.data * weights
    sizes = np.linalg.norm(responses, axis=1) + 1e-300
    directions = (responses / sizes[:, None]).astype(np.float32)
    typical = min(sizes[np.argmax(directions @ data)], np.median(sizes))
    unit_nw = 1 / np.maximum(sizes[corners].mean(axis=1), _LEAST_SENSITIVITY * typical)

    # Most combinations of patches are ones that no source can light, and cost time for nothing.
    strengths, modes = np.linalg.eigh((directions.T @ directions).astype(float))
    modes = modes[:, strengths > _WEAKEST_MODE**2 * strengths[-1]]
    count = corners.shape[1]
    shares = np.repeat(unit_nw / count, count), corners.ravel(), count * np.arange(len(places) + 1)
    return LinearSystem(
        mesh,
        places,
        mesh.nodes_mm[corners].mean(axis=1),
        volumes_mm3,
        unit_nw,
        sparse.csr_array(shares, shape=(len(places), len(responses))),
        responses @ modes,
        data @ modes,
        patches=len(data),
        noise=float(np.sqrt(np.mean(seen.variance * weights**2))),
        out_of_reach=float(np.square(data - modes @ (data @ modes)).sum()),
    )
