"""A quick light model for searching: diffusion on the study's mesh, with its sensitivity matrix.

It gives every derivative. Its values are then corrected by the study's own light model.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from reconstruction.geometry.ellipsoids import TiltedEllipsoid
from reconstruction.geometry.mesh import Mesh
from reconstruction.inference.body import Body
from reconstruction.light_models.coarsening import lattice_interpolation
from reconstruction.light_models.elements import boundary_mass, element_stiffness, stiffness
from reconstruction.light_models.system import FiniteElementModel
from reconstruction.memory import remember
from reconstruction.optics.coefficients import Medium
from reconstruction.optics.fresnel import boundary_factor
from reconstruction.types import Floats, Indices

MOST_NODES_TO_FACTOR = 30_000
_LATTICE_CELLS = 8000
_EDGE_PER_CUBE_ROOT = 2.1  # of a regular lattice's tetrahedron
_EVERY = slice(None)
_NUDGE = 1e-3
_NUDGE_MM = 0.15


@dataclass(frozen=True, eq=False)
class Surrogate:
    """One wavelength. `sampling` (P, N) takes the readings of its band.

    `factored` is the model of this body and medium, if that has been made already.
    """

    body: Body
    medium: Medium
    sampling: sparse.csr_array
    factored: FiniteElementModel | None = None

    def factor(self) -> FiniteElementModel:
        """Do now the work that does not depend on the readings."""
        self._model.responses(self.sampling[:1])
        return self._model

    @cached_property
    def sensitivity(self) -> Floats:
        """(N, P): the readings of 1 nW at each node."""
        return self._model.responses(self._escape * self.sampling)

    def fluence(self, loads_nw: Floats) -> Floats:
        """(N, K) in nW/mm², for `loads_nw` (N, K). The operator is its own adjoint."""
        scale_nw = loads_nw.sum(axis=0)
        return np.asarray(
            self._model.responses(sparse.csr_array((loads_nw / scale_nw).T)) * scale_nw
        )

    def readings(self, fluence: Floats) -> Floats:
        return np.asarray(self._escape * (self.sampling @ fluence))

    def by_tissue(self, fluence: Floats, fractions: Floats) -> tuple[Floats, Floats]:
        """(P, C) each: the readings' derivatives by each tissue's μa, and by its μs′."""
        absorbed, scattered = (
            self._lost(self.body.to_nodes(each.astype(np.float32)) @ fractions)
            for each in self._losses(fluence, _EVERY)
        )
        return absorbed, scattered

    def by_tumour(self, fluence: Floats, tumour: TiltedEllipsoid, contrast: Floats) -> Floats:
        """(4, P): their derivatives by the place and radius of the tumour's optics.

        `contrast` (2, labels) is its μa and μs′, less each tissue's.
        """
        body, near = self.body, self.body.around(tumour)
        excess = contrast @ body.fractions[near].T * (1 - body.skin[near])
        losses = np.einsum("kt,ktc->tc", excess, np.array(self._losses(fluence, near)))
        corners = body.mesh.tetrahedra[near].ravel()
        changes = [
            (body.share_within(after, near) - body.share_within(before, near)) / (2 * _NUDGE_MM)
            for after, before in zip(_nudged(tumour, 1), _nudged(tumour, -1), strict=True)
        ]
        loads = [
            np.bincount(corners, (losses * it[:, None]).ravel(), len(fluence)) for it in changes
        ]
        return self._lost(np.column_stack(loads)).T

    def by_contrast(
        self, fluence: Floats, elements: Indices, gains: Floats, mua: float, musp: float
    ) -> Floats:
        """(K, P): their derivatives as the `elements` (B,) take on `gains` (B, K) of these."""
        absorbed, scattered = self._losses(fluence, elements)
        to_nodes = self.body.to_nodes(mua * absorbed + musp * scattered, elements)
        touched = np.flatnonzero(np.bincount(to_nodes.indices))
        return self._lost(to_nodes.tocsr()[touched] @ gains, touched).T

    def _lost(self, sinks_nw: Floats, nodes: Indices | slice = _EVERY) -> Floats:
        """(P, K): what the readings lose to `sinks_nw` (nodes, K)."""
        scale = abs(sinks_nw).max() or 1  # faint light would underflow single precision
        sinks = (sinks_nw / scale).astype(np.float32)
        return np.asarray(-scale * (self.sensitivity[nodes].T @ sinks))

    def _losses(self, fluence: Floats, elements: slice | np.ndarray) -> Sequence[Floats]:
        """(T, 4) each: what one more unit of μa, or of μs′, takes from each corner."""
        mesh = self.body.mesh
        at_corners = fluence[mesh.tetrahedra[elements]]
        outflow = np.einsum("tab,tb->ta", element_stiffness(mesh)[elements], at_corners)
        by_mua, by_musp = self._diffusivity_slopes[:, elements, None]
        absorbed = mesh.volumes_mm3[elements, None] / 4 * at_corners
        return absorbed + by_mua * outflow, by_musp * outflow

    @cached_property
    def _diffusivity_slopes(self) -> Floats:
        mesh, medium = self.body.mesh, self.medium
        nudged = (
            replace(medium, mua_per_mm=medium.mua_per_mm + _NUDGE),
            replace(medium, musp_per_mm=medium.musp_per_mm + _NUDGE),
        )
        return (np.array([_diffusivity_mm(mesh, it) for it in nudged]) - self._diffusivity) / _NUDGE

    @cached_property
    def _diffusivity(self) -> Floats:
        return _diffusivity_mm(self.body.mesh, self.medium)

    @property
    def _escape(self) -> float:
        return 1 / (2 * boundary_factor(self.medium.refractive_index))

    @cached_property
    def _model(self) -> FiniteElementModel:
        """Masses are lumped, which keeps the light positive however strong the absorption."""
        if self.factored:
            return self.factored
        mesh = self.body.mesh
        quarters = np.repeat(self.medium.mua_per_mm * mesh.volumes_mm3 / 4, 4)
        losses = np.bincount(mesh.tetrahedra.ravel(), quarters)
        losses = losses + self._escape * boundary_mass(mesh).sum(axis=1)
        identity = sparse.eye_array(len(losses), format="csr")
        operator = stiffness(mesh, self._diffusivity) + sparse.diags_array(losses, format="csr")
        model = FiniteElementModel(operator, identity, identity, is_symmetric=True)
        if len(losses) <= MOST_NODES_TO_FACTOR:
            return model
        lattice = remember(
            mesh, "lattice", None, lambda: lattice_interpolation(mesh, _LATTICE_CELLS)
        )
        return model.within(lattice)


def edges_mm(mesh: Mesh) -> Floats:
    """(T,): the typical length of each tetrahedron's edges."""
    return remember(mesh, "edges", None, lambda: _EDGE_PER_CUBE_ROOT * np.cbrt(mesh.volumes_mm3))


def _diffusivity_mm(mesh: Mesh, medium: Medium) -> Floats:
    """(T,): chosen so that light decays on this mesh at the rate that transport theory gives."""
    mua = medium.mua_per_mm
    first, second = medium.attenuation_per_mm(1), medium.attenuation_per_mm(2)
    diffusivity_mm = (1 + 0.8 * mua / second) / (3 * first)
    # Between nodes, a lumped mesh sees sinh(x) / x − 1 where the equation has x² / 6.
    x2 = mua / diffusivity_mm * edges_mm(mesh) ** 2
    return np.asarray(diffusivity_mm / (1 + x2 / 20 * (1 + x2 / 42 * (1 + x2 / 72))))


def _nudged(tumour: TiltedEllipsoid, sign: int) -> list[TiltedEllipsoid]:
    step_mm = sign * _NUDGE_MM
    growth = max(1 + step_mm / np.cbrt(np.linalg.det(tumour.axes_mm)), 0.01)
    shifted = [replace(tumour, centre_mm=tumour.centre_mm + it) for it in step_mm * np.eye(3)]
    return [*shifted, replace(tumour, axes_mm=growth * tumour.axes_mm)]
