"""The readings that any source would give, interpolated smoothly from the sensitivity matrix."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from reconstruction.inference.experiment.body import Body
from reconstruction.inference.experiment.layouts import Mixture
from reconstruction.inference.experiment.setting import Experiment
from reconstruction.parallel import parallel_map
from reconstruction.types import Floats, Indices

_NEIGHBOURS = 32
_NODES_AT_ONCE = 512  # whose rows fit in a processor's cache
_FIRST, _SECOND = np.triu_indices(3)
_RIDGE = np.diag([1e-9, *[1e-6] * 3, *[1e-3] * 6])  # for flat or one-sided neighbourhoods


@dataclass(frozen=True, eq=False)
class SourceLight:
    """One source's readings (M,), as the first of their `derivatives` (V, M): that by ln power.

    `protrusion` (Q,) is how far its quadrature points lie outside the body, in standard deviations,
    and has the derivatives `outwards` (V, Q).
    """

    derivatives: Floats
    protrusion: Floats
    outwards: Floats
    depth_mm: float = np.inf

    @property
    def readings(self) -> Floats:
        return np.asarray(self.derivatives[0])


@dataclass(frozen=True, eq=False)
class Responses:
    """`table` (N, M + 1) has the eighth root of the sensitivity matrix, then each node's depth.

    Light falls off exponentially, and that root is smooth enough for a polynomial. `organs`
    (labels, M) are the readings of 1 nW in each tissue. `correction` (M,) multiplies all readings.
    The `body` has the organs as they lie in the `mixture` of layouts, if there is one.
    """

    experiment: Experiment
    body: Body
    mixture: Mixture | None
    table: Floats
    organs: Floats
    correction: Floats
    has_large_sources: bool

    @classmethod
    def of(
        cls,
        experiment: Experiment,
        body: Body,
        mixture: Mixture | None,
        sensitivities: Sequence[Floats],
        *,
        has_large_sources: bool,
    ) -> Self:
        """From each wavelength's sensitivity matrix (N, P)."""
        loads, ones = body.organ_loads.astype(np.float32), np.ones(len(experiment.readings.areas))
        table = np.empty((len(loads), len(ones) + 1), np.float32)
        depths_mm = experiment.body.depths_mm

        def fill(nodes: slice) -> Floats:
            sensitivity = experiment.summed([each[nodes] for each in sensitivities])
            by_organ = loads[nodes].T @ sensitivity
            roots = np.abs(sensitivity, out=sensitivity)
            for _ in range(3):
                np.sqrt(roots, out=roots)
            table[nodes, :-1], table[nodes, -1] = roots, depths_mm[nodes]
            return np.asarray(by_organ)

        blocks = [np.s_[it : it + _NODES_AT_ONCE] for it in range(0, len(table), _NODES_AT_ONCE)]
        organs = np.sum(parallel_map(fill, blocks), axis=0, dtype=float).clip(1e-30)
        return cls(experiment, body, mixture, table, organs, ones, has_large_sources)

    def at_nodes(self, nodes: Indices) -> Floats:
        """(nodes, M): the readings of 1 nW at each."""
        readings = self.table[nodes, :-1]
        for _ in range(3):
            np.square(readings, out=readings)
        readings *= self.correction.astype(np.float32)
        return readings

    def of_loads(self, loads_nw: Floats) -> Floats:
        """(K, M): the readings of the powers `loads_nw` (N, K) at the nodes."""
        nodes = np.flatnonzero(loads_nw.any(axis=1))
        return np.asarray(loads_nw[nodes].T.astype(np.float32) @ self.at_nodes(nodes), float)

    def at_points(
        self,
        power_nw: float,
        points_mm: Floats,
        weights: Floats,
        motions: Floats,
        log_factor: tuple[Floats, Floats] | None,
    ) -> SourceLight:
        """The light of `points_mm` (Q, 3), which share a power by their `weights` (Q,).

        `motions` (V − 1, 3, Q) are the points' derivatives by the source's other parameters. Any
        `log_factor` (M,) on the light comes with its derivatives by the first few of those.
        """
        sampled, priors = self._interpolate(points_mm), self.experiment.priors
        roots, depths_mm = sampled[0, :, :-1].clip(0), sampled[0, :, -1]
        squares = np.square(roots)
        sevenths = np.square(squares) * squares * roots
        readings = weights @ (sevenths * roots)
        gradients = (sampled[1:, :, :-1] * sevenths).reshape(-1, len(readings))
        by_motions = (8 * weights * motions).reshape(len(motions), -1) @ gradients
        derivatives, scale = np.vstack([readings, by_motions]), power_nw * self.correction
        if log_factor:
            derivatives[1 : 1 + len(log_factor[1])] += log_factor[1] * readings
            scale = scale * np.exp(log_factor[0])

        protrusion = (priors.under_skin_mm - depths_mm).clip(0) / priors.outside_sd_mm
        deepening = np.einsum("vxq,xq->vq", motions, sampled[1:, :, -1]) * (protrusion > 0)
        outwards = np.vstack([np.zeros(len(weights)), -deepening / priors.outside_sd_mm])
        return SourceLight(derivatives * scale, protrusion, outwards, float(weights @ depths_mm))

    def _interpolate(self, points_mm: Floats) -> Floats:
        """(4, Q, M + 1): the table and its gradient, by moving least squares with quadratics."""
        nodes = self.experiment.nodes
        gaps_mm, near = nodes.query(points_mm, k=min(_NEIGHBOURS, nodes.n))
        reach_mm = 1.001 * gaps_mm[:, -1:]
        offsets = (nodes.data[near] - points_mm[:, None]) / reach_mm[:, :, None]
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
