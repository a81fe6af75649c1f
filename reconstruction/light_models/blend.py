"""The light of a band that is made of several wavelengths."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from reconstruction.types import Floats

if TYPE_CHECKING:
    from reconstruction.light_models import LightModel


@dataclass(frozen=True, eq=False)
class Blend:
    """The sum of `parts`, each a weight and a light model."""

    parts: Sequence[tuple[float, "LightModel"]]

    def sensitivity(self, sampling: sparse.csr_array) -> Floats:
        return np.asarray(sum(weight * model.sensitivity(sampling) for weight, model in self.parts))

    def projected(self, interpolation: sparse.csr_array) -> "Blend":
        return Blend([(weight, model.projected(interpolation)) for weight, model in self.parts])

    def exitance(self, load_nw: Floats, tolerance: float = 1e-9) -> Floats:
        return np.asarray(
            sum(weight * model.exitance(load_nw, tolerance) for weight, model in self.parts)
        )
