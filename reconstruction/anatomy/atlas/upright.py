"""An atlas in the standard orientation, divided into trunk and limbs, and given a bowel."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np
import scipy

from reconstruction.anatomy.atlas.fields import GridField, grid_around
from reconstruction.anatomy.atlas.orientation import MIRROR, labels_like, moved, upright_frame
from reconstruction.anatomy.mouse.dimensions import LABELS
from reconstruction.anatomy.mouse.drawing import draw_mouse
from reconstruction.anatomy.voxel_meshing import mesh_voxels
from reconstruction.disk_cache import on_disk
from reconstruction.geometry import morphology
from reconstruction.geometry.filters import blurred
from reconstruction.geometry.mesh import Mesh
from reconstruction.geometry.surface import Surface
from reconstruction.geometry.voxels import AIR, Grid, LabelVolume
from reconstruction.types import Flags, Floats, Indices

_Value = TypeVar("_Value")
_VOXEL_MM, _COARSE_MM = 0.25, 0.5
_MARGIN_MM = 5.0
_SHOULDER_MM, _LIMB_MM = 1.0, 7.0  # from the trunk: where a limb starts, and is wholly free


@dataclass(frozen=True, eq=False)
class Atlas:
    """A whole animal whose left is +x, back +y and nose +z. `names` are by label."""

    volume: LabelVolume
    names: Mapping[int, str]

    @classmethod
    def of(cls, volume: LabelVolume, names: Mapping[int, str]) -> "Atlas":
        """From a label volume in any orientation."""
        return cls.in_frame(volume, names, upright_frame(volume, names))

    @classmethod
    def in_frame(cls, volume: LabelVolume, names: Mapping[int, str], frame: Floats) -> "Atlas":
        """`frame` (4, 4) is the volume's `upright_frame`."""
        turned = moved(volume, frame).trimmed()
        coarse = turned.thinned(_COARSE_MM)
        grid = grid_around(
            coarse.grid.to_mm(morphology.cells_of(coarse.labels != AIR)), _VOXEL_MM, 1.5
        )
        to_own = np.linalg.solve(turned.grid.affine_mm, grid.affine_mm)
        labels = scipy.ndimage.affine_transform(
            turned.labels, to_own, 0, grid.shape, order=0, mode="grid-constant"
        )
        return cls(LabelVolume(labels, grid).trimmed(), names)

    @property
    def length_mm(self) -> float:
        return float(np.ptp(self.volume.grid.bounds_mm[:, 2]))

    @property
    def bulk(self) -> int:
        """The label of the tissue in which the organs lie."""
        volumes_mm3 = self.volume.volumes_mm3
        return max(volumes_mm3, key=lambda label: volumes_mm3[label])

    def organ(self, kind: str) -> Flags:
        """The voxels of that tissue of the library."""
        return np.isin(self.volume.labels, labels_like(kind, self.names))

    @property
    def is_mirrored(self) -> bool:
        """Whether its spleen and stomach lie on the right."""
        voxels = morphology.cells_of(self.organ("spleen") | self.organ("stomach"))
        return bool(len(voxels) and self.volume.grid.to_mm(voxels)[:, 0].mean() < 0)

    def mirrored(self) -> "Atlas":
        return Atlas(moved(self.volume, MIRROR), self.names)

    def skin(self, edge_mm: float) -> Surface:
        return self._kept(lambda: self._surface(self._solid, edge_mm), "skin", edge_mm)

    def trunk(self, edge_mm: float) -> Surface:
        """The surface without the limbs and the tip of the nose."""

        def find() -> Surface:
            return self._surface(self._solid * (self._beyond_trunk_mm < _COARSE_MM), edge_mm)

        return self._kept(find, "trunk", edge_mm)

    def mesh(self, size_mm: float | None) -> Mesh:
        return self._kept(lambda: mesh_voxels(self.volume, size_mm).mesh, "mesh", size_mm)

    @cached_property
    def limb_shares(self) -> GridField:
        """0 in the head and the trunk, rising to 1 in a limb and the air around it."""

        def find() -> GridField:
            near = morphology.depth_within_mm(self._limbs == 0, _COARSE_MM, 2 * _MARGIN_MM)
            free = (self._beyond_trunk_mm - _SHOULDER_MM) / (_LIMB_MM - _SHOULDER_MM)
            shares = free.clip(0, 1) * (2 - near / _MARGIN_MM).clip(0, 1)
            return GridField(shares[..., None], self._coarse_grid)

        return self._kept(find, "limb shares")

    @cached_property
    def limbs(self) -> LabelVolume:
        """Each limb has a label of its own, which reaches a little into the air."""

        def find() -> LabelVolume:
            gaps_mm, nearest = scipy.ndimage.distance_transform_edt(
                self._limbs == 0, _COARSE_MM, return_indices=True
            )
            is_limb = (gaps_mm < _SHOULDER_MM) & (self._beyond_trunk_mm > _SHOULDER_MM)
            return LabelVolume(self._limbs[tuple(nearest)] * is_limb, self._coarse_grid)

        return self._kept(find, "limbs")

    def _kept(self, make: Callable[[], _Value], *what: object) -> _Value:
        """Something that depends on the voxels alone, so that later runs can read it from disk."""
        return on_disk(make, self.volume.checksum, *what)

    @cached_property
    def _coarse_grid(self) -> Grid:
        return grid_around(self.volume.grid.bounds_mm, _COARSE_MM, _MARGIN_MM)

    @cached_property
    def _solid(self) -> Floats:
        """The share of each coarse voxel that is flesh."""
        flesh = self.volume.labels != AIR
        flesh = blurred(flesh, 0.35 / self.volume.grid.voxel_mm, mode="constant")
        to_fine = np.linalg.solve(self.volume.grid.affine_mm, self._coarse_grid.affine_mm)
        solid = scipy.ndimage.affine_transform(
            flesh, to_fine, 0, self._coarse_grid.shape, order=1, mode="grid-constant"
        )
        return np.where(morphology.filled(solid > 0.5) & (solid <= 0.5), 1, solid)

    @cached_property
    def _beyond_trunk_mm(self) -> Floats:
        trunk = morphology.trunk_of(self._solid > 0.5, _COARSE_MM)
        return morphology.depth_within_mm(~trunk, _COARSE_MM, _LIMB_MM)

    @cached_property
    def _limbs(self) -> Indices:
        pieces, count = scipy.ndimage.label(
            (self._solid > 0.5) & (self._beyond_trunk_mm > _SHOULDER_MM)
        )
        is_limb = np.zeros(count + 1, bool)
        for number in range(1, count + 1):
            aside_mm = self._coarse_grid.to_mm(morphology.cells_of(pieces == number))[:, 0].mean()
            is_limb[number] = (
                abs(aside_mm) > 1.3 * morphology.TRUNK_RADIUS_MM
            )  # unlike the nose and the tail
        return np.asarray(pieces * is_limb[pieces], np.uint16)

    def _surface(self, solid: Floats, edge_mm: float) -> Surface:
        from skimage.measure import marching_cubes

        step = max(round(edge_mm / _COARSE_MM), 1)
        solid = blurred(solid, 0.4 * step)
        indices, triangles, _, _ = marching_cubes(
            solid, 0.5, step_size=step, gradient_direction="ascent", allow_degenerate=False
        )
        return Surface(self._coarse_grid.to_mm(indices), triangles)


def standardised(volume: LabelVolume, names: Mapping[int, str]) -> tuple[Atlas, bool, bool]:
    """The upright atlas, whether it had to be mirrored, and whether it had to be given a bowel."""

    def make() -> tuple[Atlas, bool, bool]:
        atlas = Atlas.of(volume, dict(names))
        unmirrored = atlas.mirrored() if atlas.is_mirrored else atlas
        filled = with_bowel(unmirrored)
        return filled or unmirrored, unmirrored is not atlas, filled is not None

    return on_disk(make, volume.checksum, "atlas", dict(names))


def with_bowel(atlas: Atlas) -> Atlas | None:
    """Label the bulk as bowel where the built-in mouse, scaled to the same abdomen, has bowel.

    Many atlases, Digimouse among them, leave it unlabelled. This returns `None` if the atlas has a
    bowel already, or no kidneys by which to place one.
    """
    volume, kidneys = atlas.volume, atlas.organ("kidney")
    if atlas.organ("bowel").any() or not kidneys.any():
        return None
    ours = draw_mouse()
    middle_mm, sizes_mm = _abdomen_mm(volume, morphology.cells_of(kidneys))
    our_middle_mm, our_sizes_mm = _abdomen_mm(
        ours, morphology.cells_of(ours.labels == LABELS["kidney"])
    )
    free = morphology.cells_of(volume.labels == atlas.bulk)
    points_mm = (volume.grid.to_mm(free) - middle_mm) / sizes_mm * our_sizes_mm + our_middle_mm
    label = max(atlas.names) + 1
    labels = volume.labels.astype(np.promote_types(volume.labels.dtype, np.min_scalar_type(label)))
    labels[tuple(free[ours.labels_at(points_mm) == LABELS["bowel"]].T)] = label
    return Atlas(LabelVolume(labels, volume.grid), {**atlas.names, label: "bowel"})


def _abdomen_mm(volume: LabelVolume, kidney_voxels: np.ndarray) -> tuple[Floats, Floats]:
    """The middle (3,) of the body's section through the kidneys, and its spread (3,)."""
    section = volume.labels[:, :, (level := round(kidney_voxels[:, 2].mean()))]
    points_mm = volume.grid.to_mm(np.insert(morphology.cells_of(section != AIR), 2, level, axis=1))
    spread_mm = np.r_[points_mm.std(axis=0)[:2], np.ptp(volume.grid.bounds_mm[:, 2])]
    return points_mm.mean(axis=0), spread_mm
