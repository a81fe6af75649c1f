"""Mesh voxels: smooth their skin, fill that with tetrahedra, and give those their tissues."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import scipy
from scipy.spatial import KDTree

from reconstruction.anatomy.lattice import IsInside, fill_along, lattice_nodes
from reconstruction.geometry import morphology
from reconstruction.geometry.closed_surface import ClosedSurface
from reconstruction.geometry.filters import blurred
from reconstruction.geometry.mesh import Mesh, check_size, commonest, extent_of, require_few_nodes
from reconstruction.geometry.shapes import Box
from reconstruction.geometry.topology import pieces_of
from reconstruction.geometry.vectors import corners_of
from reconstruction.geometry.voxels import AIR, LabelVolume
from reconstruction.types import Caution, Flags, Floats, Indices, ReconstructionError

_DEFAULT_NODES, _MAX_DEFAULT_NODES = 8000, 400_000
_MAX_DEFAULT_SIZE_MM = 1.5
_VOXELS_PER_EDGE = 5
_BLUR_VOXELS, _BLUR_EDGES = 1.0, 0.25
_MAX_LATTICE_OVER_BODY = 20
_LOST_SHARE_TO_WARN = 0.03
_STRAY_SHARE_TO_WARN = 0.002
# Barycentric: the centre, and a point towards each corner.
_LABEL_SAMPLES = np.vstack([np.full(4, 0.25), 0.15 + 0.4 * np.eye(4)])


@dataclass(frozen=True, eq=False)
class Meshed:
    mesh: Mesh
    warnings: tuple[Caution, ...] = ()


def usual_size_mm(volume_mm3: float) -> float:
    """The default edge length: fine enough for light in a mouse, and quick to reconstruct."""
    if lattice_nodes(volume_mm3, _MAX_DEFAULT_SIZE_MM) > _MAX_DEFAULT_NODES:
        raise ReconstructionError(
            f"The body holds {volume_mm3 / 1e3:.0f} cm³, but a mouse is about 25. Check its scale; "
            "voxel_mm or unit corrects that. If the scale is right, crop it or give size_mm."
        )
    size_mm = (lattice_nodes(volume_mm3, 1.0) / _DEFAULT_NODES) ** (1 / 3)
    return min(float(f"{size_mm:.2g}"), _MAX_DEFAULT_SIZE_MM)


def mesh_voxels(
    volume: LabelVolume, size_mm: float | None = None, crop: Box | None = None
) -> Meshed:
    """Edges are about `size_mm` long. Only the largest piece of the body within `crop` is kept."""
    volume = volume.trimmed()
    bounds_mm = volume.grid.bounds_mm
    check_size(bounds_mm)
    if crop:
        bounds_mm = crop.bounds_mm.clip(*bounds_mm)
    wanted_mm3 = _volumes_mm3(volume, crop)
    body_mm3 = sum(wanted_mm3.values())
    size_mm = size_mm or usual_size_mm(body_mm3)
    box_mm3 = float(np.prod(np.ptp(bounds_mm, axis=0) + 4 * size_mm))
    require_few_nodes(lattice_nodes(max(body_mm3, box_mm3 / _MAX_LATTICE_OVER_BODY), size_mm))

    volume = volume.thinned(size_mm / _VOXELS_PER_EDGE)
    body, hollow_mm3 = _without_hollows(volume)
    within_skin = _smoothed(body, volume, size_mm)
    nodes_mm, tetrahedra = fill_along(
        (lambda at_mm: within_skin(at_mm) & crop.contains(at_mm)) if crop else within_skin,
        bounds_mm,
        size_mm,
    )
    if not len(tetrahedra):
        raise ReconstructionError(
            f"The body, of {body_mm3:.3g} mm³, is too thin for edges of {size_mm:g} mm. Choose a "
            "smaller size."
        )
    whole = Mesh.from_arrays(
        nodes_mm, tetrahedra, _labels(volume, corners_of(nodes_mm, tetrahedra))
    )
    piece = pieces_of(whole)
    main = piece == np.bincount(piece, whole.volumes_mm3).argmax()
    mesh = whole
    if not main.all():
        mesh = Mesh.from_arrays(whole.nodes_mm, whole.tetrahedra[main], whole.labels[main])
    stray_mm3 = whole.volumes_mm3[~main].sum()
    mesh = replace(mesh, voxels=volume)
    return Meshed(mesh, tuple(_warnings(mesh, wanted_mm3, hollow_mm3, stray_mm3)))


def mesh_surface(
    skin: ClosedSurface, size_mm: float | None = None, crop: Box | None = None
) -> Meshed:
    """One tissue, with label 1. Sharp edges come out bevelled."""
    check_size(skin.bounds_mm)
    body_mm3 = skin.volume_mm3
    require_few_nodes(lattice_nodes(body_mm3, size_mm) if size_mm and not crop else 0)
    voxels = skin.voxels((size_mm or usual_size_mm(body_mm3)) / _VOXELS_PER_EDGE)
    meshed, shells = mesh_voxels(voxels, size_mm, crop), len(np.unique(skin.shells))
    merged = Caution(
        "mesh",
        f"The surface is {shells} closed pieces, and all that they hold is one tissue. To tell "
        "organs apart, give each as an inclusion.",
    )
    return Meshed(meshed.mesh, (merged, *meshed.warnings)) if shells > 1 else meshed


def _volumes_mm3(volume: LabelVolume, crop: Box | None) -> dict[int, float]:
    if crop is None:
        return volume.volumes_mm3
    labels = volume.labels.copy()
    across = np.indices((1, *labels.shape[1:])).reshape(3, -1).T
    for index, layer in enumerate(labels):
        points_mm = volume.grid.to_mm(across + np.array([index, 0, 0]))
        layer *= crop.contains(points_mm).reshape(layer.shape)
    if not labels.any():
        raise ReconstructionError(
            f"The crop, {extent_of(crop.bounds_mm)}, holds none of the body, which spans "
            f"{extent_of(volume.grid.bounds_mm)}. Give it in mm, in the anatomy's coordinates."
        )
    return LabelVolume(labels, volume.grid).volumes_mm3


def _without_hollows(volume: LabelVolume) -> tuple[Flags, float]:
    """The body with enclosed air filled in, and that air's volume. A cavity would lose light."""
    body = morphology.filled(tissue := volume.labels != AIR)
    return body, (np.count_nonzero(body) - np.count_nonzero(tissue)) * volume.grid.voxel_mm3


def _smoothed(body: Flags, volume: LabelVolume, size_mm: float) -> IsInside:
    blur = np.maximum(_BLUR_VOXELS, _BLUR_EDGES * size_mm / volume.grid.voxel_mm)
    margin = np.ceil(3 * blur).astype(int)
    solid = np.pad(body, np.column_stack([margin, margin]))
    once = blurred(solid, blur, "constant")
    # One blur shrinks whatever is convex. Taking away a second blur's change undoes that.
    level = blurred(once, blur, "constant")
    np.subtract(np.multiply(once, 2, out=once), level, out=level)

    def is_inside(points_mm: Floats) -> Flags:
        indices = (volume.grid.to_indices(points_mm) + margin).T
        return np.asarray(scipy.ndimage.map_coordinates(level, indices, order=1) > 0.5)

    return is_inside


def _labels(volume: LabelVolume, corners_mm: Floats) -> Indices:
    """(T,): the commonest tissue in each tetrahedron or, if it holds none, the nearest."""
    samples = np.column_stack(volume.labels_within(corners_mm, _LABEL_SAMPLES))
    labels = commonest(samples, samples != AIR)
    if (empty := labels == AIR).any():
        rim = morphology.cells_of(morphology.edge_of(volume.labels != AIR))
        tree = KDTree(volume.grid.to_mm(rim), 64, compact_nodes=False, balanced_tree=False)
        _, nearest = tree.query(corners_mm[..., empty].mean(axis=0).T)
        labels[empty] = volume.labels[tuple(rim[nearest].T)]
    return labels


def _warnings(
    mesh: Mesh, wanted_mm3: dict[int, float], hollow_mm3: float, stray_mm3: float
) -> Iterator[Caution]:
    body_mm3 = sum(wanted_mm3.values())
    if hollow_mm3:
        yield Caution(
            "mesh",
            f"The anatomy encloses {hollow_mm3:.3g} mm³ of air, which was given the nearest "
            "tissue. If that is an organ, label it.",
        )
    if stray_mm3 > _STRAY_SHARE_TO_WARN * body_mm3:
        yield Caution(
            "mesh",
            f"The anatomy is in pieces. The largest, {mesh.extent}, was kept, and "
            f"{stray_mm3:.3g} mm³ were left out. To choose another, crop to it.",
        )
    share = (mesh.volumes_mm3.sum() + stray_mm3) / body_mm3 - 1
    if not -_LOST_SHARE_TO_WARN < share < _LOST_SHARE_TO_WARN + hollow_mm3 / body_mm3:
        yield Caution(
            "mesh", f"The mesh's volume is {share:+.1%} from the anatomy's. Choose a smaller size."
        )
    if lost := sorted(set(wanted_mm3) - set(np.unique(mesh.labels).tolist())):
        yield Caution(
            "mesh",
            f"Label {', '.join(map(str, lost))} is not in the mesh. It is too small for this size, "
            "or apart from the body.",
        )
