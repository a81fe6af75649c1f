"""Sources of known position and size, for the forward problem."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from reconstruction.geometry.mesh import Mesh
from reconstruction.geometry.shapes import Point
from reconstruction.types import Floats, Indices, ReconstructionError

_POINTS_ACROSS = 20
_ON_THE_SKIN_MM = 0.1  # a curved body's flat facets cut about this far into it


class Glowing(ABC):
    """A uniform source, represented by points of equal power."""

    power_nw: float

    @abstractmethod
    def locate(self, mesh: Mesh) -> tuple[Indices, Floats]:
        """The tetrahedron (P,) of each of its points, and their barycentric weights (P, 4)."""

    def shares(self, mesh: Mesh) -> Floats:
        """Distribute the source over the nodes of a mesh.

        Parameters
        ----------
        mesh
            The body that holds the source.

        Returns
        -------
        numpy.ndarray
            The fraction of the power at each node (N,). The fractions sum to 1.
        """
        elements, weights = self.locate(mesh)
        nodes = mesh.tetrahedra[elements].ravel()
        return np.bincount(nodes, weights.ravel(), len(mesh.nodes_mm)) / len(weights)


@dataclass(frozen=True)
class GlowingBall(Glowing):
    """A uniform, isotropic, spherical source of known position and power.

    Parameters
    ----------
    position_mm
        The x, y and z of its centre, in the mesh's coordinates.
    radius_mm
        Its radius, or 0 for a point source.
    power_nw
        Its power over the whole spectrum.

    Raises
    ------
    ReconstructionError
        If the position is not three finite numbers, or the radius or the power is negative or not
        finite.
    """

    position_mm: Point
    radius_mm: float
    power_nw: float

    def __post_init__(self) -> None:
        if len(self.position_mm) != 3 or not np.isfinite(self.position_mm).all():
            raise ReconstructionError(
                f"A source needs three coordinates: {list(self.position_mm)}."
            )
        if not (0 <= self.radius_mm < np.inf and 0 <= self.power_nw < np.inf):
            raise ReconstructionError(
                f"A source has {self.power_nw:g} nW and a radius of {self.radius_mm:g} mm. Each "
                "must be a number, 0 or more."
            )

    def points_mm(self) -> Floats:
        """Fill the ball with a regular lattice of points.

        Returns
        -------
        numpy.ndarray
            The points (P, 3), in mm. A point source has one.
        """
        steps = np.linspace(-1, 1, _POINTS_ACROSS + 2)[1:-1] if self.radius_mm else np.zeros(1)
        points = np.stack(np.meshgrid(steps, steps, steps), axis=-1).reshape(-1, 3)
        points = points[np.linalg.norm(points, axis=1) <= 1]
        return np.asarray(self.position_mm + self.radius_mm * points)

    def locate(self, mesh: Mesh) -> tuple[Indices, Floats]:
        """Find the tetrahedra that hold the points of `points_mm`.

        Parameters
        ----------
        mesh
            The body that holds the source.

        Returns
        -------
        tuple
            The index of each point's tetrahedron (P,), and its barycentric weights (P, 4).

        Raises
        ------
        ReconstructionError
            If the ball reaches more than 0.1 mm outside the body.
        """
        points_mm = self.points_mm()
        elements, weights = mesh.locate(points_mm)
        outside = weights.min(axis=1) < -1e-9
        if (
            outside.any()
            and mesh.surface.nearest(points_mm[outside]).gap_mm.max() > _ON_THE_SKIN_MM
        ):
            raise ReconstructionError(
                f"The source at {list(self.position_mm)}, of radius {self.radius_mm:g} mm, is not "
                f"wholly inside the body, which spans {mesh.extent}. Move it inwards."
            )
        return elements, weights.clip(0) / weights.clip(0).sum(axis=1, keepdims=True)
