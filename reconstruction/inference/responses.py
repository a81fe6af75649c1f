"""The readings that any source would give, interpolated smoothly from the sensitivity matrix."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from reconstruction.geometry.ellipsoids import ball_quadrature
from reconstruction.inference.emitters import CENTRE, POWER, RADIUS, Emitter, Emitters, Focal
from reconstruction.types import Floats, Indices

_NEIGHBOURS = 32
_FIRST, _SECOND = np.triu_indices(3)
_RIDGE = np.diag([1e-9, *[1e-6] * 3, *[1e-3] * 6])  # for flat or one-sided neighbourhoods
_UNDER_THE_SKIN_MM, _PROTRUSION_SD_MM = 0.2, 0.15


@dataclass(frozen=True, eq=False)
class SourceResponse:
    """One source's `readings` (M,), and their `derivatives` (values, M).

    `protrusion` (Q,) is how far its quadrature points lie outside the body, in standard deviations.
    """

    readings: Floats
    derivatives: Floats
    protrusion: Floats
    protrusion_derivatives: Floats
    depth_mm: float = np.inf


@dataclass(frozen=True, eq=False)
class SourceDerivatives:
    """The derivatives of the logarithm of the total readings by each source's parameters.

    Model errors along these directions cannot be told from a change of the source. `focal` has each
    focal source's radius and depth in mm, and its derivatives (10, M). `organs` (K, M) has each
    glowing organ's fraction of each reading.
    """

    focal: list[tuple[float, float, Floats]]
    organs: Floats


@dataclass(frozen=True, eq=False)
class Responses:
    """`table` (N, M + 1) has the eighth root of the sensitivity matrix, then each node's depth.

    Light falls off exponentially, and that root is smooth enough for a polynomial. `organs`
    (labels, M) are the readings of 1 nW in each tissue. `correction` (M,) multiplies all readings.
    """

    nodes: KDTree
    table: Floats
    organs: Floats
    correction: Floats
    has_large_sources: bool = False

    def at_nodes(self, nodes: Indices) -> Floats:
        """(nodes, M): the readings of 1 nW at each."""
        squares = np.square(self.table[nodes, :-1])
        return np.asarray(np.square(np.square(squares)) * self.correction.astype(np.float32))

    def light(self, emitter: Emitter) -> SourceResponse:
        if not isinstance(emitter, Focal):
            readings = emitter.power_nw * self.correction * self.organs[emitter.tissue]
            return SourceResponse(readings, readings[None], np.zeros(0), np.zeros((1, 0)))
        ball, weights = ball_quadrature(self.has_large_sources)
        sampled = self._interpolate(emitter.ellipsoid.place(ball))
        # How each point moves with the centre, the radius and the shape: (9, 3, Q).
        shifts = np.broadcast_to(np.eye(3)[:, :, None], (3, 3, len(ball)))
        motions = np.concatenate([shifts, emitter.axes_derivatives_mm() @ ball.T])

        roots = sampled[0, :, :-1].clip(0)
        squares = np.square(roots)
        sevenths = np.square(squares) * squares * roots
        readings = weights @ (sevenths * roots)
        gradients = (sampled[1:, :, :-1] * sevenths).reshape(-1, len(readings))
        derivatives = np.vstack([readings, (8 * weights * motions).reshape(9, -1) @ gradients])
        scale = emitter.power_nw * self.correction
        if emitter.perturbation:
            log_factor, slopes = emitter.perturbation.log_factor(
                emitter.centre_mm, emitter.radius_mm
            )
            derivatives[CENTRE.start : RADIUS + 1] += slopes * readings
            scale = scale * np.exp(log_factor)
        derivatives *= scale

        protrusion = (_UNDER_THE_SKIN_MM - sampled[0, :, -1]).clip(0) / _PROTRUSION_SD_MM
        deepening = np.einsum("vxq,xq->vq", motions, sampled[1:, :, -1]) * (protrusion > 0)
        outwards = np.vstack([np.zeros(len(ball)), -deepening / _PROTRUSION_SD_MM])
        return SourceResponse(
            derivatives[POWER],
            derivatives,
            protrusion,
            outwards,
            float(weights @ sampled[0, :, -1]),
        )

    def total(self, emitters: Emitters) -> Floats:
        """(M,): the readings of all the sources together."""
        return np.asarray(np.sum([self.light(each).readings for each in emitters], axis=0))

    def source_derivatives(self, emitters: Emitters) -> SourceDerivatives:
        lights = [self.light(each) for each in emitters]
        total = np.sum([each.readings for each in lights], axis=0)
        total += 1e-5 * total.max()
        focal, organs = [], []
        for each, light in zip(emitters, lights, strict=True):
            if isinstance(each, Focal):
                focal.append((each.radius_mm, light.depth_mm, light.derivatives / total))
            else:
                organs.append(light.readings / total)
        return SourceDerivatives(focal, np.reshape(organs, (-1, len(total))))

    def _interpolate(self, points_mm: Floats) -> Floats:
        """(4, Q, M + 1): the table and its gradient, by moving least squares with quadratics."""
        gaps_mm, near = self.nodes.query(points_mm, k=min(_NEIGHBOURS, self.nodes.n))
        reach_mm = 1.001 * gaps_mm[:, -1:]
        offsets = (self.nodes.data[near] - points_mm[:, None]) / reach_mm[:, :, None]
        squares = offsets[..., _FIRST] * offsets[..., _SECOND]
        basis = np.concatenate([np.ones((*near.shape, 1)), offsets, squares], axis=2)
        weighted = basis.transpose(0, 2, 1) * ((1 - (gaps_mm / reach_mm) ** 2) ** 2)[:, None]
        stencils = np.linalg.inv(weighted @ basis + _RIDGE)[:, :4] @ weighted
        stencils[:, 1:] /= reach_mm[:, :, None]

        used, column = np.unique(near, return_inverse=True)
        dense = np.zeros((4, len(near), len(used)), np.float32)
        rows = np.arange(len(near))[:, None]
        dense[:, rows, column.reshape(near.shape)] = stencils.transpose(1, 0, 2)
        sampled: Floats = dense.reshape(-1, len(used)) @ self.table[used]
        return sampled.reshape(4, len(near), -1)
