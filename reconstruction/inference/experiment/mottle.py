"""The prior on what the layouts leave out: a smooth random factor on the viscera's absorption.

A gut holds food, gas or fat in places that no atlas can guess, and the layouts span only some of
the ways in which organs lie. Without this field, the fit would explain such a clear or dark patch
by a tumour that is far too large, since a tumour has optics of its own.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial.distance import cdist

from reconstruction.inference.priors.names import ANATOMY, Name
from reconstruction.inference.priors.organs import OrganSpreads
from reconstruction.types import Floats

_LEAST_SHARE = 0.3
_WIDTH_PER_SPACING = 0.6


@dataclass(frozen=True, eq=False)
class Mottle:
    """`modes` (N, K): what one standard deviation of each adds to ln μa at the nodes."""

    modes: Floats

    @classmethod
    def of(cls, nodes_mm: Floats, viscera: Floats, spreads: OrganSpreads) -> "Mottle":
        """Radial basis functions on a lattice. `viscera` (N,) is their probability at each node."""
        spacing_mm = spreads.mottle_mm
        centres_mm = spacing_mm * np.unique(
            np.rint(nodes_mm[viscera > _LEAST_SHARE] / spacing_mm), axis=0
        )
        nodes, width_mm = np.flatnonzero(viscera), _WIDTH_PER_SPACING * spacing_mm
        squares = cdist(nodes_mm[nodes] / width_mm, centres_mm / width_mm, "sqeuclidean")
        bumps = np.exp(np.minimum(squares, 60, dtype=np.float32) / -2)
        sds = spreads.mottle_sd * viscera[nodes] ** 0.5 / np.linalg.norm(bumps, axis=1).clip(0.5)
        modes = np.zeros((len(nodes_mm), len(centres_mm)), np.float32)
        modes[nodes] = bumps * sds[:, None].astype(np.float32)
        return cls(modes)

    @cached_property
    def names(self) -> tuple[Name, ...]:
        numbers = range(self.modes.shape[1])
        return tuple(Name(ANATOMY, "local absorption", number=i) for i in numbers)

    def log_factors(self, variates: Mapping[Name, float]) -> Floats:
        """(N,): for these `variates`, in standard deviations. Any other is 0."""
        return np.asarray(
            self.modes @ np.array([variates.get(it, 0) for it in self.names], np.float32), float
        )
