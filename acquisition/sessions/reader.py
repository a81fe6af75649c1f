"""Read a recorded session. Only frames that were committed as good are seen."""

import math
import os
import re
import zlib
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Self

import h5py
import numpy as np

from acquisition.plans.plan import MOST_FRAMES, MOST_PIXELS, Kind, Plan, Step
from acquisition.sessions.layout import FORMAT, FORMAT_VERSION, GOOD, NOTE_DATASETS, frame_checksum
from acquisition.sessions.notes import Note, Topic, latest_s, notes_of, plan_with
from acquisition.sessions.records import UNCONFIRMED, Event, FrameRecord, Identity, from_row
from acquisition.types import Notice, Pixels, SessionError, is_access_error

_MOST_OTHER_BYTES = 4_000_000_000
_LOCKED_ON_WINDOWS = r"GetLastError\(\) = 3[23]\b"  # a sharing or a lock violation


@dataclass(frozen=True)
class Session:
    """The contents of a session file. Frames stay on disk until `pixels` reads them.

    Attributes
    ----------
    path
        The session file.
    plan
        The planned `steps`, one for each frame, and the `conditions` of the run, such as its
        `binning` and `filters`. The steps include any that were chosen during the run, and
        `open_steps` is how many more may be chosen.
    identity
        What the `devices` answered on connecting, the `camera_settings`, and the `frame_shape`.
    records
        The metadata of each valid frame, keyed by its slot (its index in the file). A record has
        the plan's `step`, its `kind` (`dark`, `light`, `repeat`, `photograph`, `sphere` or
        `blank`), `band`, `filter_slot`, `angle_deg`, `exposure_s`, `temperature_c`,
        `sphere_nw_per_mm2`, and `started_s` in seconds since 1970, UTC. Positions and temperatures
        are as the devices reported them.
    events
        The run's log. Each event has a `time_s`, a `state` and a `message`.
    attachments
        The files stored with the frames, by name, such as the study and the calibration.
    notes
        What the run learned and decided. Each note has a `topic`, a `time_s` and a `text`. The
        topics are `loaded`, `injected`, `monitor` (a quick frame that follows the light), `chosen`
        (a step, with the reason for it) and `ended` (why no more steps were chosen).
    """

    path: Path
    plan: Plan
    identity: Identity
    records: Mapping[int, FrameRecord]
    events: tuple[Event, ...]
    attachments: Mapping[str, bytes]
    notes: tuple[Note, ...] = field(default=(), kw_only=True)

    @property
    def is_complete(self) -> bool:
        """Whether every step has a valid frame, and no more are to be chosen."""
        return not (self.plan.open_steps or self.missing_numbers())

    @property
    def chooses_its_steps(self) -> bool:
        """Whether any of its steps were, or may yet be, chosen during the run."""
        return bool(self.plan.open_steps) or any(it.topic == Topic.CHOSEN for it in self.notes)

    @property
    def injected_s(self) -> float | None:
        """When the animal was injected, in seconds since 1970, UTC, if that is known."""
        return latest_s(self.notes, Topic.INJECTED)

    @property
    def animal_minutes(self) -> float | None:
        """The time from the loading to the end of the last frame that needed the animal."""
        own = [it for it in self.records.values() if it.kind != Kind.DARK]
        if not (own and self.plan.has_subject):
            return None
        # A session without notes shows its loading only by its first event or frame.
        is_late = self.plan.conditions.waits_for_subject or not self.events
        began_s = min(it.started_s for it in own) if is_late else self.events[0].time_s
        loaded_s = latest_s(self.notes, Topic.LOADED) or began_s
        return (max(it.started_s + it.exposure_s for it in own) - loaded_s) / 60

    def pixels(self, slot: int) -> Pixels:
        """Read one frame from the file, and verify it against its checksum.

        Parameters
        ----------
        slot
            A key of `records`.

        Returns
        -------
        numpy.ndarray
            Raw counts of type `uint16` and shape (rows, columns).

        Raises
        ------
        ValueError
            If the file cannot be read, or the frame fails its checksum.
        """
        with opened(self.path) as file:
            pixels = _verified(file, slot)
        if pixels is None:
            raise SessionError(f"{self.path}: {self.describe(slot)} fails its checksum.")
        return pixels

    def describe(self, slot: int) -> str:
        """Name a frame for a message.

        Parameters
        ----------
        slot
            A key of `records`.

        Returns
        -------
        str
            The frame's slot, kind, band and angle.
        """
        record = self.records[slot]
        return f"frame {slot} ({record.kind}, {record.band}, {record.angle_deg:g} degrees)"

    def damaged_slots(self) -> list[int]:
        """Read every frame, and verify it against its checksum.

        Returns
        -------
        list[int]
            The slots of the frames that fail.
        """
        with opened(self.path) as file:
            return [slot for slot in self.records if _verified(file, slot) is None]

    def without(self, slots: Collection[int]) -> Self:
        """Leave some frames out. The file is not changed.

        Parameters
        ----------
        slots
            The slots to leave out.

        Returns
        -------
        Session
            A copy whose `records` lack those slots.
        """
        return replace(self, records={s: r for s, r in self.records.items() if s not in slots})

    def last_angle_deg(self) -> float | None:
        """Find where the stage stood for the latest frame.

        Returns
        -------
        float or None
            The angle in degrees, or `None` if there is no frame.
        """
        latest = max(self.records.values(), key=lambda record: record.started_s, default=None)
        return latest.angle_deg if latest else None

    def next_move_deg(self) -> tuple[float, float] | None:
        """Find the move that the stage may have been making when the run stopped.

        Returns
        -------
        tuple[float, float] or None
            The angles in degrees at its start and its end, or `None` if there is no frame.
        """
        if (last_deg := self.last_angle_deg()) is None:
            return None
        coming = (step.angle_deg for step in self.missing_steps()[:1] if step.angle_deg is not None)
        return last_deg, next(coming, last_deg)

    def unconfirmed(self) -> list[str]:
        """List what the devices could not confirm during the run, such as a motor's position.

        Returns
        -------
        list[str]
            The warnings, each once.
        """
        said = dict.fromkeys(event.message for event in self.events)
        return [Notice("unconfirmed", each) for each in said if each.startswith(UNCONFIRMED)]

    def missing_numbers(self) -> list[int]:
        """Find the steps of the plan that have no valid frame.

        Returns
        -------
        list[int]
            Their indices in `plan.steps`. The list is empty if the run is complete.
        """
        taken = {record.step for record in self.records.values()}
        return [number for number in range(len(self.plan.steps)) if number not in taken]

    def missing_steps(self) -> list[Step]:
        """List the steps of the plan that have no valid frame.

        Returns
        -------
        list[Step]
            The steps, each with its `kind`, `exposure_s`, `band` and `angle_deg`.
        """
        return [self.plan.steps[number] for number in self.missing_numbers()]


def read_session(path: str | Path) -> Session:
    """Read a session file, whether or not its run was completed.

    Parameters
    ----------
    path
        The session file.

    Returns
    -------
    Session
        Its plan, the records of its valid frames, its log and its attachments.

    Raises
    ------
    ValueError
        If the file is missing, damaged, still being recorded, not a session, or of a newer format.
    """
    path = Path(path)
    with opened(path) as file:
        if not np.array_equal(file.attrs.get("format"), FORMAT.encode()):
            raise SessionError(f"{path} is an HDF5 file, but not a bltomo session.")
        if (version := file.attrs["format_version"]) > FORMAT_VERSION:
            raise SessionError(
                f"{path} has format version {version}; this bltomo reads up to {FORMAT_VERSION}. "
                "Upgrade bltomo."
            )
        _require_within_limits(path, file)
        rows, events = file["records"][:], file["events"][:]
        notes = notes_of(path, file["notes"][:], file["notes_done"][:]) if "notes" in file else ()
        return Session(
            path,
            plan_with(Plan.from_json(_content(path, file["plan"]).decode()), notes),
            Identity.from_json(_content(path, file["identity"]).decode()),
            {
                int(i): from_row(rows[i], FrameRecord)
                for i in np.flatnonzero(file["done"][:] == GOOD)
            },
            tuple(from_row(row, Event) for row in events[file["events_done"][:] > 0]),
            {name: _content(path, dataset) for name, dataset in file["attachments"].items()},
            notes=notes,
        )


@contextmanager
def opened(path: Path) -> Iterator[h5py.File]:
    if not path.is_file():
        raise SessionError(f"{path}: there is no such file.")
    try:
        with _open(path) as file:
            yield file
    except (OSError, KeyError, RuntimeError) as error:
        raise SessionError(_read_failure(path, error)) from error


def _open(path: Path) -> h5py.File:
    try:
        return h5py.File(path, "r")
    except OSError as error:
        if _is_in_use(error) or "unable to lock" not in str(error).casefold():
            raise
    # Some network drives have no locks. A reader needs none: only whole frames are ever flagged.
    return h5py.File(path, "r", locking=False)


def _is_in_use(error: Exception) -> bool:
    return isinstance(error, BlockingIOError) or bool(re.search(_LOCKED_ON_WINDOWS, str(error)))


def _read_failure(path: Path, error: Exception) -> str:
    if _is_in_use(error):
        return f"{path} is in use. Wait until its recording has ended."
    if isinstance(error, OSError) and is_access_error(error):
        return (
            f"{path} cannot be read: {os.strerror(error.errno or 0)}. Check the drive, your "
            "right to read the file, and that no other program has it open."
        )
    cause = "it is cut short. Copy it again." if "truncated file" in str(error) else error
    return f"{path} is not a session file, or is damaged: {cause}"


def _require_within_limits(path: Path, file: h5py.File) -> None:
    slots, *shape = file["frames"].shape
    others = [
        file[name] for name in ("records", "done", "events", "events_done", "plan", "identity")
    ]
    others += [file[name] for name in NOTE_DATASETS if name in file]
    other_bytes = sum(each.nbytes for each in (*others, *file["attachments"].values()))
    if slots > MOST_FRAMES or math.prod(shape) > MOST_PIXELS or other_bytes > _MOST_OTHER_BYTES:
        raise SessionError(
            f"{path} has {slots:,} frames of {math.prod(shape):,} pixels, and {other_bytes:,} "
            f"other bytes. The limits are {MOST_FRAMES:,}, {MOST_PIXELS:,} and "
            f"{_MOST_OTHER_BYTES:,}."
        )


def _verified(file: h5py.File, slot: int) -> Pixels | None:
    pixels: Pixels = file["frames"][slot]
    is_intact = frame_checksum(pixels, file["records"][slot]) == file["checksums"][slot]
    return pixels if is_intact else None


def _content(path: Path, dataset: h5py.Dataset) -> bytes:
    content: bytes = dataset[:].tobytes()
    if zlib.crc32(content) != dataset.attrs["crc32"]:
        raise SessionError(f"{path}: {dataset.name} fails its checksum. Use another copy.")
    return content
