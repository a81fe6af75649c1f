"""A body as labelled tetrahedra."""

from dataclasses import dataclass, field
from functools import cached_property
from itertools import combinations

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from reconstruction.geometry.surface import Surface
from reconstruction.geometry.vectors import corners_of, cross, dot
from reconstruction.geometry.voxels import AIR, LabelVolume
from reconstruction.types import Caution, Flags, Floats, Indices, ReconstructionError

SMALLEST_BODY_MM = 2.0
LARGEST_BODY_MM = 1000.0
_LONGEST_RAT_MM = 300.0
MOST_NODES = 2_000_000

# Wound so that each faces away from the fourth corner of a right-handed tetrahedron.
FACES = np.array([[1, 2, 3], [0, 3, 2], [0, 1, 3], [0, 2, 1]])
EDGES = np.array(list(combinations(range(4), 2)))
# Barycentric sample points in a tetrahedron: one towards each corner and each edge.
SAMPLES = np.vstack([0.1 + 0.6 * np.eye(4), 0.125 + 0.25 * np.eye(4)[EDGES].sum(axis=1)])
_CANDIDATE_ELEMENTS = (4, 20, 256)
_ON_A_FACE = -1e-9


@dataclass(frozen=True, eq=False)
class Mesh:
    """A body as a mesh of N nodes and T tetrahedra, each with a tissue label.

    Build one with `Mesh.from_arrays`, which checks and cleans its input, or with `mesh_body`. The
    constructor itself checks nothing. Do not change the arrays afterwards, since results that
    depend on them are cached.

    Parameters
    ----------
    nodes_mm
        The positions of the nodes (N, 3).
    tetrahedra
        The four nodes of each tetrahedron (T, 4), counted from 0, in an order that gives a positive
        volume.
    labels
        The tissue label of each tetrahedron (T,).
    voxels
        The label volume from which bltomo made the mesh, if any. It places the borders between
        tissues more precisely than the tetrahedra do.
    """

    nodes_mm: Floats
    tetrahedra: Indices
    labels: Indices
    voxels: LabelVolume | None = field(default=None, repr=False)

    @classmethod
    def from_arrays(cls, nodes_mm: ArrayLike, tetrahedra: ArrayLike, labels: ArrayLike) -> "Mesh":
        """Check and clean a mesh from any mesher.

        Unused nodes are dropped and coincident nodes are merged, so the nodes may be renumbered.
        Inverted tetrahedra are reoriented.

        Parameters
        ----------
        nodes_mm
            The positions of the nodes (N, 3).
        tetrahedra
            The four nodes of each tetrahedron (T, 4), as integers counted from 0.
        labels
            The tissue label of each tetrahedron (T,), as whole numbers.

        Returns
        -------
        Mesh
            The mesh, with its tetrahedra in the order given.

        Raises
        ------
        ReconstructionError
            If an array has the wrong shape or invalid values, a tetrahedron is flat or listed
            twice, or the body is not 2 to 1000 mm across.
        """
        nodes, corners, tissue = map(np.asarray, (nodes_mm, tetrahedra, labels))
        _check_arrays(nodes, corners, tissue)
        # Tissues that were exported separately repeat the nodes between them, and would behave as
        # if air lay between.
        corners = _first_alike(nodes)[corners]
        is_used = np.bincount(corners.ravel(), minlength=len(nodes)) > 0
        nodes, corners = nodes[is_used].astype(float), (is_used.cumsum() - 1)[corners]
        check_size(nodes)

        volumes_mm3 = signed_volumes_mm3(nodes, corners)
        flat = np.flatnonzero(np.abs(volumes_mm3) <= 1e-12 * np.abs(volumes_mm3).max())
        if flat.size:
            raise ReconstructionError(
                f"{flat.size} tetrahedra have no volume (the first is number {flat[0]}). "
                "Remove them or mesh the body again."
            )
        ordered = np.sort(corners, axis=1)
        keys = np.stack([ordered[:, 0], _face_keys(ordered[:, 1:], len(nodes))])
        if repeated := np.count_nonzero(~np.diff(keys[:, np.lexsort(keys)]).any(axis=0)):
            raise ReconstructionError(
                f"{repeated} tetrahedra are listed twice. Give each one once, with one label."
            )
        corners[volumes_mm3 < 0] = corners[volumes_mm3 < 0][:, [0, 1, 3, 2]]
        return cls(nodes, corners, tissue.astype(np.int64))

    @cached_property
    def volumes_mm3(self) -> Floats:
        """The volume of each tetrahedron (T,)."""
        return signed_volumes_mm3(self.nodes_mm, self.tetrahedra)

    @cached_property
    def centres_mm(self) -> Floats:
        """The centroid of each tetrahedron (T, 3)."""
        return np.asarray(corners_of(self.nodes_mm, self.tetrahedra).mean(axis=0).T)

    @cached_property
    def node_volumes_mm3(self) -> Floats:
        """The volume of each node (N,): a quarter of every tetrahedron that meets there."""
        quarters_mm3 = np.repeat(self.volumes_mm3 / 4, 4)
        return np.bincount(self.tetrahedra.ravel(), quarters_mm3, len(self.nodes_mm)).astype(float)

    @cached_property
    def gradients_per_mm(self) -> Floats:
        """The gradient of each corner's linear basis function (T, 4, 3)."""
        return np.ascontiguousarray(np.moveaxis(basis_gradients_per_mm(self), -1, 0))

    @cached_property
    def neighbours(self) -> Indices:
        """The tetrahedron across the face opposite each corner (T, 4), or −1 for air."""
        keys = _face_keys(self.tetrahedra[:, FACES].reshape(-1, 3), len(self.nodes_mm))
        order = np.argsort(keys)
        same_as_next = np.diff(keys[order]) == 0
        first, second = order[:-1][same_as_next], order[1:][same_as_next]
        beyond = np.full(len(keys), -1, np.int32)
        beyond[first], beyond[second] = second // 4, first // 4
        return beyond.reshape(-1, 4)

    @cached_property
    def surface(self) -> Surface:
        """The F faces that belong to only one tetrahedron.

        It has `triangles` (F, 3), which index `nodes_mm`, and their `centres_mm` (F, 3),
        `areas_mm2` (F,) and outward unit `normals` (F, 3).
        """
        element, face = np.nonzero(self.neighbours < 0)
        return Surface(self.nodes_mm, self.tetrahedra[element[:, None], FACES[face]])

    @property
    def extent(self) -> str:
        """The corners of the bounding box in mm, as text for messages."""
        return extent_of(self.nodes_mm)

    def mean(self, values: Floats) -> float:
        """Average a quantity over the body's volume.

        Parameters
        ----------
        values
            Its value in each tetrahedron (T,).

        Returns
        -------
        float
            The volume-weighted mean.
        """
        return float(np.average(values, weights=self.volumes_mm3))

    def label_at(self, point_mm: Floats) -> int:
        """Find the tissue at one point, as `labels_at` does.

        Parameters
        ----------
        point_mm
            An array (3,) of its coordinates.

        Returns
        -------
        int
            The tissue label.
        """
        return int(self.labels_at(point_mm[None])[0])

    def labels_at(self, points_mm: Floats) -> Indices:
        """Find the tissue at each point, from the voxels if the mesh has them.

        Parameters
        ----------
        points_mm
            The points (P, 3).

        Returns
        -------
        numpy.ndarray
            The labels (P,). A point outside the body gets that of a tetrahedron close by.
        """
        labels = self.voxels.labels_at(points_mm) if self.voxels else np.full(len(points_mm), AIR)
        labels = labels.astype(np.int64)
        if (unknown := (labels == AIR) | ~np.isin(labels, self.tissue_labels)).any():
            labels[unknown] = self.labels[self.locate(points_mm[unknown])[0]]
        return labels

    def contains(self, points_mm: Floats) -> Flags:
        """Tell which points are inside the body.

        If the mesh has no voxels, a point up to half a tetrahedron outside may also count.

        Parameters
        ----------
        points_mm
            The points (P, 3).

        Returns
        -------
        numpy.ndarray
            Booleans (P,).
        """
        if self.voxels:
            return self.voxels.contains(points_mm)
        _, weights = self._locate_among(points_mm, _CANDIDATE_ELEMENTS[0])
        return np.asarray(weights.min(axis=1) > -0.5)

    @cached_property
    def tissue_labels(self) -> Indices:
        """The distinct labels, in ascending order."""
        return np.unique(self.labels)

    def part(self, keep: Flags) -> "Mesh":
        """Select some of the tetrahedra.

        Parameters
        ----------
        keep
            Booleans (T,), true for the tetrahedra to keep.

        Returns
        -------
        Mesh
            A mesh of those, with all the nodes and their numbering unchanged.
        """
        return self if keep.all() else Mesh(self.nodes_mm, self.tetrahedra[keep], self.labels[keep])

    def locate(self, points_mm: Floats) -> tuple[Indices, Floats]:
        """Find the tetrahedron that holds each point.

        Parameters
        ----------
        points_mm
            The points (P, 3).

        Returns
        -------
        tuple
            The index of each point's tetrahedron (P,), and its barycentric weights (P, 4). A point
            outside the body gets a tetrahedron close by, and at least one negative weight.
        """
        elements, weights = self._locate_among(points_mm, _CANDIDATE_ELEMENTS[0])
        for count in _CANDIDATE_ELEMENTS[1:]:
            if (missed := weights.min(axis=1) < _ON_A_FACE).any():
                elements[missed], weights[missed] = self._locate_among(points_mm[missed], count)
        return elements, weights

    def _locate_among(self, points_mm: Floats, count: int) -> tuple[Indices, Floats]:
        count = min(count, len(self.tetrahedra))
        candidates = self._tree.query(points_mm, k=count)[1].reshape(len(points_mm), count)
        from_centre_mm = points_mm[:, None] - self._tree.data[candidates]
        if candidates.size < len(self.tetrahedra):  # keeping all of them takes memory
            gradients = basis_gradients_per_mm(self, candidates.ravel())
            gradients = np.moveaxis(gradients, -1, 0).reshape(*candidates.shape, 4, 3)
        else:
            gradients = self.gradients_per_mm[candidates]
        weights = 0.25 + np.vecdot(gradients, from_centre_mm[:, :, None])
        best = np.arange(len(points_mm)), weights.min(axis=2).argmax(axis=1)
        return candidates[best], weights[best]

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.centres_mm, 32, compact_nodes=False, balanced_tree=False)


def basis_gradients_per_mm(mesh: Mesh, elements: Indices | slice = np.s_[:]) -> Floats:
    """(4, 3, T): the gradient of each corner's linear basis function, in those tetrahedra."""
    origin, *others = corners_of(mesh.nodes_mm, mesh.tetrahedra[elements])
    first, second, third = (each - origin for each in others)
    areas = [cross(second, third), cross(third, first), cross(first, second)]
    return np.asarray(np.array([-sum(areas), *areas]) / (6 * mesh.volumes_mm3[elements]))


def _first_alike(nodes: Floats) -> Indices:
    """(N,): the first node that lies where each does."""
    order = np.lexsort(nodes.T)
    is_first = np.r_[True, np.diff(nodes[order], axis=0).any(axis=1)]
    return np.asarray(order[is_first][is_first.cumsum() - 1][np.argsort(order)])


def _face_keys(triangles: Indices, nodes: int) -> Indices:
    """(F,): one number for each set of three of those `nodes`, in whatever order."""
    first, second, third = triangles.astype(np.int64).T
    low, high = (
        np.minimum(np.minimum(first, second), third),
        np.maximum(np.maximum(first, second), third),
    )
    pairs = low * nodes + high
    if nodes > MOST_NODES:  # the key would overflow
        pairs = np.unique(pairs, return_inverse=True)[1]
    return np.asarray(pairs * nodes + (first + second + third - low - high))


def extent_of(points_mm: Floats) -> str:
    low, high = (", ".join(f"{v:.3g}" for v in end) for end in (points_mm.min(0), points_mm.max(0)))
    return f"({low}) to ({high})"


def signed_volumes_mm3(nodes_mm: Floats, tetrahedra: Indices) -> Floats:
    origin, first, second, third = corners_of(nodes_mm, tetrahedra)
    return dot(cross(first - origin, second - origin), third - origin) / 6


def dihedral_angles_deg(nodes_mm: Floats, tetrahedra: Indices) -> Floats:
    """(T, 6): between each pair of faces. A sliver has some near 0 or 180."""
    first, second, third = nodes_mm[tetrahedra[:, FACES]].transpose(2, 0, 1, 3)
    normals = np.cross(second - first, third - first)
    normals /= np.linalg.norm(normals, axis=2, keepdims=True)
    cosines = -np.vecdot(normals[:, EDGES[:, 0]], normals[:, EDGES[:, 1]])
    return np.asarray(np.degrees(np.arccos(cosines.clip(-1, 1))))


def commonest(labels: Indices, counted: Flags | bool = True) -> Indices:
    """(T,): the mode of each row of `labels` (T, K). A tie goes to the first."""
    votes = (labels[:, :, None] == labels[:, None]).sum(axis=2) * counted
    return np.asarray(labels[np.arange(len(labels)), votes.argmax(axis=1)])


def require_few_nodes(nodes: float) -> None:
    if nodes > MOST_NODES:
        raise ReconstructionError(
            f"The mesh would have about {nodes:.2g} nodes, and the limit is {MOST_NODES:,}. Choose "
            "a larger size, or crop the anatomy."
        )


def _check_arrays(nodes: np.ndarray, corners: np.ndarray, labels: np.ndarray) -> None:
    if nodes.ndim != 2 or nodes.shape[1] != 3 or not np.isfinite(nodes).all():
        raise ReconstructionError("Every node needs three finite coordinates.")
    if corners.ndim != 2 or corners.shape[1] != 4 or not len(corners):
        raise ReconstructionError("The mesh needs tetrahedra of four nodes each.")
    if corners.min() < 0 or corners.max() >= len(nodes):
        raise ReconstructionError(
            f"The tetrahedra name nodes {corners.min()} to {corners.max()}, "
            f"but the mesh has nodes 0 to {len(nodes) - 1}."
        )
    if (
        labels.shape != (len(corners),)
        or not ((labels == labels.round()) & (abs(labels) < 2**31)).all()
    ):
        raise ReconstructionError("Each tetrahedron needs one whole-number tissue label.")


def check_size(nodes_mm: Floats) -> None:
    extent = np.ptp(nodes_mm, axis=0).max()
    if not SMALLEST_BODY_MM <= extent <= LARGEST_BODY_MM:
        unit = "metres" if extent < SMALLEST_BODY_MM else "micrometres"
        raise ReconstructionError(
            f"The body is {extent:.3g} across, so it seems to be in {unit}. Give it in mm, or name "
            "its unit: with --unit, or as unit under [subject]."
        )


def size_warnings(nodes_mm: Floats) -> list[Caution]:
    length_mm = np.ptp(nodes_mm, axis=0).max()
    warning = Caution(
        "units", f"The body is {length_mm:.0f} mm long, but a mouse is about 100. Check its scale."
    )
    return [warning] if length_mm > _LONGEST_RAT_MM else []
