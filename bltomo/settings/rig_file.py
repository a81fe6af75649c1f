"""The schema of rig.toml: the devices, how they stand, and what a simulated rig shows."""

from typing import Annotated, Literal

from pydantic import BeforeValidator, Field, PositiveInt, field_validator

from acquisition.plan import Conditions
from bltomo.settings.study_file import Optic
from bltomo.settings.toml_file import (
    Band,
    Distinct,
    Positive,
    RelativePath,
    Section,
    Spectrum,
    Vector,
)
from calibration.geometry import CameraGeometry
from calibration.line import FEWEST_LEVELS
from calibration.record import FULL_SCALE_COUNTS

_ANY_CASE = BeforeValidator(lambda typed: str(typed).strip().casefold())
Driver = Annotated[Literal["simulated"], _ANY_CASE]


class Camera(Section):
    driver: Driver
    binning: PositiveInt
    temperature_c: float
    temperature_tolerance_c: Positive = Conditions.temperature_tolerance_c
    stable_for_s: float = Field(default=Conditions.stable_for_s, ge=0)
    cooling_timeout_s: Positive = Conditions.cooling_timeout_s
    saturation_counts: Positive = Field(default=FULL_SCALE_COUNTS, le=FULL_SCALE_COUNTS)


class Wheel(Section):
    driver: Driver
    filters: dict[PositiveInt, Band] = Field(min_length=1)
    timeout_s: Positive = Conditions.wheel_timeout_s

    @field_validator("filters")
    @classmethod
    def _each_band_once(cls, filters: dict[int, str]) -> dict[int, str]:
        if len(set(filters.values())) < len(filters):
            raise ValueError("Two slots hold the same band. Give each filter its own name.")
        return filters


class Stage(Section):
    driver: Driver
    tolerance_deg: Positive = Conditions.angle_tolerance_deg
    timeout_s: Positive = Conditions.stage_timeout_s


class Sphere(Section):
    driver: Driver
    levels_nw_per_mm2: Distinct[Positive] = Field(min_length=FEWEST_LEVELS)
    exposure_s: Positive = 15.0
    repeats: int = Field(default=3, ge=2)


class SimulatedSource(Section):
    position_mm: Vector
    radius_mm: Positive
    power_nw: Positive


class Simulation(Section):
    """What is left out is the phantom's own."""

    phantom: Annotated[Literal["cylinder", "cube"], _ANY_CASE] = "cylinder"
    seed: int = Field(default=0, ge=0)
    mesh_size_mm: float = Field(default=0.8, ge=0.3, le=3)
    sources: tuple[SimulatedSource, ...] | None = None
    optics: RelativePath | None = None
    spectrum: Spectrum | None = None


class RigFile(Section):
    camera: Camera
    wheel: Wheel
    stage: Stage
    geometry: Optic
    sphere: Sphere | None = None
    simulation: Simulation = Simulation()

    @property
    def conditions(self) -> Conditions:
        return Conditions(
            filters=self.wheel.filters,
            binning=self.camera.binning,
            temperature_c=self.camera.temperature_c,
            temperature_tolerance_c=self.camera.temperature_tolerance_c,
            stable_for_s=self.camera.stable_for_s,
            cooling_timeout_s=self.camera.cooling_timeout_s,
            angle_tolerance_deg=self.stage.tolerance_deg,
            stage_timeout_s=self.stage.timeout_s,
            wheel_timeout_s=self.wheel.timeout_s,
        )

    @property
    def binned_geometry(self) -> CameraGeometry:
        """The file counts unbinned pixels, so that a change of binning is one edit."""
        return CameraGeometry.side_on(**self.geometry.model_dump()).binned(self.camera.binning)
