"""What each pixel sees of the subject at one angle of the stage."""

from dataclasses import dataclass

import numpy as np

from calibration.geometry import CameraGeometry
from processing.filters import maximum_filter, minimum_filter
from processing.pose import Pose
from processing.raster import rasterise
from processing.types import ProcessingError
from reconstruction.geometry.surface import Surface
from reconstruction.geometry.vectors import dot
from reconstruction.types import Flags, Floats, Indices

GRAZING_DEG = 70.0
_EDGE_MARGIN_MM = 0.3
# A surface at the grazing angle recedes by under eight margins across the margin's window.
_STEP_IN_MARGINS = 10.0


@dataclass(frozen=True, eq=False)
class View:
    """The subject's `silhouette` (rows, columns), and the H pixels that can be used to measure it.

    Pixel `pixel` (H,), a flat index, sees `triangle` (H,) at `points_mm` (H, 3) on the subject.
    `cos_view` (F,) is the cosine between each triangle's normal and the direction to the camera.
    `shading` (rows, columns) is that cosine in each pixel, and 0 off the subject.
    """

    silhouette: Flags
    pixel: Indices
    triangle: Indices
    points_mm: Floats
    cos_view: Floats
    pixel_mm: float
    shading: Floats


def render_view(
    surface: Surface, pose: Pose, camera: CameraGeometry, angle_deg: float, shape: tuple[int, int]
) -> View:
    """Rasterise the surface, leaving out hidden and grazing parts, and pixels beside an outline."""
    seen_from_camera, cos_view = in_camera(surface, pose, camera, angle_deg)
    facing = np.flatnonzero(cos_view > 0)
    facing_mm = seen_from_camera.corners_mm[facing]
    hits = rasterise(camera.to_pixels(facing_mm), facing_mm[..., 2], shape)

    depth_mm = np.zeros(shape, np.float32)
    depth_mm.flat[hits.pixel] = hits.depth_mm
    pixel_mm = float(seen_from_camera.centres_mm[:, 2].mean() / camera.focal_length_px)
    triangle = facing[hits.triangle]
    keep = cos_view[triangle] >= np.cos(np.radians(GRAZING_DEG))
    keep &= ~_near_outline(depth_mm, pixel_mm).flat[hits.pixel]
    if not keep.any():
        raise missed_subject(surface, pose, angle_deg)
    points_mm = np.einsum("hc,hcx->hx", hits.weights[keep], surface.corners_mm[triangle[keep]])
    shading = np.zeros(shape, np.float32)
    shading.flat[hits.pixel] = cos_view[triangle]
    kept = hits.pixel[keep], triangle[keep], points_mm
    return View(depth_mm > 0, *kept, cos_view, pixel_mm, shading)


def in_camera(
    surface: Surface, pose: Pose, camera: CameraGeometry, angle_deg: float
) -> tuple[Surface, Floats]:
    """The surface in the camera's coordinates, and its `View.cos_view` (F,)."""
    seen = surface.moved(camera.to_camera_mm(pose.to_stage_mm(surface.nodes_mm, angle_deg)))
    if seen.nodes_mm[:, 2].min() <= 0:
        raise ProcessingError(
            f"At {angle_deg:g} degrees part of the mesh is behind the camera. "
            "Check looks_at_mm and distance_mm."
        )
    sights_mm = seen.centres_mm.T
    return seen, -dot(seen.normals.T, sights_mm) / np.sqrt(dot(sights_mm, sights_mm))


def missed_subject(surface: Surface, pose: Pose, angle_deg: float) -> ProcessingError:
    low_mm, high_mm = surface.nodes_mm.min(axis=0), surface.nodes_mm.max(axis=0)
    return ProcessingError(
        f"The images miss the subject: at {angle_deg:g} degrees no pixel has a clear view of "
        f"the mesh. Its centre is {np.round((low_mm + high_mm) / 2, 1).tolist()} and "
        f"looks_at_mm is {list(pose.looks_at_mm)}. Check that, and the camera's distance_mm, "
        "focal_length_px and principal_point_px."
    )


def _near_outline(depth_mm: Floats, pixel_mm: float) -> Flags:
    """Such pixels mix near and far surface, or surface and background."""
    margin_px = max(round(_EDGE_MARGIN_MM / pixel_mm), 1)
    nearest_mm = minimum_filter(depth_mm, 2 * margin_px + 1)
    farthest_mm = maximum_filter(depth_mm, 2 * margin_px + 1)
    is_step = farthest_mm - nearest_mm > _STEP_IN_MARGINS * margin_px * pixel_mm
    return np.asarray(is_step | (nearest_mm == 0))
