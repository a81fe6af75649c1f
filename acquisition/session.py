"""Read a recorded session. Only frames that were committed as good are seen."""

import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np

from acquisition.plan import Plan, Step
from acquisition.records import Event, FrameRecord, from_row
from acquisition.session_layout import FORMAT, FORMAT_VERSION, GOOD, frame_checksum
from acquisition.types import Pixels, SessionError


@dataclass(frozen=True)
class Session:
    """A session's contents. `records` is keyed by slot; `pixels` reads one slot from the file."""

    path: Path
    plan: Plan
    frame_shape: tuple[int, int]
    records: Mapping[int, FrameRecord]
    events: tuple[Event, ...]
    attachments: Mapping[str, bytes]

    def pixels(self, slot: int) -> Pixels:
        """(rows, columns), checked with its record against the checksum made as it arrived."""
        record = self.records[slot]
        with _opened(self.path) as file:
            pixels: Pixels = file["frames"][slot]
            if frame_checksum(pixels, file["records"][slot]) != file["checksums"][slot]:
                raise SessionError(
                    f"{self.path}: frame {slot} ({record.kind}, {record.band}, "
                    f"{record.angle_deg:g} degrees) fails its checksum. Use another copy."
                )
        return pixels

    def missing_steps(self) -> list[Step]:
        """The planned frames that the run did not reach."""
        taken = {record.step for record in self.records.values()}
        return [step for number, step in enumerate(self.plan.steps) if number not in taken]


def read_session(path: str | Path) -> Session:
    path = Path(path)
    with _opened(path) as file:
        if not np.array_equal(file.attrs.get("format"), FORMAT.encode()):
            raise SessionError(f"{path} is an HDF5 file, but not a bltomo session.")
        if (version := file.attrs["format_version"]) > FORMAT_VERSION:
            raise SessionError(
                f"{path} has format version {version}; this bltomo reads up to {FORMAT_VERSION}. "
                "Upgrade bltomo."
            )
        rows, events = file["records"][:], file["events"][:]
        return Session(
            path,
            Plan.from_json(_content(path, file["plan"]).decode()),
            file["frames"].shape[1:],
            {
                int(i): from_row(rows[i], FrameRecord)
                for i in np.flatnonzero(file["done"][:] == GOOD)
            },
            tuple(from_row(row, Event) for row in events[file["events_done"][:] > 0]),
            {name: _content(path, dataset) for name, dataset in file["attachments"].items()},
        )


@contextmanager
def _opened(path: Path) -> Iterator[h5py.File]:
    if not path.is_file():
        raise SessionError(f"{path}: there is no such file.")
    try:
        with h5py.File(path, "r") as file:
            yield file
    except BlockingIOError:
        raise SessionError(f"{path} is in use. Wait until its recording has ended.") from None
    except (OSError, KeyError, RuntimeError) as error:
        raise SessionError(f"{path} is not a session file, or is damaged: {error}") from error


def _content(path: Path, dataset: h5py.Dataset) -> bytes:
    content: bytes = dataset[:].tobytes()
    if zlib.crc32(content) != dataset.attrs["crc32"]:
        raise SessionError(f"{path}: {dataset.name} fails its checksum. Use another copy.")
    return content
