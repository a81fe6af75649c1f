"""Rigid registration of the mesh to its outlines in lit photographs, by closest points."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import scipy
from scipy.spatial.transform import Rotation

from processing.photographs.outlines import Outline
from processing.photographs.slipping import SlipFit, fit_slips
from processing.pose import Pose
from processing.raster import enclosed
from processing.types import ProcessingError
from processing.view import in_camera, missed_subject
from reconstruction.geometry.surface import Surface
from reconstruction.parallel import parallel_map
from reconstruction.types import Floats

# The scale of the robust loss at each iteration, so that a holder or a tail does not bias the fit.
_LOSS_SCALES_MM = (3.0, 2.0, 1.5, 1.0, 0.7, 0.5, 0.4, 0.3, 0.3, 0.3)
_LEAST_SINGULAR_VALUE = 0.12  # of the Jacobian; a motion below this is unobservable
_MAX_RESIDUAL_MM = 0.5
_CENTRING_ROUNDS = 2


@dataclass(frozen=True)
class PoseFit:
    """`pose` is the study's, moved by `shift_mm` and turned by the rotation vector `turn_deg`.

    `miss_mm` is the median distance between the outlines, and `agreeing_share` is the fraction that
    is within 0.5 mm. `unseen_motions` counts the unobservable degrees of freedom, such as a
    cylinder's rotation about its own axis. An animal that moved between views has `slips`.
    """

    pose: Pose
    shift_mm: tuple[float, ...]
    turn_deg: tuple[float, ...]
    miss_mm: float
    unseen_motions: int
    agreeing_share: float
    slips: Sequence[SlipFit] = ()


def fit_pose(
    outlines: Sequence[Outline],
    surface: Surface,
    pose: Pose,
    sees_every_motion: bool = False,
    may_slip: bool = False,
) -> PoseFit:
    """The nearest fit to `pose`, which must be right to a few mm and degrees.

    `sees_every_motion` is for a subject with no symmetry, seen from several directions.
    """
    radius_mm = float(np.sqrt(surface.centres_mm.var(axis=0).sum()))
    moved, turned, offset_mm = pose, Rotation.identity(), 0.0
    for loss_scale_mm in _LOSS_SCALES_MM:
        matches = parallel_map(partial(_match, surface=surface, pose=moved), outlines)
        motions, gaps_mm = map(np.concatenate, zip(*matches, strict=True))
        motions[:, 3:] /= radius_mm
        # Thresholding dilates or erodes an outline a little; the last column fits that offset.
        gaps_mm -= offset_mm
        weights = 1 / (1 + (gaps_mm / loss_scale_mm) ** 2)
        _, singular_values, directions = np.linalg.svd(
            motions / np.sqrt(len(motions)), full_matrices=False
        )
        seen = directions[singular_values > (0 if sees_every_motion else _LEAST_SINGULAR_VALUE)]
        columns = np.column_stack([motions @ seen.T, np.ones(len(motions))])
        *amounts, offset_step_mm = np.linalg.lstsq(columns * weights[:, None], gaps_mm * weights)[0]
        step, offset_mm = np.array(amounts) @ seen, offset_mm + offset_step_mm

        turned = Rotation.from_rotvec(step[3:] / radius_mm) * turned
        moved = replace(pose.turned(turned), shift_mm=tuple((moved.shift_mm + step[:3]).tolist()))
    slips: list[SlipFit] = []
    if may_slip and (slips := _slips(outlines, surface, moved)):
        # A robust fit follows some of the views, but the slips' prior is centred among them all.
        for _ in range(_CENTRING_ROUNDS):
            turn = Rotation.concatenate([each.slip.turn for each in slips]).mean()
            shift_mm = turn.apply(moved.shift_mm) + np.mean([it.slip.shift_mm for it in slips], 0)
            turned, moved = (
                turn * turned,
                replace(moved.turned(turn), shift_mm=(*shift_mm.tolist(),)),
            )
            if not (slips := _slips(outlines, surface, moved)):
                break
        moved = replace(moved, slips=tuple(each.slip for each in slips))
        gaps_mm = np.concatenate([_match(it, surface, moved)[1] for it in outlines]) - offset_mm
    miss_mm = float(np.median(np.abs(gaps_mm + offset_mm)))
    if miss_mm > _MAX_RESIDUAL_MM:
        raise ProcessingError(
            f"At best, the mesh's outline is {miss_mm:.1f} mm from the outline in the photographs."
        )
    turn_deg = tuple(turned.as_rotvec(degrees=True).tolist())
    share = float(np.mean(abs(gaps_mm) < _MAX_RESIDUAL_MM))
    return PoseFit(moved, moved.shift_mm, turn_deg, miss_mm, 6 - len(seen), share, slips)


def _slips(outlines: Sequence[Outline], surface: Surface, pose: Pose) -> list[SlipFit]:
    return fit_slips(surface.moved(pose.to_stage_mm(surface.nodes_mm, 0)), outlines)


def _match(outline: Outline, surface: Surface, pose: Pose) -> tuple[Floats, Floats]:
    """Linearise the fit at P points on the mesh's outline.

    Returns the Jacobian (P, 6) of each point's outward motion with respect to the subject's
    translation (mm) and rotation (radians), and the residuals (P,) to the photograph's outline.
    """
    camera = outline.camera
    seen, cos_view = in_camera(surface, pose, camera, outline.angle_deg)
    turn = Rotation.from_euler("z", outline.angle_deg, degrees=True)

    rim = surface.border_of(cos_view > 0)
    starts_px, ends_px = camera.to_pixels(seen.nodes_mm[rim.T])
    silhouette = enclosed(starts_px, ends_px, outline.photograph.shape[:2])
    if not silhouette.any():
        raise missed_subject(surface, pose, outline.angle_deg)
    pixel_mm = seen.centres_mm[:, 2].mean() / camera.focal_length_px
    starts_mm, ends_mm = pose.to_stage_mm(
        surface.nodes_mm[rim.T.ravel()], outline.angle_deg
    ).reshape(2, -1, 3)
    points_mm = (starts_mm + ends_mm) / 2
    outwards = np.cross(points_mm - camera.pinhole_mm, ends_mm - starts_mm)
    outwards /= np.linalg.norm(outwards, axis=1, keepdims=True)

    def pixels(stage_mm: Floats) -> Floats:
        return camera.to_pixels(camera.to_camera_mm(stage_mm))

    points_px = pixels(points_mm)
    per_mm_px = pixels(points_mm + outwards) - points_px
    beyond_px = np.rint(pixels(points_mm + 1.5 * pixel_mm * outwards)).astype(int)
    # Folds inside the silhouette, and edges out of frame, cannot be seen.
    covered = scipy.ndimage.map_coordinates(silhouette, beyond_px.T[::-1], order=0, cval=True)
    nearest_px = outline.edge.points_px[outline.edge.tree.query(points_px)[1]]
    gaps_mm = np.vecdot(nearest_px - points_px, per_mm_px) / np.vecdot(per_mm_px, per_mm_px)

    outwards, arms_mm = turn.inv().apply(outwards), turn.inv().apply(points_mm) - pose.shift_mm
    return np.hstack([outwards, np.cross(arms_mm, outwards)])[~covered], gaps_mm[~covered]
