"""A run as plain data, so that it can be checked, listed and stored without hardware."""

import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass
from enum import StrEnum
from typing import Any

from acquisition.types import PlanError

LONGEST_BAND_NAME_BYTES = 64


class Kind(StrEnum):
    DARK = "dark"
    LIGHT = "light"
    SPHERE = "sphere"


@dataclass(frozen=True)
class Step:
    """One frame. A device whose setting is `None` stays where it is."""

    kind: Kind
    exposure_s: float
    band: str | None = None
    angle_deg: float | None = None
    level_nw_per_mm2: float | None = None


@dataclass(frozen=True)
class Conditions:
    """How the rig must stand for a frame to count. `filters` names the band in each slot."""

    filters: Mapping[int, str]
    binning: int
    temperature_c: float
    temperature_tolerance_c: float = 0.5
    stable_for_s: float = 60.0
    cooling_timeout_s: float = 7200.0
    angle_tolerance_deg: float = 0.05
    stage_timeout_s: float = 120.0
    wheel_timeout_s: float = 60.0

    def slot_of(self, band: str) -> int:
        for slot, held in self.filters.items():
            if held == band:
                return slot
        raise PlanError(
            f"The filter wheel has no band {band}; it holds {', '.join(self.filters.values())}. "
            "Name the bands alike in every file."
        )


@dataclass(frozen=True)
class Plan:
    steps: tuple[Step, ...]
    conditions: Conditions

    def __post_init__(self) -> None:
        if not self.steps:
            raise PlanError("The plan has no frames.")
        for step in self.steps:
            if not step.exposure_s > 0:
                raise PlanError(f"An exposure must be above zero, not {step.exposure_s:g} s.")
            if step.band is not None:
                self.conditions.slot_of(step.band)
        for band in self.conditions.filters.values():
            if len(band.encode()) > LONGEST_BAND_NAME_BYTES:
                raise PlanError(f"The band name {band!r} is over {LONGEST_BAND_NAME_BYTES} bytes.")

    def to_json(self) -> str:
        return json.dumps(asdict(self))

    @classmethod
    def from_json(cls, text: str) -> "Plan":
        stored: dict[str, Any] = json.loads(text)
        filters = {int(slot): band for slot, band in stored["conditions"]["filters"].items()}
        return cls(
            tuple(Step(**step | {"kind": Kind(step["kind"])}) for step in stored["steps"]),
            Conditions(**stored["conditions"] | {"filters": filters}),
        )


def scan_plan(
    conditions: Conditions,
    angles_deg: Sequence[float],
    exposures_s: Mapping[str, float],
    darks: int,
) -> Plan:
    """Darks for each distinct exposure, then every band of `exposures_s` at every angle."""
    lights = [
        Step(Kind.LIGHT, exposure_s, band, angle_deg)
        for angle_deg in angles_deg
        for band, exposure_s in exposures_s.items()
    ]
    return Plan((*_darks(exposures_s.values(), darks), *lights), conditions)


def sphere_plan(
    conditions: Conditions, levels_nw_per_mm2: Sequence[float], exposure_s: float, repeats: int
) -> Plan:
    """Darks, then `repeats` frames through every filter at every level, dimmest first."""
    lights = [
        Step(Kind.SPHERE, exposure_s, band, level_nw_per_mm2=level)
        for level in sorted(levels_nw_per_mm2)
        for band in conditions.filters.values()
        for _ in range(repeats)
    ]
    return Plan((*_darks([exposure_s], repeats), *lights), conditions)


def _darks(exposures_s: Iterable[float], count: int) -> list[Step]:
    return [Step(Kind.DARK, each_s) for each_s in sorted(set(exposures_s)) for _ in range(count)]
