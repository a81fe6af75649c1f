"""A run as plain data, so that it can be checked, listed and stored without hardware."""

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from enum import StrEnum
from typing import Any

from acquisition.types import PlanError

LONGEST_BAND_NAME_BYTES = 64
MOST_FRAMES = 100_000
MOST_PIXELS = 100_000_000


class Kind(StrEnum):
    DARK = "dark"  # shutter closed
    LIGHT = "light"  # the subject's bioluminescence
    REPEAT = "repeat"  # the first light frame again, to follow the source's decay
    PHOTOGRAPH = "photograph"  # lit by the lamp
    SPHERE = "sphere"
    BLANK = "blank"  # the sphere switched off: any light is a leak


@dataclass(frozen=True)
class Step:
    """One frame. A device whose setting is `None` stays where it is."""

    kind: Kind
    exposure_s: float
    band: str | None = None
    angle_deg: float | None = None
    sphere_level: int | None = None

    def __str__(self) -> str:
        if self.kind is Kind.DARK:
            return f"a dark of {self.exposure_s:g} s"
        if self.sphere_level is not None:
            return f"{self.band} at sphere level {self.sphere_level}"
        what = {Kind.PHOTOGRAPH: "a photograph", Kind.REPEAT: f"a repeat of {self.band}"}
        return f"{what.get(self.kind, self.band)} at {self.angle_deg:g} degrees"


@dataclass(frozen=True)
class Conditions:
    """The state that the rig must be in for a frame to be valid. `filters` is each slot's band.

    Without `temperature_c` the cooler is left alone. Without `leak_counts` leaks are not checked
    for. With `waits_for_subject`, the operator is asked to load the subject once the dark frames
    are taken. The camera's `harmless_properties` may differ from those of a calibration or an
    earlier run.
    """

    filters: Mapping[int, str]
    binning: int
    temperature_c: float | None
    temperature_tolerance_c: float = 0.5
    stable_for_s: float = 60.0
    angle_tolerance_deg: float = 0.05
    home_stage: bool = False
    leak_counts: float | None = 10.0
    waits_for_subject: bool = False
    harmless_properties: tuple[str, ...] = ()

    def slot_of(self, band: str) -> int:
        for slot, held in self.filters.items():
            if held == band:
                return slot
        raise PlanError(
            f"The filter wheel has no band {band}; it holds {', '.join(self.filters.values())}. "
            "Name the bands alike in every file."
        )

    def off_setpoint_c(self, temperature_c: float) -> float:
        return 0.0 if self.temperature_c is None else abs(temperature_c - self.temperature_c)

    def is_cold(self, temperature_c: float) -> bool:
        return self.off_setpoint_c(temperature_c) <= self.temperature_tolerance_c


@dataclass(frozen=True)
class Plan:
    """Up to `open_steps` more steps may be chosen during the run, after the `steps`."""

    steps: tuple[Step, ...]
    conditions: Conditions
    open_steps: int = 0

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

    @property
    def has_subject(self) -> bool:
        return bool(self.open_steps) or any(step.kind is Kind.LIGHT for step in self.steps)

    def to_json(self) -> str:
        stored = asdict(self)
        if not self.open_steps:
            del stored["open_steps"]
        if not self.conditions.harmless_properties:  # so that earlier releases can read it too
            del stored["conditions"]["harmless_properties"]
        return json.dumps(stored)

    @classmethod
    def from_json(cls, text: str) -> "Plan":
        stored: dict[str, Any] = json.loads(text)
        filters = {int(slot): band for slot, band in stored["conditions"]["filters"].items()}
        harmless = tuple(stored["conditions"].get("harmless_properties", ()))
        return cls(
            tuple(Step(**step | {"kind": Kind(step["kind"])}) for step in stored["steps"]),
            Conditions(
                **stored["conditions"] | {"filters": filters, "harmless_properties": harmless}
            ),
            stored.get("open_steps", 0),
        )


@dataclass(frozen=True)
class Timing:
    """How long to wait, and how often to try again. None of this changes what a frame means.

    The wait before a retry starts at `retry_wait_s`, and doubles each time.

    A motor's `settle_s` is the minimum wait for any of its moves. With `retake_unlit`, a frame is
    taken again if it is dark although the others imply that it should show light.
    """

    retries: int = 6
    retry_wait_s: float = 2.0
    connect_timeout_s: float = 120.0
    reply_timeout_s: float = 20.0
    readout_timeout_s: float = 90.0
    move_timeout_s: float = 120.0
    cooling_timeout_s: float = 7200.0
    recooling_timeout_s: float = 1500.0
    pause_timeout_s: float = 3600.0
    wheel_settle_s: float | None = None
    stage_settle_s: float | None = None
    test_exposure_s: float = 0.01
    retake_unlit: bool = True
