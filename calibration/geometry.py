"""The pinhole model of the camera, in the stage's coordinates."""

from dataclasses import astuple, dataclass, replace

import numpy as np

from calibration.types import Floats
from calibration.validation import Validator

Vector = tuple[float, float, float]


@dataclass(frozen=True)
class CameraGeometry:
    """A pinhole camera without lens distortion. `side_on` builds the usual one.

    Stage coordinates are right-handed and in mm, with z up the axis of rotation. They do not turn
    with the stage. Camera coordinates have x along increasing columns, y along increasing rows,
    and z along the line of sight.

    Parameters
    ----------
    pinhole_mm
        The centre of projection, in stage coordinates.
    axes
        The camera's x, y and z axes, as right-handed orthonormal vectors in stage coordinates.
    focal_length_px
        The focal length divided by the width of a pixel, after any binning.
    principal_point_px
        The column and row at which the optical axis meets the image. The centre of the first
        pixel is (0, 0).
    """

    pinhole_mm: Vector
    axes: tuple[Vector, Vector, Vector]
    focal_length_px: float
    principal_point_px: tuple[float, float]

    @classmethod
    def side_on(
        cls, distance_mm: float, focal_length_px: float, principal_point_px: tuple[float, float]
    ) -> "CameraGeometry":
        """Build a level camera that looks along +y at the stage's origin.

        Columns increase with +x, and rows with −z.

        Parameters
        ----------
        distance_mm
            The distance from the pinhole to the stage's axis.
        focal_length_px
            The focal length divided by the width of a pixel.
        principal_point_px
            The column and row at which the optical axis meets the image.

        Returns
        -------
        CameraGeometry
            A camera whose pinhole is at (0, −`distance_mm`, 0).
        """
        axes = (1.0, 0.0, 0.0), (0.0, 0.0, -1.0), (0.0, 1.0, 0.0)
        return cls((0.0, -distance_mm, 0.0), axes, focal_length_px, principal_point_px)

    def binned(self, factor: float) -> "CameraGeometry":
        """Express the same camera in larger or smaller pixels.

        Parameters
        ----------
        factor
            The width of a new pixel in present pixels, such as 4 for 4 × 4 binning.

        Returns
        -------
        CameraGeometry
            The geometry with its focal length and principal point in the new pixels.
        """
        column, row = ((place + 0.5) / factor - 0.5 for place in self.principal_point_px)
        return replace(
            self, focal_length_px=self.focal_length_px / factor, principal_point_px=(column, row)
        )

    def is_close_to(self, other: "CameraGeometry") -> bool:
        """Compare two geometries, allowing for rounding.

        Parameters
        ----------
        other
            The geometry to compare with this one.

        Returns
        -------
        bool
            Whether all their values agree to about one part in 100,000.
        """
        return all(np.allclose(a, b) for a, b in zip(astuple(self), astuple(other), strict=True))

    def to_camera_mm(self, stage_mm: Floats) -> Floats:
        """Transform points from stage coordinates to camera coordinates.

        Parameters
        ----------
        stage_mm
            Points in stage coordinates, of shape (..., 3).

        Returns
        -------
        numpy.ndarray
            The points in camera coordinates, in mm, of shape (..., 3).
        """
        return np.asarray((stage_mm - self.pinhole_mm) @ np.transpose(self.axes))

    def to_pixels(self, camera_mm: Floats) -> Floats:
        """Project points onto the image.

        Parameters
        ----------
        camera_mm
            Points in front of the camera, in camera coordinates, of shape (..., 3).

        Returns
        -------
        numpy.ndarray
            The column and row of each point, of shape (..., 2).
        """
        direction = camera_mm[..., :2] / camera_mm[..., 2:]
        return np.asarray(self.focal_length_px * direction + self.principal_point_px)


def require_valid_geometry(geometry: CameraGeometry, valid: Validator) -> None:
    """Kept out of the constructor, because a fit may pass through impossible values."""
    if not isinstance(geometry, CameraGeometry):
        raise valid.error(f"The geometry is {geometry!r}. Give a CameraGeometry.")
    valid.vector("The camera's position", geometry.pinhole_mm, 3)
    valid.positive("focal_length_px", geometry.focal_length_px)
    valid.vector("principal_point_px", geometry.principal_point_px, 2)
    axes = valid.finite("axes", geometry.axes)
    is_orthonormal = axes.shape == (3, 3) and np.allclose(axes @ axes.T, np.eye(3), atol=1e-3)
    if not (is_orthonormal and np.linalg.det(axes) > 0):
        raise valid.error(
            f"The camera's axes are {axes.tolist()}. Give three right-handed orthonormal vectors."
        )
    if geometry.to_camera_mm(np.zeros(3))[2] <= 0:
        raise valid.error("The stage is not in front of the camera. Give a distance above zero.")
