"""Which way a labelled animal lies: where its head, its back and its left are."""

from collections.abc import Mapping

import numpy as np
import scipy

from reconstruction.geometry import morphology
from reconstruction.geometry.voxels import AIR, Grid, LabelVolume
from reconstruction.optics.tissue_library import library_name
from reconstruction.types import Floats, ReconstructionError

MIRROR = np.diag([-1.0, 1, 1, 1])  # a frame that swaps left and right
_COARSE_MM = 0.8
_SLAB_MM = 3.0
_DORSAL = {"brain": 1, "lung": 1, "kidney": 1, "heart": -1}
_ROLLS_DEG = np.arange(-40, 41, 2.0)
_MIN_SLENDERNESS = 1.7


def upright_frame(volume: LabelVolume, names: Mapping[int, str]) -> Floats:
    """(4, 4): moves the animal so that its left is +x, its back +y and its nose +z.

    The origin is then the middle of its length. Named organs tell the directions. Without them the
    thinner end is the head, and the side to which the middle arches is the back.
    """
    coarse = volume.trimmed().thinned(_COARSE_MM)
    voxels = np.argwhere(coarse.labels != AIR)
    points_mm, labels = coarse.grid.to_mm(voxels), coarse.labels[tuple(voxels.T)]
    centre_mm = points_mm.mean(axis=0)
    points_mm -= centre_mm
    axes = morphology.principal_axes(points_mm)
    length_mm, width_mm, _ = np.ptp(points_mm @ axes.T, axis=0)
    if length_mm < _MIN_SLENDERNESS * width_mm:
        raise ReconstructionError(
            f"The body is {length_mm:.0f} mm long and {width_mm:.0f} mm wide, so it is not one "
            "whole animal, and its head cannot be told from its tail."
        )
    organs = {kind: np.isin(labels, labels_like(kind, names)) for kind in (*_DORSAL, "bone")}

    along_mm = points_mm @ axes[0]
    headward = along_mm[organs["brain"]].sum() or np.mean(along_mm**3)
    nose = axes[0] * np.sign(headward)
    slab = ((along_mm - along_mm.min()) // _SLAB_MM).astype(int)
    middles_mm = np.array([np.bincount(slab, it) for it in points_mm.T]) / np.bincount(slab).clip(1)
    offsets_mm = points_mm - middles_mm.T[slab]
    dorsal_offsets = [
        side * offsets_mm[organs[it]].mean(axis=0)
        for it, side in _DORSAL.items()
        if organs[it].any()
    ]
    arch = -np.mean((along_mm**2 - np.mean(along_mm**2))[:, None] * points_mm, axis=0)
    back = np.sum(dorsal_offsets, axis=0) if dorsal_offsets else axes[2] * np.sign(arch @ axes[2])
    back = back - (back @ nose) * nose
    back /= np.linalg.norm(back)

    # The skeleton is more nearly symmetric than the flesh, which lies as it was put down.
    paired = organs["bone"] if organs["bone"].any() else np.ones(len(labels), bool)
    back = _most_symmetric(offsets_mm[paired] + along_mm[paired, None] * axes[0], back, nose)
    rotation = np.array([np.cross(back, nose), back, nose])
    middle_mm = centre_mm + axes[0] * (along_mm.min() + along_mm.max()) / 2
    return np.vstack([np.column_stack([rotation, -rotation @ middle_mm]), [0, 0, 0, 1]])


def labels_like(kind: str, names: Mapping[int, str]) -> list[int]:
    """Those whose names mean that tissue of the library."""
    return [label for label, name in names.items() if library_name(name) == kind]


def moved(volume: LabelVolume, frame: Floats) -> LabelVolume:
    """The same voxels, in the coordinates to which `frame` (4, 4) leads."""
    return LabelVolume(volume.labels, Grid(volume.grid.shape, frame @ volume.grid.affine_mm))


def _most_symmetric(points_mm: Floats, back: Floats, nose: Floats) -> Floats:
    """The direction near `back` whose plane with `nose` mirrors the points (P, 3) best."""
    tree, few_mm = scipy.spatial.KDTree(points_mm), points_mm[:: len(points_mm) // 1000 + 1]
    rolls = np.radians(_ROLLS_DEG)[:, None]
    backs = np.cos(rolls) * back + np.sin(rolls) * np.cross(back, nose)
    misses_mm = [
        tree.query(few_mm - 2 * np.outer(few_mm @ left, left))[0].clip(max=_SLAB_MM).mean()
        for left in np.cross(backs, nose)
    ]
    return np.asarray(backs[np.argmin(misses_mm)])
