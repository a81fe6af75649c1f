"""The exitance of a simulated subject, computed on a fine mesh that no reconstruction uses."""

from functools import cached_property, lru_cache

import numpy as np

from hardware_sims.animal import Animal
from hardware_sims.phantoms import Phantom
from hardware_sims.types import PhantomError
from reconstruction.anatomy.meshing import mesh_body
from reconstruction.cache import cached
from reconstruction.geometry.balls import GlowingBall
from reconstruction.geometry.mesh import Mesh
from reconstruction.light_models.prediction import PHOTONS, Prediction, predict
from reconstruction.types import Floats

_mesh = lru_cache(2)(mesh_body)


class Emission:
    """The forward solution. Nothing is meshed or solved until it is first needed."""

    def __init__(
        self,
        phantom: Phantom | Animal,
        mesh_size_mm: float,
        model: str = "sp3",
        photons: int = PHOTONS,
        seed: int = 0,
    ) -> None:
        for ball in phantom.sources:
            if isinstance(phantom, Animal):
                ball.locate(phantom.body)  # it refuses a source that sticks out
            elif (
                isinstance(ball, GlowingBall) and not phantom.body.contains(ball.points_mm()).all()
            ):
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
        if isinstance(self.phantom, Animal):
            return self.phantom.body
        return _mesh(self.phantom.body, self._mesh_size_mm, self.phantom.organs)

    def exitance_nw_per_mm2(self, band: str) -> Floats:
        """(N,), from all the sources."""
        prediction = self._prediction(band)
        return np.asarray(prediction.emitted_nw @ prediction.at_nodes_per_mm2)

    def escaped_shares(self, band: str) -> Floats:
        """(sources,): the fraction of each source's light in the band that leaves the body."""
        return self._prediction(band).escaped_shares

    def _prediction(self, band: str) -> Prediction:
        """Cached with the mesh, so that the next scan of this phantom need not solve again."""
        optics, sources = self.phantom.optics, self.phantom.sources
        share = self.phantom.spectrum[band]
        model, photons, seed = self._model, self._photons, self._seed

        def light() -> Prediction:
            return predict(
                self.mesh, optics, {band: share}, sources, model=model, photons=photons, seed=seed
            )[band]

        if band not in self._predictions:
            key = band, optics.key(band), share, repr(sources), model, photons, seed
            self._predictions[band] = cached(self.mesh, "emission", key, light)
        return self._predictions[band]
