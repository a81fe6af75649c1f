"""Read back the devices' state, and check that it matches the planned frame."""

import math
from dataclasses import replace

from acquisition.devices import Rig
from acquisition.plans.plan import Conditions, Kind, Step
from acquisition.sessions.records import FrameRecord
from acquisition.types import HardwareError


def read_back(rig: Rig, conditions: Conditions, number: int, step: Step) -> FrameRecord:
    if rig.wheel.is_moving() or rig.stage.is_moving():
        raise HardwareError("The wheel or the stage is moving when it should be still.")
    slot = rig.wheel.slot()
    sphere = rig.sphere if step.kind is Kind.SPHERE else None
    return FrameRecord(
        step=number,
        kind=step.kind.value,
        band=conditions.filters.get(slot, ""),
        filter_slot=slot,
        angle_deg=rig.stage.angle_deg(),
        exposure_s=step.exposure_s,
        temperature_c=rig.camera.temperature_c(),
        sphere_nw_per_mm2=sphere.exitance_nw_per_mm2(step.band or "") if sphere else math.nan,
        started_s=rig.camera.clock.now_s(),
    )


def merge_read_backs(
    before: FrameRecord, after: FrameRecord, conditions: Conditions
) -> FrameRecord:
    """Combine the read-backs from before and after an exposure, keeping the worse temperature."""
    worst_c = max(after.temperature_c, before.temperature_c, key=conditions.off_setpoint_c)
    return replace(after, started_s=before.started_s, temperature_c=worst_c)


def require_as_planned(read: FrameRecord, step: Step, conditions: Conditions) -> None:
    if not conditions.is_cold(read.temperature_c):
        raise HardwareError(
            f"The camera is at {read.temperature_c:.1f} °C, not {conditions.temperature_c:g} °C."
        )
    if step.band is not None and read.band != step.band:
        raise HardwareError(
            f"The wheel is at slot {read.filter_slot}, which does not hold {step.band}."
        )
    if step.angle_deg is not None and not is_at(step.angle_deg, read.angle_deg, conditions):
        raise HardwareError(
            f"The stage is at {read.angle_deg:.2f} degrees, not {step.angle_deg:g}."
        )


def is_at(wanted_deg: float, angle_deg: float, conditions: Conditions) -> bool:
    return abs(math.remainder(angle_deg - wanted_deg, 360)) <= conditions.angle_tolerance_deg
