"""A mesh whose tetrahedra are mixtures of tissues, so that borders need not follow their faces."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from reconstruction.anatomy.refinement import Refinement
from reconstruction.cache import cached
from reconstruction.geometry.ellipsoids import TiltedEllipsoid
from reconstruction.geometry.mesh import SAMPLES, Mesh
from reconstruction.geometry.vectors import corners_of
from reconstruction.geometry.voxels import AIR
from reconstruction.light_models.skin import node_depths_mm, skin_shares
from reconstruction.types import Floats, Indices

_SOFT_EDGE_MM = 0.2


@dataclass(frozen=True, eq=False)
class Body:
    """`fractions` (T, labels) is the volume fraction of each tissue in each tetrahedron."""

    mesh: Mesh
    fractions: Floats
    skin_mm: float

    @classmethod
    def of(cls, mesh: Mesh, skin_mm: float) -> "Body":
        return cls(mesh, _fractions(mesh, np.s_[:]), skin_mm)

    def refined(self, refinement: Refinement) -> "Body":
        """The same body on a finer mesh. Only the tetrahedra that were cut are sampled again."""
        mesh, parents = refinement.mesh, refinement.parents
        fractions, cut = self.fractions[parents], np.flatnonzero(np.bincount(parents)[parents] > 1)
        fractions[cut] = _fractions(mesh, cut)
        return Body(mesh, fractions, self.skin_mm)

    @cached_property
    def organ_loads(self) -> Floats:
        """(N, labels): the power at each node when each tissue emits 1 nW uniformly."""
        volumes_mm3 = self.to_nodes(np.repeat(self.mesh.volumes_mm3, 4)) @ self.fractions
        return np.asarray(volumes_mm3 / np.maximum(volumes_mm3.sum(axis=0), 1e-300))

    @cached_property
    def organ_volumes_mm3(self) -> Floats:
        """(labels,): the volume of each tissue."""
        return self.mesh.volumes_mm3 @ self.fractions

    @property
    def bulk(self) -> int:
        """The index, among the labels, of the largest tissue, which surrounds the organs."""
        return int(self.organ_volumes_mm3.argmax())

    def to_nodes(self, at_corners: Floats, elements: Indices | None = None) -> sparse.csc_array:
        """(N, T): a matrix that scatters the values `at_corners` (T, 4) to the nodes.

        If `elements` (T,) are given, it covers only those tetrahedra.
        """
        corners = self.mesh.tetrahedra if elements is None else self.mesh.tetrahedra[elements]
        starts, shape = np.arange(0, corners.size + 1, 4), (len(self.mesh.nodes_mm), len(corners))
        return sparse.csc_array((at_corners.ravel(), corners.ravel(), starts), shape)

    @property
    def to_elements(self) -> sparse.csr_array:
        """(T, N): a matrix that averages values at the nodes over each tetrahedron."""
        quarters = np.full(self.mesh.tetrahedra.shape, 0.25, np.float32)
        return cached(self.mesh, "to elements", None, lambda: self.to_nodes(quarters).T)

    @property
    def depths_mm(self) -> Floats:
        """(N,): the depth of each node under the surface."""
        return node_depths_mm(self.mesh)

    @cached_property
    def skin(self) -> Floats:
        """(T,): the volume fraction of skin in each tetrahedron."""
        return skin_shares(self.mesh, self.skin_mm)

    def in_vivo_fractions(self, tumours: Sequence[TiltedEllipsoid]) -> Floats:
        """(T, labels + 2): `fractions`, with further columns for the skin and the `tumours`."""
        filled = np.zeros(len(self.fractions), np.float32)
        for tumour in tumours:
            near = self.around(tumour)
            filled[near] = np.maximum(filled[near], self.share_within(tumour, near))
        filled *= 1 - self.skin
        fractions = np.column_stack([self.fractions, self.skin, filled])
        fractions[:, :-2] *= (1 - self.skin - filled)[:, None]
        return fractions

    def around(self, tumour: TiltedEllipsoid) -> Indices:
        """The indices of the tetrahedra that the tumour may touch."""
        reach_mm = tumour.reach_mm + 1.5 * self.mesh.surface.edge_mm
        x, y, z = (abs(self.mesh.centres_mm - tumour.centre_mm) < reach_mm).T
        return np.flatnonzero(x & y & z)

    def share_within(self, tumour: TiltedEllipsoid, elements: Indices) -> Floats:
        """The tumour's volume fraction in each element, with a soft, differentiable edge."""
        radii = tumour.radii(SAMPLES @ self.mesh.nodes_mm[self.mesh.tetrahedra[elements]])
        inside_mm = (1 - radii) * np.cbrt(np.linalg.det(tumour.axes_mm))
        return np.asarray((1 + np.tanh(inside_mm / _SOFT_EDGE_MM)).mean(axis=1) / 2)


def _fractions(mesh: Mesh, elements: Indices | slice) -> Floats:
    """(elements, labels): by samples of the voxels or, where those show no tissue, by the label."""
    labels, own = mesh.tissue_labels, mesh.labels[elements]
    votes = np.zeros((len(labels), len(own)), np.uint8)
    if voxels := mesh.voxels:
        corners_mm = corners_of(mesh.nodes_mm, mesh.tetrahedra[elements])
        for found in voxels.labels_within(corners_mm, SAMPLES):
            votes += np.array([found == label for label in labels.tolist()])
        votes[labels == AIR] = 0
    votes += (own == labels[:, None]) & ~votes.any(axis=0)
    return np.ascontiguousarray((votes / votes.sum(axis=0, dtype=np.float32)).T)


def point_loads_nw(mesh: Mesh, points_mm: Floats, powers_nw: Floats | float) -> Floats:
    """(N,): the power at each node from `points_mm` (P, 3). Any outside are moved into the mesh."""
    if not len(points_mm):
        return np.zeros(len(mesh.nodes_mm))
    elements, weights = mesh.locate(points_mm)
    loads_nw = weights.clip(0).T / weights.clip(0).sum(axis=1) * powers_nw
    corners = mesh.tetrahedra[elements].T
    return np.asarray(np.bincount(corners.ravel(), loads_nw.ravel(), len(mesh.nodes_mm)), float)
