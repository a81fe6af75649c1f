"""Add frames and events to a session, each safe on disk before the next."""

from collections.abc import Mapping
from pathlib import Path

import h5py
import numpy as np

from acquisition.records import EVENT_ROW, FRAME_ROW, Event, FrameRecord, to_row
from acquisition.session_layout import GOOD, REJECTED, frame_checksum, sync
from acquisition.types import HardwareError, Pixels


class SessionWriter:
    """Fills the free slots of a file made by `create_session`."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._file = h5py.File(path, "r+")
        self._next_slot = int(np.count_nonzero(self._file["done"][:]))
        self._next_event = int(np.count_nonzero(self._file["events_done"][:]))

    def add_frame(self, pixels: Pixels, record: FrameRecord, *, good: bool = True) -> None:
        slots, *shape = self._file["frames"].shape
        if pixels.shape != tuple(shape) or pixels.dtype != np.uint16:
            raise HardwareError(
                f"The camera gave {pixels.dtype} pixels of shape {pixels.shape}, "
                f"not uint16 of shape {tuple(shape)}."
            )
        if self._next_slot == slots:
            raise HardwareError(f"All {slots} frame slots of {self._path} are used.")
        row = to_row(record, FRAME_ROW)
        values = {"frames": pixels, "records": row, "checksums": frame_checksum(pixels, row)}
        self._commit(self._next_slot, values, "done", GOOD if good else REJECTED)
        self._next_slot += 1

    def add_event(self, event: Event) -> None:
        """When the table is full its last row is reused, so the run's ending is always kept."""
        index = min(self._next_event, len(self._file["events"]) - 1)
        self._commit(index, {"events": to_row(event, EVENT_ROW)}, "events_done", GOOD)
        self._next_event += 1

    def close(self) -> None:
        self._file.close()

    def _commit(self, index: int, values: Mapping[str, object], flag: str, mark: int) -> None:
        """The flag goes up only once the data are on disk."""
        try:
            for name, value in values.items():
                self._file[name][index] = value
            sync(self._file)
            self._file[flag][index] = mark
            sync(self._file)
        except (OSError, RuntimeError) as error:
            raise HardwareError(f"Writing to {self._path} failed: {error}") from error
