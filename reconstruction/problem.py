"""Everything that a solver is handed."""

from collections.abc import Mapping
from dataclasses import dataclass

from reconstruction.light_models import BuildLightModel, LightModel
from reconstruction.measurement import Measurement
from reconstruction.mesh import Mesh
from reconstruction.optics import Optics
from reconstruction.regions import WHOLE_BODY, Region


@dataclass(frozen=True, eq=False)
class Problem:
    """`spectrum` is each measured band's share of a source's power."""

    mesh: Mesh
    optics: Optics
    spectrum: Mapping[str, float]
    measurement: Measurement
    build_light_model: BuildLightModel
    region: Region = WHOLE_BODY

    def light_model(self, band: str) -> LightModel:
        """A new model of this mesh and these optics. Once used, it holds a large factorisation."""
        return self.build_light_model(self.mesh, self.optics.medium(self.mesh.labels, band))
