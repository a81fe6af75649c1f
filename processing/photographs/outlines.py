"""The edge of the subject in a photograph, as points."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from calibration.geometry import CameraGeometry
from processing.photographs.animals import Silhouette
from processing.photographs.piebald import find_piebald_animals
from processing.pose import Slip
from processing.types import Frame, ProcessingError
from reconstruction.geometry import morphology
from reconstruction.geometry.filters import blurred, median_of_nine
from reconstruction.geometry.vectors import transformed
from reconstruction.types import Floats

_LEAST_CONTRAST_SD = 8.0
_NORMALS_MM = 0.6  # fur is finer than this


@dataclass(frozen=True, eq=False)
class Edge:
    """`points_px` (P, 2), as column and row, and unit `normals` (P, 2) that point outwards."""

    points_px: Floats
    normals: Floats

    @cached_property
    def tree(self) -> KDTree:
        return KDTree(self.points_px)


@dataclass(frozen=True, eq=False)
class Outline:
    """The subject as `camera` saw it in `photograph` (rows, columns), at that stage angle.

    If it had a `slip`, stage coordinates below are those of the subject before it slipped.
    """

    photograph: np.ndarray
    angle_deg: float
    camera: CameraGeometry
    silhouette: Silhouette
    slip: Slip | None = None

    @cached_property
    def edge(self) -> Edge:
        return _edge(self.silhouette.level, self.silhouette.pixel_mm)

    @cached_property
    def trunk_edge(self) -> Edge:
        return _edge(blurred(self.silhouette.trunk, 1) - 0.5, self.silhouette.pixel_mm)

    @cached_property
    def turn(self) -> Floats:
        """(3, 3): takes column vectors from the stage at angle 0 to the stage as photographed."""
        turn = Rotation.from_euler("z", self.angle_deg, degrees=True)
        return np.asarray((turn * self.slip.turn if self.slip else turn).as_matrix())

    @cached_property
    def pinhole_mm(self) -> Floats:
        """(3,), for the stage at angle 0."""
        slipped_mm = self.slip.turn.inv().apply(self.slip.shift_mm) if self.slip else 0
        return np.asarray(self.camera.pinhole_mm @ self.turn - slipped_mm)

    def pixels(self, stage_mm: Floats) -> Floats:
        """(P, 2): where points (P, 3) of the stage at angle 0 are in the photograph."""
        axes = self.camera.axes @ self.turn
        return self.camera.to_pixels(transformed(stage_mm, axes, -axes @ self.pinhole_mm))

    def rays(self, pixels: Floats) -> Floats:
        """(P, 3): the unit directions in which `pixels` (P, 2) look, for the stage at angle 0."""
        across = (pixels - self.camera.principal_point_px) / self.camera.focal_length_px
        rays = np.column_stack([across, np.ones(len(across))]) @ self.camera.axes @ self.turn
        return np.asarray(rays / np.linalg.norm(rays, axis=1, keepdims=True))

    def outside_mm(self, stage_mm: Floats) -> Floats:
        """(P,): how far beyond the outline each point (P, 3) is seen. Out of frame it is 0."""
        at_px = self.pixels(stage_mm).T[::-1]
        return np.asarray(scipy.ndimage.map_coordinates(self._outside_mm, at_px, order=1))

    @cached_property
    def _outside_mm(self) -> Floats:
        return morphology.depth_mm(~self.silhouette.mask, self.silhouette.pixel_mm)


def pixel_size_mm(camera: CameraGeometry) -> float:
    """The width of a pixel at the depth of the stage's origin."""
    return float(camera.to_camera_mm(np.zeros(3))[2] / camera.focal_length_px)


def outline_of_animal(frame: Frame, camera: CameraGeometry) -> Outline:
    """The outline of the only animal in a lit frame."""
    photograph, place = frame.read(), f"At {frame.angle_deg:g} degrees"
    try:
        animals = find_piebald_animals(photograph, pixel_size_mm(camera))
    except ProcessingError as error:
        raise ProcessingError(f"{place}: {error}") from None
    if len(animals) > 1:
        raise ProcessingError(
            f"{place}: The photograph shows {len(animals)} animals. Crop all the images to one."
        )
    return Outline(photograph, frame.angle_deg, camera, animals[0])


def outline_of_phantom(frame: Frame, camera: CameraGeometry) -> Outline:
    """The outline in an evenly lit frame, whether the subject or the backdrop is the brighter."""
    from skimage.filters import threshold_otsu

    raw = frame.read().astype(np.float32)
    image = median_of_nine(raw)
    is_bright = image > threshold_otsu(image)
    noise = (
        np.abs(np.diff(raw, axis=1)[~is_bright[:, 1:]]).mean() if not is_bright.all() else np.inf
    )
    if (
        not is_bright.any()
        or image[is_bright].mean() - image[~is_bright].mean() < _LEAST_CONTRAST_SD * noise
    ):
        raise ProcessingError(f"The photograph at {frame.angle_deg:g} degrees shows no outline.")
    # The middle of the step at the edge itself, where a rounded body is darker than elsewhere.
    rims = (
        scipy.ndimage.binary_dilation(side, iterations=3) & ~side
        for side in (is_bright, ~is_bright)
    )
    level = image - np.mean([np.median(image[rim]) for rim in rims])
    level *= -1 if is_bright[[0, -1]].mean() > 0.5 else 1
    silhouette = Silhouette(level > 0, level > 0, level, pixel_size_mm(camera), touches=False)
    return Outline(raw, frame.angle_deg, camera, silhouette)


def _edge(level: Floats, pixel_mm: float) -> Edge:
    from skimage.measure import find_contours

    points = np.vstack(find_contours(level, 0))
    smooth = blurred(level > 0, _NORMALS_MM / pixel_mm + 0.5)
    normals = -np.column_stack(
        [scipy.ndimage.map_coordinates(it, points.T, order=1) for it in np.gradient(smooth)]
    )
    normals /= np.linalg.norm(normals, axis=1, keepdims=True) + 1e-12
    return Edge(points[:, ::-1], normals[:, ::-1])
