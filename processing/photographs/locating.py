"""Find a whole animal's pose, with or without an initial guess, and detect a mirrored anatomy."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from processing.photographs.alignment import has_parallax, search
from processing.photographs.outlines import Outline
from processing.photographs.rigid_fit import PoseFit, fit_pose
from processing.pose import Pose
from processing.types import ProcessingError
from reconstruction.anatomy.atlas.morphing import ShapePrior
from reconstruction.anatomy.atlas.orientation import MIRROR, moved, upright_frame
from reconstruction.anatomy.atlas.upright import Atlas
from reconstruction.geometry import morphology
from reconstruction.geometry.closed_surface import ClosedSurface
from reconstruction.geometry.mesh import Mesh
from reconstruction.geometry.surface import Surface
from reconstruction.geometry.voxels import AIR, LabelVolume
from reconstruction.parallel import blas_threads
from reconstruction.types import Floats, ReconstructionError

_GOOD_SHARE = 0.95  # of the outline; a fit that good needs no further search
_MIRRORED_MISMATCH = 0.5  # the mirror image must leave at most this share of the mismatch
_SHORTEST_MM, _LEAST_ASPECT_RATIO = 45.0, 1.8
_VOXEL_MM = 0.4
_RESIZED_SHARE, _SAME_SCALE_SHARE = 0.85, 0.04


class MirroredError(ProcessingError):
    """The photographs show the mirror image of the anatomy."""


def is_whole_animal(mesh: Mesh) -> bool:
    """Whether the mesh has the length and the aspect ratio of a whole animal."""
    axes = morphology.principal_axes(mesh.nodes_mm)
    length_mm, width_mm, _ = np.ptp(mesh.nodes_mm @ axes.T, axis=0)
    return bool(length_mm > max(_SHORTEST_MM, _LEAST_ASPECT_RATIO * width_mm))


def locate_animal(
    outlines: Sequence[Outline],
    mesh: Mesh,
    names: Mapping[int, str],
    guess: Pose | None,
    side: str,
    middle_mm: Floats,
) -> PoseFit:
    """`names` are the tissues', by label. `side` and `middle_mm` are as for `search`.

    Raises
    ------
    MirroredError
        If the anatomy's mirror image fits clearly better.
    ProcessingError
        If no pose fits.
    """
    fits = _fits(outlines, mesh.surface, [guess] if guess else [])
    fit = _best(fits)
    if fit and fit.agreeing_share > _GOOD_SHARE:
        return fit
    volume = _voxels(mesh)
    # From a single direction, a search cannot tell which side is up, so the guess is kept.
    if fit is None or has_parallax(outlines):
        starts = _searched(outlines, volume, names, side, middle_mm)
        fit = _best([*fits, *_fits(outlines, mesh.surface, starts)])
    mismatch = 1 - fit.agreeing_share if fit else 1.0
    if mismatch > 1 - _GOOD_SHARE:
        flipped = Surface(mesh.nodes_mm * [-1, 1, 1], mesh.surface.triangles[:, ::-1])
        starts = _searched(outlines, moved(volume, MIRROR), names, side, middle_mm)
        other = _best(_fits(outlines, flipped, starts))
        if (
            other
            and other.agreeing_share > 0.8
            and 1 - other.agreeing_share < _MIRRORED_MISMATCH * mismatch
        ):
            raise MirroredError(
                "The anatomy is mirrored, or the images are. When the anatomy is flipped, "
                f"{other.agreeing_share:.0%} of its outline fits the photographs, against "
                f"{1 - mismatch:.0%} as it is. Correct the orientation of one of them."
            )
    if fit is None:
        cause = wrong_scale(outlines, mesh, names, side, middle_mm) or (
            "It has another shape than the animal, so it is probably another animal's. Or else "
            "this one has changed its posture since its CT."
        )
        raise ProcessingError(f"The anatomy does not fit the photographs in any pose. {cause}")
    return _relative_to(guess, fit) if guess else fit


def wrong_scale(
    outlines: Sequence[Outline], mesh: Mesh, names: Mapping[int, str], side: str, middle_mm: Floats
) -> str | None:
    """What to tell the user, if an anatomy that fits poorly does fit once it is resized."""
    volume = _voxels(mesh)
    trunk = morphology.trunk_of(volume.labels != AIR, volume.grid.voxel_mm)
    seen = (np.argwhere(it.silhouette.trunk) * it.silhouette.pixel_mm for it in outlines)
    scale = np.median([*map(_length_mm, seen)]) / _length_mm(volume.grid.to_mm(np.argwhere(trunk)))
    if not abs(scale - 1) > _SAME_SCALE_SHARE:
        return None
    resized = moved(volume, np.diag([scale, scale, scale, 1]))
    starts = _searched(outlines, resized, names, side, middle_mm)
    fit = _best(_fits(outlines, mesh.surface.moved(scale * mesh.nodes_mm), starts))
    if not (fit and fit.agreeing_share > _RESIZED_SHARE):
        return None
    return (
        f"It has the animal's shape, but the animal looks about {abs(scale - 1):.0%} "
        f"{'larger' if scale > 1 else 'smaller'}. Check the camera's focal_length_px and "
        "distance_mm, the images' binning, and the size of the anatomy's voxels."
    )


def _length_mm(points_mm: Floats) -> float:
    if len(points_mm) < 2:
        return np.nan
    return float(np.ptp(points_mm @ morphology.principal_axes(points_mm)[0]))


def _fits(outlines: Sequence[Outline], surface: Surface, starts: Sequence[Pose]) -> list[PoseFit]:
    fits = []
    for start in starts:
        with suppress(ProcessingError):  # this start did not converge
            fits.append(fit_pose(outlines, surface, start, has_parallax(outlines), may_slip=True))
    return fits


def _best(fits: Sequence[PoseFit]) -> PoseFit | None:
    return max(fits, key=lambda each: each.agreeing_share, default=None)


def _searched(
    outlines: Sequence[Outline],
    volume: LabelVolume,
    names: Mapping[int, str],
    side: str,
    middle_mm: Floats,
) -> list[Pose]:
    """The pose that a search over all orientations gives, if it gives one."""
    with suppress(ProcessingError, ReconstructionError), blas_threads(1):
        frame = upright_frame(volume, names)
        prior = ShapePrior(Atlas.in_frame(volume, names, frame), is_rigid=True)
        placement = search(prior, outlines, side, middle_mm).rebased().placement
        origin_mm = (placement.to_atlas_mm(np.zeros(3)) - frame[:3, 3]) @ frame[:3, :3]
        turn = Rotation.from_matrix(placement.turn @ frame[:3, :3])
        return [Pose(tuple(origin_mm.tolist())).turned(turn)]
    return []


def _relative_to(guess: Pose, fit: PoseFit) -> PoseFit:
    """The same fit, stated as a shift and a turn from `guess`."""
    resting = replace(fit.pose, slips=())
    shift_mm = tuple(resting.to_stage_mm(np.array([guess.looks_at_mm]), 0)[0].tolist())
    turn_deg = (fit.pose.mounting * guess.mounting.inv()).as_rotvec(degrees=True)
    pose = Pose(guess.looks_at_mm, fit.pose.rotation_deg, shift_mm, fit.pose.slips)
    return replace(fit, pose=pose, shift_mm=shift_mm, turn_deg=tuple(turn_deg.tolist()))


def _voxels(mesh: Mesh) -> LabelVolume:
    if mesh.voxels and np.allclose(
        np.ptp(mesh.voxels.grid.bounds_mm, axis=0), np.ptp(mesh.nodes_mm, axis=0), atol=5
    ):
        return mesh.voxels
    solid = ClosedSurface(mesh.nodes_mm, mesh.surface.triangles).voxels(_VOXEL_MM)
    labels, inside = np.zeros(solid.grid.shape, np.int64), np.argwhere(solid.labels)
    nearest = mesh.labels_at(solid.grid.to_mm(inside))
    labels[tuple(inside.T)] = np.where(nearest == 0, mesh.labels.max() + 1, nearest)
    return LabelVolume(labels, solid.grid)
