"""Ray-trace a glowing phantom.

Rays meet the phantom's exact outer shape. None of this is shared with the code that maps images
back onto a mesh, so an error in one cannot cancel in the other.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from hardware_sims.glow import Glow
from reconstruction.fresnel import emission_factor
from reconstruction.measurement import sampling_matrix
from reconstruction.shapes import Body, Box
from reconstruction.types import Floats


@dataclass(frozen=True)
class Lens:
    """A level pinhole camera, in unbinned pixels. `principal_point_px` is (column, row)."""

    distance_mm: float
    focal_length_px: float
    principal_point_px: tuple[float, float]


class PhantomScene:
    """A phantom with its centre on the stage's axis, level with the lens."""

    def __init__(self, glow: Glow, lens: Lens, sensor_shape: tuple[int, int]) -> None:
        self._glow, self._lens, self._sensor_shape = glow, lens, sensor_shape
        self._last_view: tuple[tuple[float, int], sparse.csr_array] | None = None

    def brightness_nw_per_mm2(self, band: str, angle_deg: float, binning: int) -> Floats:
        if self._last_view is None or self._last_view[0] != (angle_deg, binning):
            self._last_view = (angle_deg, binning), self._trace(angle_deg, binning)
        rows, columns = (size // binning for size in self._sensor_shape)
        brightness = self._last_view[1] @ self._glow.exitance_nw_per_mm2(band)
        # Beside a very shallow source, finite elements can dip just under zero.
        return np.asarray(np.maximum(brightness, 0).reshape(rows, columns))

    def _trace(self, angle_deg: float, binning: int) -> sparse.csr_array:
        """(pixels, N): from exitance at the nodes to each pixel's brightness."""
        phantom, lens = self._glow.phantom, self._lens
        rows, columns = (size // binning for size in self._sensor_shape)
        rays_across = min(binning, 2)
        row, column = np.indices((rows * rays_across, columns * rays_across)).reshape(2, -1)
        pixel = row // rays_across * columns + column // rays_across

        # Turning the subject anticlockwise carries the camera clockwise around it.
        sin, cos = np.sin(np.radians(angle_deg)), np.cos(np.radians(angle_deg))
        right, down, ahead = np.array([[cos, -sin, 0], [0, 0, -1], [sin, cos, 0]])
        on_sensor_px = (np.column_stack([column, row]) + 0.5) * binning / rays_across - 0.5
        slopes = (on_sensor_px - lens.principal_point_px) / lens.focal_length_px
        rays = ahead + slopes @ [right, down]
        rays /= np.linalg.norm(rays, axis=1, keepdims=True)
        pinhole_mm = -lens.distance_mm * ahead

        length_mm, cos_view = _enter(phantom.body, pinhole_mm, rays)
        hit = np.flatnonzero(np.isfinite(length_mm))
        points_mm = phantom.body.centre_mm + pinhole_mm + length_mm[hit, None] * rays[hit]
        gain = emission_factor(cos_view[hit], phantom.optics.refractive_index) / rays_across**2
        to_pixels = sparse.csr_array(
            (gain, (pixel[hit], np.arange(len(hit)))), (rows * columns, len(hit))
        )
        return to_pixels @ sampling_matrix(self._glow.mesh.surface, points_mm)


def _enter(body: Body, origin_mm: Floats, rays: Floats) -> tuple[Floats, Floats]:
    """How far each ray (R, 3) goes to enter the centred body, or NaN, and its cosine there."""
    with np.errstate(divide="ignore", invalid="ignore"):
        if isinstance(body, Box):
            spans = [_slab(origin_mm[i], rays[:, i], body.size_mm[i]) for i in range(3)]
        else:
            spans = [
                _tube(origin_mm[:2], rays[:, :2], body.radius_mm),
                _slab(origin_mm[2], rays[:, 2], body.height_mm),
            ]
    enters_mm, leaves_mm, cosines = np.stack(spans, axis=1)
    last = enters_mm.argmax(axis=0), np.arange(len(rays))
    meets = (enters_mm[last] > 0) & (enters_mm[last] < leaves_mm.min(axis=0))
    return np.where(meets, enters_mm[last], np.nan), cosines[last]


def _slab(origin_mm: float, rays: Floats, width_mm: float) -> Floats:
    """(3, R): where rays enter and leave the space between two planes, and their cosine."""
    middle_mm, half_mm = -origin_mm / rays, width_mm / 2 / np.abs(rays)
    is_parallel_within = (rays == 0) & (abs(origin_mm) < width_mm / 2)
    middle_mm[is_parallel_within] = 0
    return np.array([middle_mm - half_mm, middle_mm + half_mm, np.abs(rays)])


def _tube(origin_mm: Floats, rays: Floats, radius_mm: float) -> Floats:
    """(3, R): the same for an endless upright tube, from horizontal components."""
    level2 = np.vecdot(rays, rays)
    middle_mm = -(rays @ origin_mm) / level2
    half_mm = np.sqrt(middle_mm**2 - (origin_mm @ origin_mm - radius_mm**2) / level2)
    return np.array([middle_mm - half_mm, middle_mm + half_mm, level2 * half_mm / radius_mm])
