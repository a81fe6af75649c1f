"""The session of a run, from before its file exists until it is closed."""

import logging
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from acquisition.plans.plan import Plan
from acquisition.sessions.layout import create_session
from acquisition.sessions.notes import Note, Topic, plan_with
from acquisition.sessions.reader import Session
from acquisition.sessions.records import Event, FrameRecord, Identity
from acquisition.sessions.watcher import SessionSoFar, Watcher
from acquisition.sessions.writer import SessionWriter
from acquisition.types import LastingError, Pixels

_SPARE_NOTES = 8


class Recorder:
    """Events and notes wait for the file, which needs the plan and the frames' shape.

    `plan` grows by the steps that the `notes` choose.
    """

    def __init__(self, path: Path, plan: Plan, watchers: Iterable[Watcher] = ()) -> None:
        self.path, self.plan = path, plan
        self.notes: tuple[Note, ...] = ()
        self._watchers = list(watchers)
        self._waiting: list[Event] = []
        self._writer: SessionWriter | None = None
        self._slots: dict[int, int] = {}  # of each step's good frame

    def create(self, plan: Plan, identity: Identity, attachments: Mapping[str, bytes]) -> None:
        create_session(self.path, plan, identity, attachments)
        self.open(Session(self.path, plan, identity, {}, (), attachments, notes=self.notes))
        self._store(self.notes)

    def open(self, intact: Session) -> None:
        """`intact` is the file's content, without any damaged frames."""
        so_far = SessionSoFar.of(intact) if self._watchers else None  # before the file is locked
        self.plan, self.notes = intact.plan, intact.notes
        self._slots = {record.step: slot for slot, record in intact.records.items()}
        self._writer = SessionWriter(self.path)
        for event in self._waiting:
            self._write(event)
        if so_far:
            self._tell_watchers(lambda each: each.on_opening(so_far))

    def log(self, event: Event) -> None:
        self._write(event)
        self._tell_watchers(lambda each: each.on_event(event))

    def note(self, *notes: Note) -> None:
        self._store(notes)
        self.plan, self.notes = plan_with(self.plan, notes), (*self.notes, *notes)
        self._tell_watchers(lambda each: each.on_notes(notes))

    def add_frame(self, pixels: Pixels, record: FrameRecord, *, good: bool) -> int:
        """Return the frame's slot. A step's earlier frame stays valid until a good one is added."""
        assert self._writer is not None
        slot = self._writer.add_frame(pixels, record, good=good)
        if good:
            if record.step in self._slots:
                self.reject(self._slots[record.step])
            self._slots[record.step] = slot
            self._tell_watchers(lambda each: each.on_frame(slot, record, pixels))
        return slot

    def reject(self, slot: int) -> None:
        assert self._writer is not None
        self._writer.reject(slot)
        self._slots = {step: kept for step, kept in self._slots.items() if kept != slot}
        self._tell_watchers(lambda each: each.on_rejecting(slot))

    def close(self) -> None:
        if self._writer:
            self._writer.close()

    def _tell_watchers(self, call: Callable[[Watcher], None]) -> None:
        """One that raises is dropped, and the recording goes on."""
        for watcher in tuple(self._watchers):
            try:
                call(watcher)
            except Exception:
                logging.getLogger("bltomo").exception("A watcher failed. The recording goes on.")
                self._watchers.remove(watcher)

    def _store(self, notes: Sequence[Note]) -> None:
        """Monitor frames never take the room of a step, and an old session has no room at all."""
        if not (self._writer and notes):
            return
        is_short = self._writer.room_for_notes <= self.plan.open_steps + _SPARE_NOTES
        if not (is_short and notes[0].topic in (Topic.MONITOR, Topic.LOADED)):
            self._writer.add_notes(notes)

    def _write(self, event: Event) -> None:
        if self._writer is None:
            self._waiting.append(event)
            return
        with suppress(LastingError):  # a failing disk is reported by the next frame
            self._writer.add_event(event)
