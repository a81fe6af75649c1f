"""Everything that a solver is handed."""

import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field

from reconstruction.geometry.mesh import Mesh
from reconstruction.geometry.regions import WHOLE_BODY, Region
from reconstruction.light_models import BuildLightModel, LightModel, model_of_band
from reconstruction.measurement import Measurement
from reconstruction.memory import remember
from reconstruction.optics.coefficients import Optics
from reconstruction.types import Floats, ReconstructionError


@dataclass(frozen=True, eq=False)
class SkinModes:
    """How the measured skin may differ from the mesh's.

    One standard deviation of each mode moves `points_mm` (A, 3) by `moves_mm` (modes, A, 3).
    """

    points_mm: Floats
    moves_mm: Floats


@dataclass(frozen=True, eq=False)
class AnatomyUncertainty:
    """What is unsure in an anatomy that was fitted, or placed, and not measured.

    Attributes
    ----------
    pose_sd_mm
        How far the whole body may be off, along each axis.
    organ_sds_mm
        How far an organ may lie from its place in the mesh, along each axis, by its library name.
    skin
        How the skin may differ, if it was fitted.
    """

    pose_sd_mm: float = 0.0
    organ_sds_mm: Mapping[str, float] = field(default_factory=dict)
    skin: SkinModes | None = None


@dataclass(frozen=True)
class Uncertainty:
    """How far off the optical coefficients, the calibration, the spectrum and the anatomy may be.

    Parameters
    ----------
    optics_share
        The coefficients may be off by about this share, and 0 means exact. By default, named
        tissues vary as in the literature, and a table's coefficients by about 15%.
    calibration_share
        The same for the scale of all the measured light.
    spectral_slopes_per_nm
        For each band, or each part of one, the slope of the logarithm of the source's spectrum.
        With these, the spectrum may shift. Without them, each band's share is less sure.
    anatomy
        What is unsure in the pose and the anatomy. By default they are exact.
    """

    optics_share: float | None = None
    calibration_share: float = 0.0
    spectral_slopes_per_nm: Mapping[str, float] = field(default_factory=dict, hash=False)
    anatomy: AnatomyUncertainty | None = None

    def __post_init__(self) -> None:
        if not all(0 <= it < math.inf for it in (self.optics_share or 0, self.calibration_share)):
            raise ReconstructionError(f"An uncertainty must be 0 or more: {self}.")


USUAL_UNCERTAINTY = Uncertainty()


@dataclass(frozen=True, eq=False)
class Problem:
    """`spectrum` is each measured band's share of a source's power."""

    mesh: Mesh
    optics: Optics
    spectrum: Mapping[str, float]
    measurement: Measurement
    build_light_model: BuildLightModel
    region: Region = WHOLE_BODY
    uncertainty: Uncertainty = USUAL_UNCERTAINTY

    def light_model(self, band: str) -> LightModel:
        """The model of this mesh and these optics, shared by every measurement of them."""
        return remember(
            self.mesh,
            "light model",
            self.model_key(band),
            lambda: model_of_band(self.build_light_model, self.mesh, self.optics, band),
        )

    def model_key(self, band: str) -> Hashable:
        """Equal for the same model of the same mesh."""
        return self.build_light_model, self.optics.key(band)
