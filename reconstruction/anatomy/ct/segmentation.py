"""Label a CT: what it shows by itself, and the other organs where an atlas has them."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy

from reconstruction.anatomy.atlas.fields import GridField, warp_labels
from reconstruction.anatomy.atlas.orientation import labels_like
from reconstruction.anatomy.atlas.upright import Atlas
from reconstruction.anatomy.ct.bowel import find_bowel
from reconstruction.anatomy.ct.levels import Ct, normalised
from reconstruction.anatomy.ct.registration import Tissues, register
from reconstruction.anatomy.ct.roll import Sections
from reconstruction.anatomy.ct.solid_organs import SOLID_ORGANS, find_solid_organs
from reconstruction.anatomy.ct.tissues import (
    enclosure_by,
    find_body,
    find_bone,
    find_brain,
    find_enhanced,
    find_lungs,
    without_bed,
)
from reconstruction.geometry import morphology
from reconstruction.geometry.voxels import AIR, Grid, LabelVolume
from reconstruction.parallel import blas_threads, meanwhile
from reconstruction.types import Caution, Flags, Indices, ReconstructionError

_SEEN, _GUT = ("bone", "lung", "brain"), ("bowel", "stomach")
_SHORTEST_BODY_MM = 55.0
_MIN_BONE_SHARE, _MOST_BONE_SHARE = 0.005, 0.13
_MIN_OVERLAP = 0.85
_CHEST_MM = 11.0  # from the lungs' centre, short of the forelimbs
# The right lung is the larger, which puts the lungs' centre 0.45 ± 0.3 mm right of the ribs'. Few
# files are mirrored, so it takes a clear contradiction.
_LEFTWARD_MM = 0.8


@dataclass(frozen=True, eq=False)
class Segmentation:
    """`volume` is cropped to the body, in voxels of about 0.3 mm or more. `names` are by label.

    `measured` are the library's names of the tissues that the CT showed. An atlas placed the rest.
    The CT holds that number of `animals`, of which this is one.
    """

    volume: LabelVolume
    names: Mapping[int, str]
    warnings: tuple[Caution, ...]
    measured: tuple[str, ...] = ()
    animals: int = 1

    def on(self, grid: Grid) -> LabelVolume:
        """On the CT's own grid, whose axes are those of this one."""
        own = self.volume.grid.to_indices(
            grid.to_mm(np.outer(np.arange(max(grid.shape)), [1, 1, 1]))
        )
        labels = self.volume.labels.astype(np.min_scalar_type(max(self.names)))
        nearest = (
            np.rint(own[:n, i]).astype(int).clip(0, labels.shape[i] - 1)
            for i, n in enumerate(grid.shape)
        )
        return LabelVolume(labels[np.ix_(*nearest)], grid)


def segment_ct(
    values: np.ndarray, grid: Grid, atlas: Atlas, animal: int | None = None
) -> Segmentation:
    """Label the CT's `values`, which have the shape of `grid` and may be on any linear scale.

    Of several animals it labels that of the number `animal`, or else the largest.

    Raises
    ------
    ReconstructionError
        If it shows no animal.
    """
    with blas_threads(1):
        ct, seen = meanwhile(lambda: _tissues(values, grid, animal), lambda: atlas.limb_shares)
        names, label_of = _with_seen_tissues(atlas)
        is_whole = _length_mm(seen) > _SHORTEST_BODY_MM
        warnings = [*ct.warnings, *_warnings(seen, is_whole)]
        labels: Indices = np.where(seen.body, atlas.bulk, AIR).astype(np.uint16)
        if seen.lungs.any() or is_whole:
            labels = _organs(seen, atlas, warnings)
        with_bowel = _with_own_bowel(labels, ct, seen, atlas)
        labels, measured = (labels, []) if with_bowel is None else (with_bowel, [*_GUT])
        labels, solid = _with_own_solid_organs(labels, ct, seen, atlas, measured)
    measured += solid
    for kind, mask in zip(_SEEN, (seen.bone, seen.lungs, seen.brain), strict=True):
        labels[mask] = label_of[kind]
        measured += [kind] * bool(mask.any())
    volume = LabelVolume(labels, seen.grid)
    names = {label: names[label] for label in volume.volumes_mm3}
    return Segmentation(volume, names, tuple(warnings), tuple(measured), ct.animals)


def _tissues(values: np.ndarray, grid: Grid, animal: int | None) -> tuple[Ct, Tissues]:
    ct = without_bed(normalised(values, grid, animal))
    body = find_body(ct)
    box = morphology.window_around(body, 2.0, ct.voxel_mm)
    body, first = body[box], np.array([each.start for each in box])
    ct = replace(ct, hu=ct.hu[box], grid=ct.grid.part(body.shape, first, np.ones(3)))
    if (enhanced := find_enhanced(ct, body)).any():
        contrast = Caution(
            "segmentation",
            "The CT seems to show a contrast agent. A large bright organ was not taken for bone, "
            "but a smaller one, such as the spleen, may have been. Look at the labels.",
        )
        ct = replace(ct, warnings=(*ct.warnings, contrast))
    bone = find_bone(ct, body & ~enhanced)
    if bone.sum() < _MIN_BONE_SHARE * body.sum():
        raise ReconstructionError(
            "The volume shows a body but no skeleton, so it is not a CT of an animal. If it is "
            "segmented already, give it as anatomy."
        )
    enclosure = enclosure_by(ct, bone)
    brain = find_brain(ct, body, bone, enclosure)
    return ct, Tissues(ct.grid, body, bone, find_lungs(ct, body, brain, enclosure), brain)


def _with_seen_tissues(atlas: Atlas) -> tuple[dict[int, str], dict[str, int]]:
    """The atlas's names, and a label for each tissue that a CT shows: its own, or a new one."""
    names, label_of = dict(atlas.names), {}
    for kind in _SEEN:
        own = labels_like(kind, atlas.names)
        label_of[kind] = own[0] if len(own) == 1 else max(names) + 1
        names.setdefault(label_of[kind], kind)
    return names, label_of


def _organs(seen: Tissues, atlas: Atlas, warnings: list[Caution]) -> Indices:
    """The atlas's labels throughout the body, but for the tissues that the CT shows better."""
    is_shown = {"bone": seen.bone.any(), "lung": seen.lungs.any(), "brain": seen.brain.any()}

    def registered(atlas: Atlas) -> GridField:
        masks = (atlas.organ(kind) & is_shown[kind] for kind in _SEEN)
        return register(seen, Tissues(atlas.volume.grid, atlas.volume.labels != AIR, *masks))

    origins = _rolled(registered(atlas), seen, atlas)
    if _lungs_leftward_mm(seen, origins) > _LEFTWARD_MM:
        warnings.append(
            Caution(
                "segmentation",
                "The CT seems to be mirrored: its larger lung is on the animal's left. The organs "
                "were placed to match it. Check the file's orientation, or left and right will be "
                "swapped.",
            )
        )
        origins = _rolled(registered(atlas := atlas.mirrored()), seen, atlas)
    labels = warp_labels(atlas.volume, origins.at, seen.grid, seen.body)
    if (overlap := np.count_nonzero(labels) / seen.body.sum()) < _MIN_OVERLAP:
        warnings.append(
            Caution(
                "segmentation",
                f"The atlas covers only {overlap:.0%} of the body in the CT, so its organs may be "
                "misplaced. Look at the labels, and check that no bed or tubing is among them.",
            )
        )
    # Where the atlas has one of these tissues and the CT does not, the nearest other tissue takes
    # over.
    shown = [label for kind in _SEEN if is_shown[kind] for label in labels_like(kind, atlas.names)]
    labels = _closed_over(labels, np.isin(labels, shown), seen.grid)
    labels = np.where(labels == AIR, atlas.bulk, labels) * seen.body
    return labels.astype(np.uint16)


def _closed_over(labels: Indices, gaps: Flags, grid: Grid) -> Indices:
    """A copy in which each voxel of the `gaps` has the nearest label outside them."""
    closed = labels.copy()
    if gaps.any():
        box = morphology.window_around(gaps, 1, 1)
        nearest = scipy.ndimage.distance_transform_edt(gaps[box], grid.voxel_mm, False, True)
        closed[box][gaps[box]] = labels[box][tuple(nearest[:, gaps[box]])]
    return closed


def _rolled(origins: GridField, seen: Tissues, atlas: Atlas) -> GridField:
    """The same places in the atlas, rolled so that its spine and ribs are the CT's."""
    if not (atlas.organ("bone").any() and atlas.organ("liver").any()):
        return origins
    sections = Sections.of(atlas)
    rolls = sections.rolls(
        origins.at(seen.grid.to_mm(morphology.cells_of(seen.bone))),
        atlas.volume.grid.to_mm(morphology.cells_of(atlas.organ("bone"))),
    )
    points_mm = origins.values.reshape(-1, 3)
    return replace(origins, values=sections.rolled(points_mm, rolls).reshape(origins.values.shape))


def _with_own_bowel(labels: Indices, ct: Ct, seen: Tissues, atlas: Atlas) -> Indices | None:
    """The labels with the bowel and the stomach where the CT is dark, if it shows them."""
    bowel, stomach = (labels_like(kind, atlas.names) for kind in _GUT)
    is_gut, soft = np.isin(labels, bowel + stomach), seen.body & ~(seen.bone | seen.lungs)
    if not (bowel and is_gut.any()) or (dark := find_bowel(ct, soft, is_gut)) is None:
        return None
    solid = _closed_over(labels, is_gut, seen.grid)
    solid[is_gut & (solid == AIR)] = atlas.bulk
    return np.where(dark, np.where(is_gut, labels, bowel[0]), solid).astype(np.uint16)


def _with_own_solid_organs(
    labels: Indices, ct: Ct, seen: Tissues, atlas: Atlas, measured: Sequence[str]
) -> tuple[Indices, list[str]]:
    """The labels with those of these organs that the CT shows, and their names."""
    taken = [label for kind in measured for label in labels_like(kind, atlas.names)]
    free = seen.body & ~(seen.bone | seen.lungs | seen.brain | np.isin(labels, taken))
    own = {kind: labels_like(kind, atlas.names) for kind in SOLID_ORGANS}
    expected = {kind: np.isin(labels, each) for kind, each in own.items()}
    found = find_solid_organs(ct, seen.body, free, expected)
    moved = np.where(
        np.isin(labels, [it for kind in found for it in own[kind]]), atlas.bulk, labels
    )
    for kind, mask in found.items():
        # An atlas may have a label for each kidney, or for each lobe.
        voxels = morphology.cells_of(expected[kind])
        nearest = (
            scipy.spatial.KDTree(voxels).query(morphology.cells_of(mask))[1]
            if own[kind][1:]
            else [0]
        )
        moved[mask] = labels[tuple(voxels[nearest].T)]
    return moved.astype(np.uint16), [*found]


def _lungs_leftward_mm(seen: Tissues, origins: GridField) -> float:
    """From the middle of the rib cage to the middle of the lungs."""
    if not seen.lungs.any():
        return 0.0
    lungs_mm, bone_mm = (seen.grid.to_mm(morphology.cells_of(it)) for it in (seen.lungs, seen.bone))
    # The atlas gives the directions only: the registration has centred the lungs in its own way.
    basis = np.column_stack([lungs_mm, np.ones(len(lungs_mm))])
    left, _, nose = np.linalg.lstsq(basis, origins.at(lungs_mm))[0][:3].T
    low, high = np.quantile(lungs_mm @ nose, [0.05, 0.95])
    cage_mm = bone_mm[(low < bone_mm @ nose) & (bone_mm @ nose < high)]
    if not len(cage_mm):
        return 0.0
    # The spine holds most of the bone, so only the ribs on either side give the middle.
    chest_mm = cage_mm[np.linalg.norm(cage_mm - lungs_mm.mean(axis=0), axis=1) < _CHEST_MM]
    sides_mm = np.quantile((chest_mm if len(chest_mm) else cage_mm) @ left, [0.02, 0.98])
    return float((lungs_mm.mean(axis=0) @ left - sides_mm.mean()) / np.linalg.norm(left))


def _length_mm(seen: Tissues) -> float:
    points_mm = seen.grid.to_mm(morphology.cells_of(seen.body[::3, ::3, ::3]) * 3)
    return float(np.ptp(points_mm @ morphology.principal_axes(points_mm)[0]))


def _warnings(seen: Tissues, is_whole: bool) -> Iterator[Caution]:
    if not seen.lungs.any():
        yield Caution(
            "segmentation",
            "No air-filled lungs were found in the CT, so they were placed by the atlas."
            if is_whole
            else "The CT holds no chest, so only bone, brain and soft tissue were labelled.",
        )
    if not seen.brain.any() and (is_whole or not seen.lungs.any()):
        yield Caution(
            "segmentation",
            "No closed skull was found in the CT, so any brain was placed by the atlas.",
        )
    if is_whole and (share := seen.bone.sum() / seen.body.sum()) > _MOST_BONE_SHARE:
        yield Caution(
            "segmentation",
            f"{share:.0%} of the body was labelled as bone, which is far more than a mouse has. "
            "A contrast agent or noise may have been taken for it, so look at the labels.",
        )
    if _is_cut(seen.body, seen.grid):
        yield Caution(
            "cropped",
            "The body goes on beyond the edge of the CT. The light model takes that cut for skin, "
            "so the power of a source within 7 mm of it will be too high.",
        )


def _is_cut(body: Flags, grid: Grid) -> bool:
    """Whether the edge of the scan cuts through more than a tail or a paw."""
    faces_mm2 = (
        body.take(end, i).sum() * grid.voxel_mm3 / grid.voxel_mm[i]
        for i in range(3)
        for end in (0, -1)
    )
    return bool(max(faces_mm2) > 40)
