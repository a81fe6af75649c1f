"""What the sources that follow the anatomy have in common."""

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np

from reconstruction.geometry.mesh import Mesh
from reconstruction.inference.experiment.body import Body
from reconstruction.inference.experiment.responses import Responses
from reconstruction.inference.sources.emitter import Emitter
from reconstruction.types import Flags, Floats


@dataclass(frozen=True, eq=False)
class Distributed(Emitter):
    """A source that is spread through some of the tissues, wherever those lie."""

    @property
    def field_nw(self) -> float:
        """The part of its power that is spread so."""
        return self.power_nw

    @abstractmethod
    def hosts(self, body: Body) -> Flags:
        """(labels,): the tissues that glow."""

    @abstractmethod
    def density(self, body: Body) -> Floats | float:
        """(T,): their relative power per volume in each tetrahedron."""

    def load_nw(self, body: Body, within: Mesh | None = None) -> Floats:
        return np.asarray(body.to_elements.T @ self._by_element_nw(body))

    def light_by_shift(self, responses: Responses) -> Floats:
        body = responses.body
        powers_nw = self._by_element_nw(body)
        by_axis = np.moveaxis(body.mesh.gradients_per_mm, -1, 0)
        return responses.of_loads(
            np.column_stack([body.to_nodes(it) @ powers_nw for it in by_axis])
        )

    def light_by_layout(self, responses: Responses) -> Floats | float:
        body, mixture = responses.body, responses.mixture
        assert mixture is not None
        hosts, is_movable = self.hosts(body), mixture.layouts.is_movable
        if not (hosts & is_movable).any():
            return 0.0
        if_filled = body.mesh.volumes_mm3 * self.density(body)
        if_filled *= self.field_nw / (if_filled @ (body.fractions @ self.hosts(body)))
        at_nodes = body.to_elements.T @ (if_filled * (body.fractions @ is_movable))
        nodes = np.flatnonzero(mixture.layouts.is_varied & (at_nodes > 0))
        gains = at_nodes.astype(np.float32)[:, None] * mixture.gains(hosts.astype(float))
        loads_nw = mixture.layouts.gathered(gains, nodes)
        gained = loads_nw.T @ responses.at_nodes(nodes)
        # Its power stays the same.
        shares = body.to_elements.T @ self._by_element_nw(body) / self.field_nw
        return np.asarray(
            gained - np.outer(loads_nw.sum(axis=0), responses.of_loads(shares[:, None]))
        )

    def _by_element_nw(self, body: Body) -> Floats:
        """(T,): its power in each tetrahedron."""
        powers = body.mesh.volumes_mm3 * self.density(body) * (body.fractions @ self.hosts(body))
        return np.asarray(self.field_nw * powers / powers.sum())
