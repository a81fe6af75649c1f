"""The prior on where an atlas's organs really lie, as an ensemble of random layouts.

Real organs lie millimetres from an atlas's, which is too far for a derivative by their positions.
So the unknowns are the weights of a mixture of layouts, in which the light is much more nearly
linear. Each weight is a nuisance parameter, and together they have the ensemble's covariance.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from reconstruction.anatomy.ct.solid_organs import SOLID_ORGANS
from reconstruction.cache import cached
from reconstruction.inference.experiment.body import Body
from reconstruction.inference.experiment.random_layouts import drawn_layouts
from reconstruction.inference.priors.names import LAYOUT, Name
from reconstruction.inference.priors.organs import OrganSpreads
from reconstruction.optics.tissue_library import library_name
from reconstruction.types import Flags, Floats, Indices

_RARE = 1e-3
_NODES_AT_ONCE = 1000


@dataclass(frozen=True, eq=False)
class Layouts:
    """`tissues` (N, S) is the index among the labels of the tissue at each node in each layout.

    The tissues that are not `is_movable` (C,) were measured, and stay where they are. `clarity`
    (C,) weights the tissues of a mixture.
    """

    tissues: Indices
    is_movable: Flags
    clarity: Floats

    @classmethod
    def of(
        cls,
        body: Body,
        names: Sequence[str],
        mua_per_mm: Floats,
        spreads: OrganSpreads,
        measured: Collection[str],
    ) -> "Layouts":
        """For a body whose C tissues have those `names`, and typically absorb `mua_per_mm` (C,)."""
        kinds = [library_name(name) or name for name in names]
        is_movable = np.array([kind not in measured or kind in SOLID_ORGANS for kind in kinds])
        is_movable[body.bulk] = True
        draw = partial(drawn_layouts, body, kinds, is_movable, spreads, measured)
        tissues = cached(body, "drawn", (repr(spreads), *kinds, (*measured,)), draw)
        # The logarithm of the light is linear in the square root of μa, and with these weights that
        # root is nearly linear in a mixture's fractions.
        return cls(tissues, is_movable, mua_per_mm**-0.25)

    @cached_property
    def names(self) -> tuple[Name, ...]:
        return tuple(Name(LAYOUT, "weight", number=i) for i in range(self.tissues.shape[1]))

    @cached_property
    def probabilities(self) -> Floats:
        """(N, C): that of each tissue at each node."""
        return self._summed(np.full(len(self.names), 1 / len(self.names)))

    def mixed(self, variates: Mapping[Name, float]) -> "Mixture":
        """The mixture with these weights, in standard deviations. Any other is 0."""
        values = np.array([variates.get(name, 0.0) for name in self.names])
        excess, mean = (
            self._summed((values - values.mean()) / len(values) ** 0.5),
            self.probabilities,
        )
        # A fraction falls towards 0 exponentially, so that it stays positive.
        slopes = np.exp(excess.clip(max=0) / (mean + _RARE))
        weighted = (mean * slopes + excess.clip(0)) * self.clarity
        totals = weighted.sum(axis=1, keepdims=True)
        return Mixture(self, weighted / totals, slopes * self.clarity / totals)

    @cached_property
    def is_varied(self) -> Flags:
        """(N,): whether the layouts differ at each node."""
        return np.asarray((self.tissues != self.tissues[:, :1]).any(axis=1))

    def gathered(self, table: Floats, nodes: Indices) -> Floats:
        """(V, S): the entry of a `table` (N, C) for each layout's tissue at those `nodes` (V,)."""
        return np.asarray(table.take(self._entries(nodes), mode="clip"))

    def _entries(self, nodes: Indices) -> Indices:
        return np.asarray(self.tissues[nodes] + len(self.clarity) * nodes[:, None])

    def _summed(self, weights: Floats) -> Floats:
        sums = np.zeros((len(self.tissues), len(self.clarity)))
        if weights.any():
            sums[np.arange(len(sums)), self.tissues[:, 0]] = weights.sum() * ~self.is_varied
            varied = np.flatnonzero(self.is_varied)
            for nodes in np.array_split(varied, len(varied) // _NODES_AT_ONCE + 1):
                entries, every = self._entries(nodes).ravel(), np.tile(weights, len(nodes))
                np.add.at(sums.ravel(), entries, every)
        return sums


@dataclass(frozen=True, eq=False)
class Mixture:
    """The `fractions` (N, C) of the movable tissues at each node, for one set of weights."""

    layouts: Layouts
    fractions: Floats
    slopes: Floats

    def arranged(self, body: Body, at_nodes: Floats | None = None) -> Body:
        """The body with its organs in this layout. A refined one needs `fractions` `at_nodes`."""
        at_nodes = (self.fractions if at_nodes is None else at_nodes).astype(np.float32)
        is_fixed, fractions = ~self.layouts.is_movable, body.to_elements @ at_nodes
        if is_fixed.any():
            fractions *= 1 - body.fractions @ is_fixed[:, None]
            fractions[:, is_fixed] += body.fractions[:, is_fixed]
        return Body(body.mesh, fractions, body.skin_mm)

    def gains(self, values: Floats) -> Floats:
        """(N, C): the derivative of the local mean of a property with those `values` (C,).

        It is by the weight of a layout that has that tissue at that node.
        """
        gains = (values - self.fractions @ values[:, None]) * self.slopes
        gains -= np.vecdot(gains, self.layouts.probabilities)[:, None]
        return np.asarray(gains / len(self.layouts.names) ** 0.5, np.float32)
