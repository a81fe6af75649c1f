"""The weighted and column-normalised linear system that the mapping methods share.

Light from deep sources is faint, so an unscaled penalty would pull every source to the skin. The
columns of the sensitivity matrix and the data are therefore normalised to about unit norm, which
also makes the regularisation weights independent of the light's units.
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

_DETECTION_CHI_SQUARED = 40.0  # in χ²; the best source in pure noise explains about 12
_MIN_SINGULAR_VALUE = 5e-3  # relative to the largest; the light model is less accurate than this
# A floor on a column's norm, relative to the typical one. Without it, nodes that the camera hardly
# sees could hold any power.
_MIN_SENSITIVITY = 0.5
_MODEL_ERROR_SHARE = 0.02


@dataclass(frozen=True, eq=False)
class LinearSystem:
    """`predict(x)` should match `data` (R,), for U normalised unknowns `x`.

    Attributes
    ----------
    indices, points_mm, volumes_mm3
        Each unknown's node or tetrahedron in `mesh` (U,), its position (U, 3) and its volume (U,).
    unit_nw
        The power of one unit of each unknown (U,), which is the inverse of its column's norm.
    spread
        The power that one unit of each unknown gives to each of K nodes (U, K).
    matrix
        The transposed sensitivity matrix (K, R): what 1 nW at each node adds to the data.
    data
        The weighted measurement, scaled to unit norm, on the R leading singular vectors.
    patches, noise
        The number of patches in the measurement, and the typical standard deviation of each.
    truncated_misfit
        The squared norm of the part of the measurement that those singular vectors leave out.
    """

    mesh: Mesh
    indices: Indices
    points_mm: Floats
    volumes_mm3: Floats
    unit_nw: Floats
    spread: sparse.csr_array
    matrix: Floats
    data: Floats
    patches: int
    noise: float
    truncated_misfit: float

    def load_nw(self, x: Floats) -> Floats:
        """(K,): the power at each node."""
        return np.asarray(self._gather @ x)

    def predict(self, x: Floats) -> Floats:
        """(R,): the data that `x` would give."""
        return self.load_nw(x) @ self.matrix

    def backproject(self, residual: Floats) -> Floats:
        """(U,): the transpose of `predict`."""
        return np.asarray(self.spread @ (self.matrix @ residual))

    def misfit(self, x: Floats) -> float:
        """‖predicted − measured‖ / ‖measured‖, both weighted."""
        residual = self.predict(x) - self.data
        return float(np.sqrt(residual @ residual + self.truncated_misfit))

    def unexplained(self, x: Floats) -> float:
        """The part of `misfit` that noise cannot explain."""
        return unexplained_share(self.misfit(x) ** 2, self.patches * self.noise**2, data=1.0)

    def shortfall_share(self, x: Floats) -> float:
        """The shrinkage of `x`: the fraction by which it falls short of its best multiple."""
        predicted = self.predict(x)
        match = predicted @ self.data
        return float(1 - predicted @ predicted / match) if match > 0 else 0.0

    def unknowns_of(self, density_nw_per_mm3: float | Floats) -> Floats:
        """(U,): the normalised unknowns of a source density."""
        return density_nw_per_mm3 * self.volumes_mm3 / self.unit_nw

    def has_signal(self) -> bool:
        return bool(
            self.backproject(self.data).max() > np.sqrt(_DETECTION_CHI_SQUARED) * self.noise
        )

    def detection_threshold(self) -> float:
        """The least back-projected residual that is more than noise and model error."""
        from_model = _MODEL_ERROR_SHARE * self.backproject(self.data).max()
        return float(np.hypot(from_model, np.sqrt(_DETECTION_CHI_SQUARED) * self.noise))

    def power_scale_nw(self) -> float:
        """The power of the single unknown that fits best alone, as a rough scale."""
        matches = self.backproject(self.data)
        return float(matches.max() * self.unit_nw[matches.argmax()])

    def volume_mm3(self, count: int) -> float:
        """The volume of `count` typical unknowns, or of half the region if that is less."""
        return min(count * float(np.median(self.volumes_mm3)), float(self.volumes_mm3.sum()) / 2)

    def density_matrix(self) -> Floats:
        """(R, U): the data that 1 nW/mm³ in each unknown would give. It is the papers' M."""
        return np.ascontiguousarray((self.spread @ self.matrix).T * self.unknowns_of(1.0))

    def restricted_to(self, chosen: Indices) -> "LinearSystem":
        """A smaller system in the `chosen` unknowns, and the nodes that they touch."""
        spread = self.spread[chosen]
        nodes = np.unique(spread.indices)
        return replace(
            self,
            indices=self.indices[chosen],
            points_mm=self.points_mm[chosen],
            volumes_mm3=self.volumes_mm3[chosen],
            unit_nw=self.unit_nw[chosen],
            spread=spread[:, nodes],
            matrix=self.matrix[nodes],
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
    """The system for the "nodes" or the "elements" of the permissible region.

    `among` restricts them further. Unless `is_weighted`, all patches have equal weight, as in the
    papers.
    """
    mesh, pooled = problem.mesh, sensitivity(problem, progress)
    corners: Indices
    if unknowns == "nodes":
        indices = np.flatnonzero(problem.region.nodes(mesh, problem.optics) & among)
        corners, volumes_mm3 = indices[:, None], mesh.node_volumes_mm3[indices]
    else:
        indices = np.flatnonzero(problem.region.elements(mesh, problem.optics) & among)
        corners, volumes_mm3 = mesh.tetrahedra[indices], mesh.volumes_mm3[indices]

    weights = pooled.weights() if is_weighted else np.ones(len(pooled.data))
    weights /= np.linalg.norm(weights * pooled.data) or 1.0
    matrix, data = pooled.matrix * weights, pooled.data * weights
    norms = np.linalg.norm(matrix, axis=1) + 1e-300
    directions = (matrix / norms[:, None]).astype(np.float32)
    typical = min(norms[np.argmax(directions @ data)], np.median(norms))
    unit_nw = 1 / np.maximum(norms[corners].mean(axis=1), _MIN_SENSITIVITY * typical)

    # Truncate the singular value decomposition: no source can produce most combinations of patches,
    # so they would only cost time.
    eigenvalues, modes = np.linalg.eigh((directions.T @ directions).astype(float))
    modes = modes[:, eigenvalues > _MIN_SINGULAR_VALUE**2 * eigenvalues[-1]]
    count = corners.shape[1]
    shares = np.repeat(unit_nw / count, count), corners.ravel(), count * np.arange(len(indices) + 1)
    return LinearSystem(
        mesh,
        indices,
        mesh.nodes_mm[corners].mean(axis=1),
        volumes_mm3,
        unit_nw,
        sparse.csr_array(shares, shape=(len(indices), len(matrix))),
        matrix @ modes,
        data @ modes,
        patches=len(data),
        noise=float(np.sqrt(np.mean(pooled.variance * weights**2))),
        truncated_misfit=float(np.square(data - modes @ (data @ modes)).sum()),
    )
