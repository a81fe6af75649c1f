"""A fast surrogate for the search: diffusion on the study's mesh, with its sensitivity matrix.

It gives all the derivatives. Its values are then corrected by the study's own light model.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from reconstruction.cache import cached
from reconstruction.geometry.ellipsoids import TiltedEllipsoid
from reconstruction.geometry.mesh import Mesh
from reconstruction.inference.experiment.body import Body
from reconstruction.light_models.elements import Elements
from reconstruction.light_models.layers import Layers
from reconstruction.light_models.skin import node_depths_mm
from reconstruction.light_models.system import FiniteElementModel, lattice_interpolation
from reconstruction.optics.coefficients import Medium
from reconstruction.optics.fresnel import boundary_factor
from reconstruction.parallel import cached_per_instance
from reconstruction.types import Floats, Indices

_MAX_NODES_WITHOUT_LATTICE = 30_000
_LATTICE_CELLS = 8000
_EDGE_PER_CUBE_ROOT = 2.1  # of a regular lattice's tetrahedron
_EVERY = slice(None)
_DIFFERENCE_PER_MM = 1e-3
_DIFFERENCE_MM = 0.15


@dataclass(frozen=True, eq=False)
class Surrogate:
    """The surrogate at one wavelength. `sampling` (P, N) gives the readings of its band.

    `factored` is the model of this body and medium, if that is already factorised.
    """

    body: Body
    medium: Medium
    sampling: sparse.csr_array
    factored: FiniteElementModel | None = None

    def factor(self) -> FiniteElementModel:
        """Factorise the operator, which does not depend on the readings."""
        self._model.sensitivity(self.sampling[:1])
        return self._model

    @cached_per_instance
    def sensitivity(self) -> Floats:
        """(N, P): the readings of 1 nW at each node."""
        sensitivity = self._model.sensitivity(self._escape * self.sampling)
        if not self.factored and len(self.body.mesh.nodes_mm) <= _MAX_NODES_WITHOUT_LATTICE:
            vars(self).pop("_model", None)  # its factors take more memory than this matrix
        return sensitivity

    def fluence(self, loads_nw: Floats) -> Floats:
        """The fluence rate (N, K) in nW/mm², for `loads_nw` (N, K). The operator is symmetric.

        One factorisation serves this and the `sensitivity`, so that is computed too.
        """
        if "sensitivity" in vars(self) and not self._model.is_factored:
            return np.column_stack([self._model.exitance(each) for each in loads_nw.T])
        scale_nw = loads_nw.sum(axis=0)
        fluence = self._model.sensitivity(sparse.csr_array((loads_nw / scale_nw).T)) * scale_nw
        _ = self.sensitivity
        return np.asarray(fluence)

    def readings(self, fluence: Floats) -> Floats:
        return np.asarray(self._escape * (self.sampling @ fluence))

    def tissue_derivatives(
        self, fluence: Floats, fractions: Floats, mottle: Floats
    ) -> tuple[Floats, Floats]:
        """(P, C) each: the readings' derivatives by each tissue's μa, and by its μs′."""
        by_mua, by_musp = self._losses(fluence, _EVERY)
        sinks_nw = [
            self.body.to_nodes(each.astype(np.float32)) @ fractions
            for each in (by_mua * mottle[:, None], by_musp)
        ]
        absorbed, scattered = np.hsplit(self._lost(np.hstack(sinks_nw)), 2)
        return absorbed, scattered

    def tumour_derivatives(
        self, fluence: Floats, tumour: TiltedEllipsoid, contrast: Floats
    ) -> Floats:
        """(4, P): the readings' derivatives by the position and radius of the tumour's optics.

        `contrast` (2, labels) is its μa and μs′, minus those of each tissue.
        """
        body, (near, changes) = self.body, _share_slopes(self.body, tumour)
        excess = contrast @ body.fractions[near].T * (1 - body.skin[near])
        losses = np.einsum("kt,ktc->tc", excess, np.array(self._losses(fluence, near)))
        corners = body.mesh.tetrahedra[near].ravel()
        loads = [
            np.bincount(corners, (losses * it[:, None]).ravel(), len(fluence)) for it in changes
        ]
        return self._lost(np.column_stack(loads)).T

    def nodal_derivatives(
        self, fluence: Floats, room: Floats, blocks: Sequence[Indices]
    ) -> Iterator[tuple[Floats, Floats]]:
        """(V, P) each: the derivatives of the log readings by μa, and by μs′, at each V nodes.

        A change applies to the fraction `room` (T,) of each tetrahedron.
        """
        losses = [each * room[:, None] for each in self._losses(fluence, _EVERY)]
        scale = max(abs(each).max() for each in losses)  # faint light would underflow
        readings = self.readings(fluence)
        per_reading = -scale / (abs(readings) + 1e-6 * readings.max() + 1e-300)
        elements, tetrahedra = Elements.of(self.body.mesh), self.body.mesh.tetrahedra
        sinks = [elements.by_means(each / scale, tetrahedra).T.tocsr() for each in losses]
        for nodes in blocks:
            by_mua, by_musp = (each[nodes] @ self.sensitivity for each in sinks)
            yield by_mua * per_reading.astype(np.float32), by_musp * per_reading.astype(np.float32)

    def _lost(self, sinks_nw: Floats) -> Floats:
        """(P, K): the change in the readings from the sinks `sinks_nw` (N, K)."""
        scale = abs(sinks_nw).max() or 1  # faint light would underflow single precision
        sinks = (sinks_nw / scale).astype(np.float32, copy=False)
        return np.asarray(-scale * (sinks.T @ self.sensitivity).T)

    def _losses(self, fluence: Floats, elements: slice | np.ndarray) -> Sequence[Floats]:
        """(T, 4) each: the sink at each corner that a unit increase of μa, or of μs′, creates."""
        mesh = self.body.mesh
        at_corners = fluence[mesh.tetrahedra[elements]]
        outflow = Elements.of(mesh).outflows(at_corners, elements)
        by_mua, by_musp = self._diffusivity_slopes[:, elements, None]
        absorbed = mesh.volumes_mm3[elements, None] / 4 * at_corners
        return absorbed + by_mua * outflow, by_musp * outflow

    @cached_per_instance
    def _diffusivity_slopes(self) -> Floats:
        mesh, medium = self.body.mesh, self.medium
        perturbed = (
            replace(medium, mua_per_mm=medium.mua_per_mm + _DIFFERENCE_PER_MM),
            replace(medium, musp_per_mm=medium.musp_per_mm + _DIFFERENCE_PER_MM),
        )
        changes = [_diffusivity_mm(mesh, it) - self._diffusivity for it in perturbed]
        return np.array(changes, np.float32) / _DIFFERENCE_PER_MM

    @cached_per_instance
    def _diffusivity(self) -> Floats:
        return _diffusivity_mm(self.body.mesh, self.medium)

    @property
    def _escape(self) -> float:
        return 1 / (2 * boundary_factor(self.medium.refractive_index))

    @cached_per_instance
    def _model(self) -> FiniteElementModel:
        """The mass matrices are lumped, which keeps the fluence positive in strong absorption."""
        if self.factored:
            return self.factored
        elements = Elements.of(mesh := self.body.mesh)
        losses = elements.mass(self.medium.mua_per_mm) + self._escape * elements.boundary_mass
        operator = elements.matrix(elements.stiffness(self._diffusivity) + elements.lumped(losses))
        identity = sparse.eye_array(len(mesh.nodes_mm), format="csr")
        model = FiniteElementModel(operator, identity, identity, is_symmetric=True)
        if len(mesh.nodes_mm) <= _MAX_NODES_WITHOUT_LATTICE:
            return model
        lattice = cached(mesh, "lattice", None, lambda: lattice_interpolation(mesh, _LATTICE_CELLS))
        return model.projected(lattice)


def get_ready(mesh: Mesh) -> None:
    """Work out what every surrogate on this mesh will need."""
    node_depths_mm(mesh)
    elements = Elements.of(mesh)
    if len(mesh.nodes_mm) <= _MAX_NODES_WITHOUT_LATTICE:
        Layers.of(elements.matrix(elements.boundary_mass))


def edges_mm(mesh: Mesh) -> Floats:
    """(T,): the typical length of each tetrahedron's edges."""
    return cached(mesh, "edges", None, lambda: _EDGE_PER_CUBE_ROOT * np.cbrt(mesh.volumes_mm3))


def _diffusivity_mm(mesh: Mesh, medium: Medium) -> Floats:
    """(T,): the diffusion coefficient that gives transport theory's attenuation on this mesh."""
    mua = medium.mua_per_mm
    first, second = medium.attenuation_per_mm(1), medium.attenuation_per_mm(2)
    diffusivity_mm = (1 + 0.8 * mua / second) / (3 * first)
    # The lumped mesh's dispersion has sinh(x) / x − 1 where the equation has x² / 6.
    x2 = mua / diffusivity_mm * edges_mm(mesh) ** 2
    return np.asarray(diffusivity_mm / (1 + x2 / 20 * (1 + x2 / 42 * (1 + x2 / 72))))


def _share_slopes(body: Body, tumour: TiltedEllipsoid) -> tuple[Indices, list[Floats]]:
    """The tetrahedra near a tumour, and its fraction's derivatives by x, y, z and the radius."""

    def differentiate() -> tuple[Indices, list[Floats]]:
        near = body.around(tumour)
        pairs = zip(_perturbed(tumour, 1), _perturbed(tumour, -1), strict=True)
        return near, [
            (body.share_within(after, near) - body.share_within(before, near))
            / (2 * _DIFFERENCE_MM)
            for after, before in pairs
        ]

    return cached(tumour, "share slopes", body.mesh, differentiate)


def _perturbed(tumour: TiltedEllipsoid, sign: int) -> list[TiltedEllipsoid]:
    step_mm = sign * _DIFFERENCE_MM
    growth = max(1 + step_mm / np.cbrt(np.linalg.det(tumour.axes_mm)), 0.01)
    shifted = [replace(tumour, centre_mm=tumour.centre_mm + it) for it in step_mm * np.eye(3)]
    return [*shifted, replace(tumour, axes_mm=growth * tumour.axes_mm)]
