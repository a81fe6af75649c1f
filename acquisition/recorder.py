"""The session of a run, from before its file exists until it is closed."""

from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from acquisition.plan import Plan
from acquisition.records import Event, FrameRecord, Identity
from acquisition.session_layout import create_session
from acquisition.session_writer import SessionWriter
from acquisition.types import LastingError, Pixels


class Recorder:
    """A file cannot be laid out until its frames' size and plan are known, so early events wait."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._waiting: list[Event] = []
        self._writer: SessionWriter | None = None

    def create(self, plan: Plan, identity: Identity, attachments: Mapping[str, bytes]) -> None:
        create_session(self.path, plan, identity, attachments)
        self.open()

    def open(self) -> None:
        self._writer = SessionWriter(self.path)
        for event in self._waiting:
            self.log(event)

    def log(self, event: Event) -> None:
        if self._writer is None:
            self._waiting.append(event)
            return
        with suppress(LastingError):  # a failing disk is reported by the next frame
            self._writer.add_event(event)

    def add_frame(self, pixels: Pixels, record: FrameRecord, *, good: bool) -> int:
        """Returns its slot."""
        assert self._writer is not None
        return self._writer.add_frame(pixels, record, good=good)

    def reject(self, slot: int) -> None:
        assert self._writer is not None
        self._writer.reject(slot)

    def close(self) -> None:
        if self._writer:
            self._writer.close()
