"""Make an empty session file, with all the room that its run can need.

Every dataset is contiguous and allocated here. A run then changes only raw bytes, never HDF5's own
structure, so killing it at any moment cannot damage what is already stored.
"""

import errno
import math
import os
import shutil
import sys
import uuid
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from acquisition.plans.plan import Plan
from acquisition.renaming import UNSUPPORTED, publish
from acquisition.sessions.notes import NOTE_ROW
from acquisition.sessions.records import EVENT_ROW, FRAME_ROW, Identity
from acquisition.types import SessionError, lack_of_room

FORMAT = "bltomo session"
FORMAT_VERSION = 2
_FIXED_PLAN_VERSION = 1  # a reader of this version loses no frame by ignoring the notes

# Values of a slot's `done` flag. A rejected frame is kept, but does not count.
EMPTY, GOOD, REJECTED = 0, 1, 2
RUN_DATASETS = ("frames", "records", "checksums", "done", "events", "events_done")
NOTE_DATASETS = ("notes", "notes_done")

_FEWEST_SPARE_SLOTS = 4
_SPARE_SHARE = 0.25
_EVENTS_PER_SLOT, _NOTES_PER_SLOT = 32, 4
_EVENTS_PER_RUN, _NOTES_PER_RUN = 1024, 256
_STRUCTURE_BYTES = 2**18


def create_session(
    path: Path, plan: Plan, identity: Identity, attachments: Mapping[str, bytes]
) -> None:
    """The file appears whole or not at all, and never replaces another."""
    needed_bytes = require_space(path, plan, identity, attachments)
    slots, events = _capacity_for(plan)
    draft = path.with_name(f".{uuid.uuid4().hex}.part")
    try:
        with draft.open("xb") as probe:  # HDF5 does not recover from a file that cannot grow
            probe.truncate(needed_bytes + _STRUCTURE_BYTES)
        # Nobody else knows the draft's name, and some network drives have no locks.
        with h5py.File(draft, "w", locking=False) as file:
            file.attrs["format"] = np.bytes_(FORMAT)
            file.attrs["format_version"] = (
                FORMAT_VERSION if plan.open_steps else _FIXED_PLAN_VERSION
            )
            _store(file, "plan", plan.to_json().encode())
            _store(file, "identity", identity.to_json().encode())
            group = file.create_group("attachments")
            for name, content in attachments.items():
                _store(group, name, content)
            _reserve(file, "done", (slots,), np.uint8)
            _reserve(file, "records", (slots,), FRAME_ROW)
            _reserve(file, "checksums", (slots,), "<u4")
            _reserve(file, "events_done", (events,), np.uint8)
            _reserve(file, "events", (events,), EVENT_ROW)
            _reserve(
                file, "notes_done", (notes := _NOTES_PER_RUN + _NOTES_PER_SLOT * slots,), np.uint8
            )
            _reserve(file, "notes", (notes,), NOTE_ROW)
            _reserve(file, "frames", (slots, *identity.frame_shape), "<u2")
        _claim_space_and_sync(draft)
        publish(draft, path)
    except FileExistsError:
        raise SessionError(f"{path} exists, and is never overwritten. Choose a new name.") from None
    except (OSError, RuntimeError) as error:  # h5py raises either
        cause = (isinstance(error, OSError) and lack_of_room(error)) or error
        raise SessionError(f"{path} cannot be created: {cause}.") from error
    finally:
        draft.unlink(missing_ok=True)


def replace_attachments(copy: Path, attachments: Mapping[str, bytes]) -> None:
    """This changes HDF5's own structure, so it is only for a `copy` of a session."""
    try:
        with h5py.File(copy, "r+", locking=False) as file:
            for name, content in attachments.items():
                file["attachments"].pop(name, None)
                _store(file["attachments"], name, content)
    except RuntimeError as error:
        raise OSError(errno.EIO, str(error)) from error


def frame_checksum(pixels: np.ndarray, row: np.ndarray | np.void) -> int:
    """CRC-32 of the frame's pixels followed by its record."""
    return zlib.crc32(row.tobytes(), zlib.crc32(np.ascontiguousarray(pixels, "<u2").data))


def require_space(
    path: Path, plan: Plan, identity: Identity, attachments: Mapping[str, bytes]
) -> int:
    """Return the number of bytes that the session needs."""
    slots, events = _capacity_for(plan)
    needed_bytes = 2 * slots * math.prod(identity.frame_shape) + events * EVENT_ROW.itemsize
    needed_bytes += (_NOTES_PER_RUN + _NOTES_PER_SLOT * slots) * NOTE_ROW.itemsize
    needed_bytes += sum(map(len, attachments.values()))
    free_bytes = shutil.disk_usage(path.absolute().parent).free
    if free_bytes < needed_bytes:
        raise SessionError(
            f"{path} needs {needed_bytes / 1e6:.0f} MB, but its disk has {free_bytes / 1e6:.0f} MB "
            "free. Make room, or record elsewhere."
        )
    return needed_bytes


def _capacity_for(plan: Plan) -> tuple[int, int]:
    """The number of slots for frames, and for events."""
    steps = len(plan.steps) + plan.open_steps
    slots = steps + max(_FEWEST_SPARE_SLOTS, math.ceil(_SPARE_SHARE * steps))
    return slots, _EVENTS_PER_RUN + _EVENTS_PER_SLOT * slots


def _claim_space_and_sync(path: Path) -> None:
    """HDF5 leaves the file sparse, and a disk that filled up later would cost frames."""
    with path.open("r+b") as file:
        try:
            if sys.platform == "linux":
                os.posix_fallocate(file.fileno(), 0, path.stat().st_size)
        except OSError as error:
            if error.errno not in UNSUPPORTED:
                raise
        os.fsync(file.fileno())


def _store(group: h5py.Group, name: str, content: bytes) -> None:
    dataset = group.create_dataset(name, data=np.frombuffer(content, np.uint8))
    dataset.attrs["crc32"] = np.uint32(zlib.crc32(content))


def _reserve(file: h5py.File, name: str, shape: tuple[int, ...], dtype: Any) -> None:
    properties = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    properties.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
    dataset = file.create_dataset(name, shape, dtype, dcpl=properties)
    if dtype is np.uint8:
        dataset[:] = EMPTY  # HDF5 may hand out space that it has used before
