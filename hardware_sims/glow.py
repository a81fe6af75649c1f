"""The light that leaves a phantom, computed on a fine mesh that no reconstruction sees."""

from functools import cached_property

import numpy as np

from hardware_sims.phantoms import GlowingBall, Phantom
from reconstruction.light_models.sp3 import sp3
from reconstruction.mesh import Mesh
from reconstruction.types import Floats

_POINTS_ACROSS_BALL = 20


class PhantomError(ValueError):
    """The phantom cannot be simulated as described."""


class Glow:
    """Nothing is meshed or solved until it is first asked for."""

    def __init__(self, phantom: Phantom, mesh_size_mm: float) -> None:
        for ball in phantom.sources:
            if not phantom.body.contains(_fill(ball)).all():
                raise PhantomError(
                    f"The source at {list(ball.position_mm)}, of radius {ball.radius_mm:g} mm, is "
                    "not wholly inside the phantom. Move it inwards."
                )
        self.phantom = phantom
        self._mesh_size_mm = mesh_size_mm
        self._fields: dict[str, Floats] = {}

    @cached_property
    def mesh(self) -> Mesh:
        return self.phantom.mesh(self._mesh_size_mm)

    def exitance_nw_per_mm2(self, band: str) -> Floats:
        """(N,), from all the sources."""
        powers_nw = [ball.power_nw for ball in self.phantom.sources]
        return np.asarray(self._exitance_per_nw(band) @ powers_nw * self.phantom.spectrum[band])

    def escaped_shares(self, band: str) -> Floats:
        """(sources,): how much of each one's light in the band leaves the body."""
        surface = self.mesh.surface
        per_triangle = self._exitance_per_nw(band)[surface.triangles].mean(axis=1)
        return np.asarray(surface.areas_mm2 @ per_triangle)

    def _exitance_per_nw(self, band: str) -> Floats:
        """(N, sources)"""
        if band not in self._fields:
            model = sp3(self.mesh, self.phantom.optics.medium(self.mesh.labels, band))
            fields = [model.exitance_once(load) for load in self._loads]
            self._fields[band] = np.reshape(fields, (-1, len(self.mesh.nodes_mm))).T
        return self._fields[band]

    @cached_property
    def _loads(self) -> list[Floats]:
        """For each source, the share (N,) of its power that goes to each node."""
        loads: list[Floats] = []
        for ball in self.phantom.sources:
            elements, weights = self.mesh.locate(_fill(ball))
            nodes = self.mesh.tetrahedra[elements].ravel()
            loads.append(
                np.bincount(nodes, weights.ravel(), len(self.mesh.nodes_mm)) / len(weights)
            )
        return loads


def _fill(ball: GlowingBall) -> Floats:
    """(P, 3): a lattice of points that fills the ball evenly."""
    steps = np.linspace(-1, 1, _POINTS_ACROSS_BALL + 2)[1:-1]
    points = np.stack(np.meshgrid(steps, steps, steps), axis=-1).reshape(-1, 3)
    points = points[np.linalg.norm(points, axis=1) <= 1]
    return np.asarray(ball.position_mm + ball.radius_mm * points)
