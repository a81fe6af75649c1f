"""The schema of rig.toml."""

from collections.abc import Iterator
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, SerializeAsAny, model_validator

from acquisition.plans.plan import Conditions, Timing
from acquisition.plans.planning import Photography
from bltomo.rig.build_context import Installation
from bltomo.rig.registry import driver_names, driver_table
from bltomo.rig.simulation import SimulationTable
from bltomo.rig.tables import sections
from bltomo.settings.study_file import PinholeCamera
from bltomo.settings.toml_file import Distinct, Positive, Section
from calibration.geometry import CameraGeometry
from calibration.geometry_fit import FEWEST_VIEWS
from reconstruction.types import Caution


def _table_of(kind: str) -> BeforeValidator:
    """Validate a device's table against the schema of the driver that it names."""

    def validate(typed: Any) -> Any:
        if not isinstance(typed, dict):
            return typed
        if "driver" not in typed:
            raise ValueError(f"It has no driver. The choices are {', '.join(driver_names(kind))}.")
        name = str(typed["driver"]).strip().casefold()
        return driver_table(kind, name).model_validate(typed | {"driver": name})

    return BeforeValidator(validate)


class TargetTable(Section):
    pitch_mm: Positive = 5.0
    angles_deg: Distinct[float] = Field(
        default=(-45, -30, -15, 0, 15, 30, 45), min_length=FEWEST_VIEWS
    )


class RunTable(Section):
    retries: int = Field(default=Timing.retries, ge=0, le=12)
    retry_wait_s: float = Field(default=Timing.retry_wait_s, ge=0)
    connect_timeout_s: Positive = Timing.connect_timeout_s
    reply_timeout_s: Positive = Timing.reply_timeout_s
    readout_timeout_s: Positive = Timing.readout_timeout_s
    move_timeout_s: Positive = Timing.move_timeout_s
    cooling_timeout_s: Positive = Timing.cooling_timeout_s
    recooling_timeout_s: Positive = Timing.recooling_timeout_s
    pause_timeout_s: Positive = Timing.pause_timeout_s
    retake_unlit: bool = Timing.retake_unlit


class RigFile(Section):
    camera: Annotated[SerializeAsAny[sections.CameraSection], _table_of("camera")]
    wheel: Annotated[SerializeAsAny[sections.WheelSection], _table_of("wheel")]
    stage: Annotated[SerializeAsAny[sections.StageSection], _table_of("stage")]
    sphere: Annotated[SerializeAsAny[sections.SphereSection] | None, _table_of("sphere")] = None
    lamp: Annotated[SerializeAsAny[sections.LampSection] | None, _table_of("lamp")] = None
    geometry: PinholeCamera
    target: TargetTable = TargetTable()
    run: RunTable = RunTable()
    micro_manager: Installation = Installation()
    simulation: SimulationTable = SimulationTable()

    @property
    def devices(self) -> dict[str, sections.DeviceSection]:
        return {name: table for name, table in self if isinstance(table, sections.DeviceSection)}

    @property
    def conditions(self) -> Conditions:
        return Conditions(
            filters=self.wheel.filters,
            binning=self.camera.binning,
            temperature_c=self.camera.temperature_c,
            temperature_tolerance_c=self.camera.temperature_tolerance_c,
            stable_for_s=self.camera.stable_for_s,
            angle_tolerance_deg=self.stage.tolerance_deg,
            home_stage=self.stage.home,
            leak_counts=self.camera.leak_counts or None,
            harmless_properties=self.camera.harmless(),
        )

    @property
    def timing(self) -> Timing:
        return Timing(
            **self.run.model_dump(),
            wheel_settle_s=self.wheel.settle_s,
            stage_settle_s=self.stage.settle_s,
            test_exposure_s=self.camera.test_exposure_s,
        )

    @property
    def photography(self) -> Photography | None:
        return Photography(self.lamp.band, self.lamp.exposure_s) if self.lamp else None

    @property
    def sphere_bands(self) -> tuple[str, ...]:
        return (self.sphere and self.sphere.bands) or tuple(self.wheel.filters.values())

    @property
    def nominal_geometry(self) -> CameraGeometry:
        """The file counts unbinned pixels, so that a change of binning is one edit."""
        return CameraGeometry.side_on(**self.geometry.model_dump()).binned(self.camera.binning)

    def unused_tables(self) -> Iterator[Caution]:
        drivers = {each.driver for each in self.devices.values()}
        for table, driver in ("micro_manager", "micro-manager"), ("simulation", "simulated"):
            if table in self.model_fields_set and driver not in drivers:
                yield Caution(
                    "unused-key",
                    f"[{table}] does nothing, because no device has the driver {driver}.",
                )

    @model_validator(mode="after")
    def _tables_agree(self) -> Self:
        for band in (
            *self.sphere_bands,
            *([self.lamp.band] if self.lamp else []),
            *self.simulation.response_factors,
        ):
            self.conditions.slot_of(band)
        for fault in self.simulation.planned_faults():
            if getattr(getattr(self, fault.affected_device), "driver", None) != "simulated":
                raise ValueError(
                    f"The fault {fault.kind} needs a simulated {fault.affected_device}."
                )
        return self
