"""Add frames and events to a session, each frame safe on disk before the next.

The datasets are contiguous, so their bytes are written in place, without the HDF5 library. Nothing
is then buffered, and the order in which bytes reach the file is the order in this module.
"""

import os
import sys
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

import numpy as np

from acquisition.sessions.layout import (
    EMPTY,
    GOOD,
    NOTE_DATASETS,
    REJECTED,
    RUN_DATASETS,
    frame_checksum,
)
from acquisition.sessions.notes import Note, note_rows
from acquisition.sessions.reader import opened
from acquisition.sessions.records import EVENT_ROW, FRAME_ROW, Event, FrameRecord, to_row
from acquisition.types import HardwareError, LastingError, Pixels, SessionError


class SessionWriter:
    """Fills the free slots of a file made by `create_session`, which it locks."""

    def __init__(self, path: Path) -> None:
        self._path = path
        with opened(path) as file:
            names = [*RUN_DATASETS, *(name for name in NOTE_DATASETS if name in file)]
            self._offsets = {name: file[name].id.get_offset() for name in names}
            noted = file["notes_done"][:] if "notes_done" in file else np.zeros(0)
            self._notes = int(np.argmin(np.r_[noted, EMPTY]))
            self.room_for_notes = len(noted) - self._notes
            self._shape, self._flags = file["frames"].shape[1:], file["done"][:]
            self._event_slots = len(file["events"])
            self._events = int(np.count_nonzero(file["events_done"][:]))
        if None in self._offsets.values():
            raise SessionError(f"{path} has been repacked. It can be replayed, but not resumed.")
        self._file = _open_locked(path)

    def add_frame(self, pixels: Pixels, record: FrameRecord, *, good: bool = True) -> int:
        """Return the frame's slot."""
        if pixels.shape != self._shape or pixels.dtype != np.uint16:
            raise HardwareError(
                f"The camera gave {pixels.dtype} pixels of shape {pixels.shape}, "
                f"not uint16 of shape {self._shape}."
            )
        slot, row = self._free_slot(), to_row(record, FRAME_ROW)
        pixels = np.ascontiguousarray(pixels, "<u2")
        self._put("frames", slot, pixels)
        self._put("records", slot, row)
        self._put("checksums", slot, np.array(frame_checksum(pixels, row), "<u4"))
        self._sync()
        self._flag(slot, GOOD if good else REJECTED)
        return slot

    def reject(self, slot: int) -> None:
        self._flag(slot, REJECTED)

    def add_event(self, event: Event) -> None:
        """When the table is full its last row is reused, so the run's ending is always kept."""
        index = min(self._events, self._event_slots - 1)
        self._put("events", index, to_row(event, EVENT_ROW))
        self._put("events_done", index, np.array(GOOD, np.uint8))
        self._events += 1

    def add_notes(self, notes: Sequence[Note]) -> None:
        """They count together or not at all, because the flag of the first is written last."""
        if len(notes) > self.room_for_notes:
            raise LastingError(f"{self._path} has no room for more notes.")
        for index, row in enumerate(note_rows(notes), start=self._notes):
            self._put("notes", index, row)
        # A kill may have left flags here, from a group that never came to count.
        for index in range(self._notes + 1, self._notes + self.room_for_notes):
            mark = GOOD if index < self._notes + len(notes) else EMPTY
            self._put("notes_done", index, np.array(mark, np.uint8))
            if mark == EMPTY:
                break
        self._sync()
        self._put("notes_done", self._notes, np.array(GOOD, np.uint8))
        self._sync()
        self._notes += len(notes)
        self.room_for_notes -= len(notes)

    def close(self) -> None:
        with suppress(LastingError):  # every frame is on disk already
            self._sync()
        with suppress(OSError):
            self._file.close()

    def _free_slot(self) -> int:
        """Once the spare slots are used up, a rejected frame's slot is reused."""
        if (self._flags == EMPTY).any():
            return int(np.argmax(self._flags == EMPTY))
        if not (self._flags == REJECTED).any():
            raise LastingError(f"All {len(self._flags)} frame slots of {self._path} are used.")
        slot = int(np.flatnonzero(self._flags == REJECTED)[-1])
        self._flag(slot, EMPTY)
        return slot

    def _flag(self, slot: int, mark: int) -> None:
        self._put("done", slot, np.array(mark, np.uint8))
        self._sync()
        self._flags[slot] = mark

    def _put(self, dataset: str, index: int, value: np.ndarray) -> None:
        left = value.reshape(-1).view(np.uint8).data
        try:
            self._file.seek(self._offsets[dataset] + index * len(left))
            while left:
                left = left[os.write(self._file.fileno(), left) :]
        except OSError as error:
            raise self._failure(error) from error

    def _sync(self) -> None:
        try:
            os.fsync(self._file.fileno())
        except OSError as error:
            raise self._failure(error) from error

    def _failure(self, error: OSError) -> LastingError:
        return LastingError(f"Writing to {self._path} failed: {error.strerror}.")


def _open_locked(path: Path) -> BinaryIO:
    try:
        file = path.open("r+b", buffering=0)
    except OSError as error:
        raise SessionError(f"{path} cannot be written: {error.strerror}.") from error
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        file.close()
        raise SessionError(f"{path} is in use. Close the program that has it open.") from None
    except OSError:
        pass  # some network drives have no locks, and that must not cost a scan
    return file
