"""What a run learns and decides as it goes: the animal's times, its light, and the chosen steps."""

import math
import zlib
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from enum import StrEnum
from pathlib import Path

import numpy as np

from acquisition.plans.plan import LONGEST_BAND_NAME_BYTES, Kind, Plan, Step
from acquisition.sessions.records import from_row, to_row
from acquisition.types import SessionError


class Topic(StrEnum):
    LOADED = "loaded"
    INJECTED = "injected"
    MONITOR = "monitor"  # a quick binned frame, of which only the total is kept
    CHOSEN = "chosen"  # a step that joins the plan
    ENDED = "ended"  # no more steps will be chosen


@dataclass(frozen=True)
class Note:
    """`time_s` counts from 1970, UTC. A chosen step and a monitor frame have a step's fields.

    A monitor frame's `counts_per_s` can be compared only with those of the same `series`.
    """

    topic: str
    time_s: float
    text: str = ""
    kind: str = ""
    band: str = ""
    angle_deg: float = math.nan
    exposure_s: float = math.nan
    counts_per_s: float = math.nan
    counts_sd_per_s: float = math.nan
    series: int = 0

    @classmethod
    def of(cls, topic: Topic, time_s: float, step: Step, text: str = "") -> "Note":
        assert step.band is not None
        assert step.angle_deg is not None
        return cls(topic, time_s, text, step.kind, step.band, step.angle_deg, step.exposure_s)

    @property
    def step(self) -> Step:
        return Step(Kind(self.kind), self.exposure_s, self.band, self.angle_deg)


_CONTENT = np.dtype(
    [
        ("topic", "S16"),
        ("time_s", "<f8"),
        ("text", "S400"),
        ("kind", "S16"),
        ("band", f"S{LONGEST_BAND_NAME_BYTES}"),
        ("angle_deg", "<f8"),
        ("exposure_s", "<f8"),
        ("counts_per_s", "<f8"),
        ("counts_sd_per_s", "<f8"),
        ("series", "<i4"),
    ]
)
NOTE_ROW = np.dtype([*_CONTENT.descr, ("crc32", "<u4")])


def note_rows(notes: Iterable[Note]) -> Iterator[np.ndarray]:
    for note in notes:
        content = to_row(note, _CONTENT)
        yield np.array((*content.item(), zlib.crc32(content.tobytes())), NOTE_ROW)


def notes_of(path: Path, rows: np.ndarray, flags: np.ndarray) -> tuple[Note, ...]:
    """The notes before the first whose flag is not set."""
    rows = rows[: np.argmin(np.r_[flags, 0])]
    if any(zlib.crc32(row.tobytes()[: _CONTENT.itemsize]) != row["crc32"] for row in rows):
        raise SessionError(f"{path}: its notes fail their checksum. Use another copy.")
    return tuple(from_row(row, Note) for row in rows)


def plan_with(plan: Plan, notes: Sequence[Note]) -> Plan:
    """The plan with the steps that these notes add to it."""
    chosen = [note.step for note in notes if note.topic == Topic.CHOSEN]
    has_ended = any(note.topic == Topic.ENDED for note in notes)
    open_steps = 0 if has_ended else plan.open_steps - len(chosen)
    return replace(plan, steps=(*plan.steps, *chosen), open_steps=open_steps)


def latest_s(notes: Sequence[Note], topic: Topic) -> float | None:
    """The time that the last note on that topic gives."""
    return next((note.time_s for note in reversed(notes) if note.topic == topic), None)


def reasons_of(plan: Plan, notes: Sequence[Note]) -> dict[int, str]:
    """Why each chosen step was chosen, by its index in the `plan` that holds them."""
    texts = [note.text for note in notes if note.topic == Topic.CHOSEN]
    return dict(enumerate(texts, start=len(plan.steps) - len(texts)))
