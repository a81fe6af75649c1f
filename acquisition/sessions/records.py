"""The metadata that a session stores about its devices, its frames and its events."""

import json
from collections.abc import Collection, Iterator, Mapping
from dataclasses import asdict, astuple, dataclass, fields
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from acquisition.camera_properties import differences
from acquisition.plans.plan import LONGEST_BAND_NAME_BYTES

if TYPE_CHECKING:
    from _typeshed import DataclassInstance

UNCONFIRMED = "Not confirmed: "
"""The prefix of each event that casts doubt on the frames. A replay repeats these as warnings."""
FAILED_INJECTION = "The injection may have failed: "
"""The prefix of another kind of event that a replay repeats."""


def changes(
    then: Mapping[str, Any], now: Mapping[str, Any], free: Collection[str] = ()
) -> Iterator[str]:
    """Describe each difference in words, except in the keys that are `free` to change."""
    for key in {**then, **now}:
        if key in free or then.get(key) == now.get(key):
            continue
        if isinstance(then.get(key), dict) and isinstance(now.get(key), dict):
            yield from (f"{key} {change}" for change in changes(then[key], now[key]))
        else:
            yield f"{key} is {now.get(key)}, and was {then.get(key)}"


@dataclass(frozen=True)
class Identity:
    """What each of the `devices` answered on connecting, and how the camera was set."""

    devices: Mapping[str, str]
    camera_settings: Mapping[str, str]
    frame_shape: tuple[int, int]

    def change_to(self, now: "Identity", harmless: Collection[str] = ()) -> str | None:
        """The first difference, in words, other than in the camera's `harmless` properties."""
        old, new = ({**each.devices, "frame shape": each.frame_shape} for each in (self, now))
        found = [f"the {change}" for change in changes(old, new)]
        changed = differences(self.camera_settings, now.camera_settings, harmless)
        found += [
            f"the {name} is {value}, and was {then} (if that cannot affect the counts, add it to "
            "harmless_properties under [camera])"
            for name, (then, value) in changed.items()
        ]
        return found[0] if found else None

    def to_json(self) -> str:
        return json.dumps(asdict(self))

    @classmethod
    def from_json(cls, text: str) -> "Identity":
        stored = json.loads(text)
        return cls(stored["devices"], stored["camera_settings"], tuple(stored["frame_shape"]))


@dataclass(frozen=True)
class FrameRecord:
    """The devices' readings for one frame, which fulfils step number `step` of the plan.

    `temperature_c` is whichever reading, before or after the exposure, is farther from the
    setpoint. `sphere_nw_per_mm2` is NaN without a sphere.
    """

    step: int
    kind: str
    band: str
    filter_slot: int
    angle_deg: float
    exposure_s: float
    temperature_c: float
    sphere_nw_per_mm2: float
    started_s: float


@dataclass(frozen=True)
class Event:
    time_s: float
    state: str
    message: str


FRAME_ROW = np.dtype(
    [
        ("step", "<i4"),
        ("kind", "S16"),
        ("band", f"S{LONGEST_BAND_NAME_BYTES}"),
        ("filter_slot", "<i4"),
        ("angle_deg", "<f8"),
        ("exposure_s", "<f8"),
        ("temperature_c", "<f8"),
        ("sphere_nw_per_mm2", "<f8"),
        ("started_s", "<f8"),
    ]
)
EVENT_ROW = np.dtype([("time_s", "<f8"), ("state", "S24"), ("message", "S224")])

_Entry = TypeVar("_Entry", bound="DataclassInstance")


def to_row(entry: "DataclassInstance", layout: np.dtype[Any]) -> np.ndarray:
    values = (value.encode() if isinstance(value, str) else value for value in astuple(entry))
    return np.array(tuple(values), dtype=layout)


def from_row(row: np.void, kind: type[_Entry]) -> _Entry:
    stored = (row[field.name].item() for field in fields(kind))
    # A long message may have been cut in the middle of a character.
    values: list[Any] = [v.decode(errors="ignore") if isinstance(v, bytes) else v for v in stored]
    return kind(*values)
