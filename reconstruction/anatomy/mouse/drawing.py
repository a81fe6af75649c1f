"""Draw the built-in mouse as a label volume."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise

import numpy as np
import scipy
from numpy.typing import ArrayLike

from reconstruction.anatomy.mouse import dimensions as mm
from reconstruction.anatomy.mouse.dimensions import LABELS
from reconstruction.disk_cache import on_disk
from reconstruction.geometry.voxels import Grid, LabelVolume
from reconstruction.types import Flags, Floats

_VOXEL_MM = 0.3
_REACH_MM = np.array([24.0, 12.0, 47.0])
_HALF_LENGTH_MM = 44.0
_BELLY_FLATNESS = 3.5  # the exponent of a superellipse
_FILLET_MM = 1.5  # where a limb meets the trunk
_SKULL_MM = 0.45
_FAR_MM = 4.0  # no shape matters beyond this


@dataclass(frozen=True)
class Posture:
    """How the mouse is built, and how it lies.

    Attributes
    ----------
    scale
        Its width, height and length, over those of a 28 g mouse.
    bend_mm, arch_mm
        How far its nose and rump lie to the left of its middle, and below it.
    forelimbs_deg, hindlimbs_deg
        How far the forearms and the shins are turned outwards from the body's axis.
    """

    scale: tuple[float, float, float] = (1.0, 1.0, 1.0)
    bend_mm: float = 0.0
    arch_mm: float = 0.0
    forelimbs_deg: float = 0.0
    hindlimbs_deg: float = -8.0


AT_REST = Posture()


@lru_cache(2)
def draw_mouse(posture: Posture = AT_REST) -> LabelVolume:
    """The mouse in that posture, labelled by `dimensions.NAMES`. It is cached: do not modify it."""
    return on_disk(lambda: _drawn(posture), "mouse", posture)


def _drawn(posture: Posture) -> LabelVolume:
    canvas = _Canvas(posture)
    trunk_mm = canvas.trunk_depth_mm()
    limbs = _limbs(posture)
    flesh_mm = np.max([canvas.rod_depth_mm(*zip(*it, strict=True)) for it in limbs], axis=0)
    fillet_mm = (_FILLET_MM - abs(trunk_mm - flesh_mm)).clip(0) ** 2 / (4 * _FILLET_MM)
    labels = (np.maximum(trunk_mm, flesh_mm) + fillet_mm > 0).astype(np.uint8)

    is_within = trunk_mm > np.interp(canvas.z_mm, *mm.BODY_WALL_MM.T)
    for name, inside in _viscera(canvas):
        labels[inside & is_within] = LABELS[name]
    labels[_skeleton(canvas, trunk_mm, limbs) & (labels > 0)] = LABELS["bone"]
    labels[canvas.ellipsoids(*mm.BRAIN_MM) & is_within] = LABELS["brain"]
    return LabelVolume(labels, canvas.grid).trimmed()


_Limb = Sequence[tuple[Floats, float]]


def _limbs(posture: Posture) -> list[_Limb]:
    """Each one's joints, and their radii."""
    fore, hind = np.radians([posture.forelimbs_deg, posture.hindlimbs_deg])
    wrist_mm = mm.ELBOW_MM[0] + mm.FOREARM_MM * np.array([np.sin(fore), -0.1, np.cos(fore)])
    ankle_mm = mm.KNEE_MM[0] + mm.SHIN_MM * np.array([np.sin(hind), -0.12, -np.cos(hind)])
    left = (
        [mm.SHOULDER_MM, mm.ELBOW_MM, (wrist_mm, mm.WRIST_RADIUS_MM)],
        [mm.HIP_MM, mm.KNEE_MM, (ankle_mm, mm.ANKLE_RADIUS_MM)],
    )
    return [
        [(np.multiply(joint_mm, [side, 1, 1]), radius_mm) for joint_mm, radius_mm in limb]
        for limb in left
        for side in (1, -1)
    ]


def _viscera(canvas: "_Canvas") -> list[tuple[str, Flags]]:
    """A later one covers an earlier one."""
    above_diaphragm = ~canvas.ellipsoids(mm.DIAPHRAGM_MM) & (canvas.z_mm > 0)
    return [
        ("bowel", canvas.ellipsoids(mm.ABDOMEN_MM)),
        ("liver", canvas.ellipsoids(*mm.LIVER_MM) & ~canvas.ellipsoids(mm.HILUM_MM)),
        ("lung", canvas.ellipsoids(mm.THORAX_MM) & above_diaphragm & canvas.is_under_spine()),
        ("heart", canvas.ellipsoids(mm.HEART_MM)),
        ("stomach", canvas.ellipsoids(mm.STOMACH_MM)),
        ("spleen", canvas.rod_depth_mm(*mm.SPLEEN_MM) > 0),
        ("kidney", canvas.ellipsoids(*mm.KIDNEYS_MM)),
    ]


def _skeleton(canvas: "_Canvas", trunk_mm: Floats, limbs: Sequence[_Limb]) -> Flags:
    z_mm, height_mm, radii_mm = mm.SPINE_MM.T
    rods: list[tuple[ArrayLike, ArrayLike]] = [
        (np.column_stack([0 * z_mm, height_mm, z_mm]), radii_mm),
        (mm.SNOUT_MM, (2.0, 1.0)),
        (mm.STERNUM_MM, 0.5),
        *(([joint_mm for joint_mm, _ in limb], 0.75) for limb in limbs),
    ]
    for joints_mm, radius_mm in (mm.PELVIS_MM, 0.9), (mm.SCAPULA_MM, 0.6), (mm.JAW_MM, 0.9):
        rods += [(np.multiply(joints_mm, [side, 1, 1]), radius_mm) for side in (1, -1)]
    bone = np.logical_or.reduce([canvas.rod_depth_mm(*rod) > 0 for rod in rods])

    skull = [(centre, np.add(axes, _SKULL_MM), pitch) for centre, axes, pitch in mm.BRAIN_MM]
    # The ribs slope backwards from the spine, a little under the skin.
    along_mm = canvas.z_mm - 0.35 * canvas.y_mm
    is_rib = (along_mm % mm.RIB_PITCH_MM < 0.5) & (abs(trunk_mm - 1.7) < 0.25)
    is_rib &= (along_mm > mm.RIBS_FROM_MM) & (along_mm < mm.RIBS_TO_MM) & canvas.is_under_spine()
    return np.asarray(bone | canvas.ellipsoids(*skull) | is_rib)


class _Canvas:
    """Voxels around a posed mouse. `x_mm`, `y_mm` and `z_mm` are where each would be at rest."""

    def __init__(self, posture: Posture) -> None:
        reach_mm = _REACH_MM * posture.scale + [abs(posture.bend_mm), abs(posture.arch_mm), 0]
        x, y, z = np.meshgrid(
            *(np.arange(-it, it, _VOXEL_MM, dtype=np.float32) for it in reach_mm),
            indexing="ij",
            sparse=True,
        )
        self.grid = Grid.upright((x.size, y.size, z.size), np.full(3, _VOXEL_MM), -reach_mm)
        width, height, length = posture.scale
        self.z_mm = z / length
        curve = (self.z_mm / _HALF_LENGTH_MM) ** 2 - 1 / 3
        self.x_mm = (x - posture.bend_mm * curve) / width
        self.y_mm = (y + posture.arch_mm * curve) / height

    def trunk_depth_mm(self) -> Floats:
        """About how far each voxel is under the skin of the trunk or the head."""
        z_mm = self.z_mm.clip(*mm.SECTIONS_MM[[0, -1], 0])
        sections = scipy.interpolate.PchipInterpolator(
            mm.SECTIONS_MM[:, 0], mm.SECTIONS_MM[:, 1:].T, axis=1
        )
        half_width, belly, widest, back = sections(z_mm).astype(np.float32)
        is_back = self.y_mm > widest
        half_height = np.where(is_back, back - widest, widest - belly)
        power = np.where(is_back, 2, _BELLY_FLATNESS).astype(np.float32)
        up, across = abs(self.y_mm - widest), abs(self.x_mm)
        radius = ((across / half_width) ** power + (up / half_height) ** power) ** (1 / power)
        to_skin_mm = (np.hypot(across, up) + 1e-3) * (1 / (radius + 1e-3) - 1)
        return np.asarray(np.where(z_mm == self.z_mm, to_skin_mm, -_FAR_MM))

    def is_under_spine(self) -> Flags:
        return np.asarray(self.y_mm < np.interp(self.z_mm, *mm.SPINE_MM.T[:2]) + 0.8)

    def ellipsoids(self, *ellipsoids: tuple[ArrayLike, ArrayLike, float]) -> Flags:
        inside = np.zeros(self.grid.shape, bool)
        for centre_mm, axes_mm, pitch_deg in ellipsoids:
            centre, axes = np.array([centre_mm, axes_mm], np.float32)
            window, (x, y, z) = self._around(centre[None], axes.max())
            sin, cos = math.sin(math.radians(pitch_deg)), math.cos(math.radians(pitch_deg))
            turned = x, cos * y + sin * z, cos * z - sin * y
            inside[window] |= sum((at / it) ** 2 for at, it in zip(turned, axes, strict=True)) < 1
        return inside

    def rod_depth_mm(self, joints_mm: ArrayLike, radii_mm: ArrayLike) -> Floats:
        """How far each voxel is within a chain of cones with round ends."""
        joints = np.asarray(joints_mm, np.float32)
        radii = np.broadcast_to(np.asarray(radii_mm, np.float32), len(joints))
        depth_mm = np.full(self.grid.shape, -_FAR_MM, np.float32)
        for (start, end), (first, last) in zip(pairwise(joints), pairwise(radii), strict=True):
            window, offsets = self._around(np.array([start, end]), max(first, last) + _FILLET_MM)
            pairs = list(zip(offsets, end - start, strict=True))
            along = np.clip(sum(at * it for at, it in pairs) / np.sum((end - start) ** 2), 0, 1)
            gap_mm = np.sqrt(sum((at - along * it) ** 2 for at, it in pairs))
            depth_mm[window] = np.maximum(depth_mm[window], first + along * (last - first) - gap_mm)
        return depth_mm

    def _around(self, points_mm: Floats, reach_mm: float) -> tuple[tuple[slice, ...], list[Floats]]:
        """The voxels within reach of the box about the points, and their offsets from the first."""
        low_mm, high_mm = points_mm.min(axis=0) - reach_mm, points_mm.max(axis=0) + reach_mm
        along = slice(*np.searchsorted(self.z_mm.ravel(), [low_mm[2], high_mm[2]]))
        x_mm, y_mm, z_mm = (each[..., along] for each in (self.x_mm, self.y_mm, self.z_mm))
        near = np.flatnonzero(((x_mm > low_mm[0]) & (x_mm < high_mm[0])).any(axis=(1, 2)))
        across = slice(near.min(initial=len(x_mm)), near.max(initial=0) + 1)
        at_mm = zip((x_mm[across], y_mm, z_mm), points_mm[0], strict=True)
        return (across, slice(None), along), [each - first for each, first in at_mm]
