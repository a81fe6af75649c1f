"""The light that leaves a phantom, computed on a fine mesh that no reconstruction sees."""

from functools import cached_property

import numpy as np

from hardware_sims.phantoms import Phantom
from reconstruction.mesh import Mesh
from reconstruction.prediction import PHOTONS, Prediction, predict
from reconstruction.types import Floats


class PhantomError(ValueError):
    """The phantom cannot be simulated as described."""


class Glow:
    """Nothing is meshed or solved until it is first asked for."""

    def __init__(
        self,
        phantom: Phantom,
        mesh_size_mm: float,
        model: str = "sp3",
        photons: int = PHOTONS,
        seed: int = 0,
    ) -> None:
        for ball in phantom.sources:
            if not phantom.body.contains(ball.points_mm()).all():
                raise PhantomError(
                    f"The source at {list(ball.position_mm)}, of radius {ball.radius_mm:g} mm, is "
                    "not wholly inside the phantom. Move it inwards."
                )
        self.phantom = phantom
        self._mesh_size_mm, self._model, self._photons = mesh_size_mm, model, photons
        self._seed = seed
        self._predictions: dict[str, Prediction] = {}

    @cached_property
    def mesh(self) -> Mesh:
        return self.phantom.mesh(self._mesh_size_mm)

    def exitance_nw_per_mm2(self, band: str) -> Floats:
        """(N,), from all the sources."""
        prediction = self._prediction(band)
        return np.asarray(prediction.emitted_nw @ prediction.at_nodes_per_mm2)

    def escaped_shares(self, band: str) -> Floats:
        """(sources,): how much of each one's light in the band leaves the body."""
        return self._prediction(band).escaped_shares

    def _prediction(self, band: str) -> Prediction:
        if band not in self._predictions:
            self._predictions |= predict(
                self.mesh,
                self.phantom.optics,
                {band: self.phantom.spectrum[band]},
                self.phantom.sources,
                model=self._model,
                photons=self._photons,
                seed=self._seed,
            )
        return self._predictions[band]
