"""Light models: from sources inside the body to exitance on its surface, in one band."""

from collections.abc import Callable, Mapping
from typing import Protocol

from scipy import sparse

from reconstruction.geometry.mesh import Mesh
from reconstruction.light_models.blend import Blend
from reconstruction.light_models.diffusion import diffusion
from reconstruction.light_models.skin import medium_of
from reconstruction.light_models.sp3 import sp3
from reconstruction.optics.coefficients import Medium, Optics
from reconstruction.types import Floats


class LightModel(Protocol):
    """A linear map from the power at the N nodes to the exitance at those on the surface."""

    def sensitivity(self, sampling: sparse.csr_array) -> Floats:
        """(N, M): the readings that 1 nW at each node gives, in single precision.

        `sampling` (M, N) turns exitance into readings. Each of its rows takes one adjoint solve.
        """

    def projected(self, interpolation: sparse.csr_array) -> "LightModel":
        """The Galerkin projection onto fields that are interpolated (N, L) from L values."""

    def exitance(self, load_nw: Floats, tolerance: float = 1e-9) -> Floats:
        """The exitance (N,) in nW/mm² from `load_nw` (N,). It has meaning only on the surface.

        The norm of the residual is at most `tolerance` times that of the load.
        """


BuildLightModel = Callable[[Mesh, Medium], LightModel]

LIGHT_MODELS: Mapping[str, BuildLightModel] = {"diffusion": diffusion, "sp3": sp3}


def model_of_band(build: BuildLightModel, mesh: Mesh, optics: Optics, band: str) -> LightModel:
    parts = [
        (weight, build(mesh, medium_of(mesh, optics, part)))
        for part, weight in optics.parts_of(band).items()
    ]
    return Blend(parts) if band in optics.parts else parts[0][1]
