"""Hooks through which the caller can observe a run or add warnings to it, but not control it."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

from acquisition.plans.plan import Step
from acquisition.sessions.notes import Note, plan_with
from acquisition.sessions.reader import Session
from acquisition.sessions.records import Event, FrameRecord, Identity
from acquisition.types import Pixels


class Watcher:
    """Its methods run in the recording's thread, so they must hand slow work to another."""

    def on_opening(self, session: "SessionSoFar") -> None:
        """The session has been created, or reopened with the frames that it had."""

    def on_frame(self, slot: int, record: FrameRecord, pixels: Pixels) -> None:
        """A good frame is safely on the disk."""

    def on_rejecting(self, slot: int) -> None:
        """A frame that was valid has been rejected."""

    def on_event(self, event: Event) -> None:
        """The state has changed, or there is a message."""

    def on_notes(self, notes: Sequence[Note]) -> None:
        """Those that come before `on_opening` are also in the session that it is given."""


class Advisor:
    """The warnings that these methods return are shown to the operator, and logged."""

    def on_connecting(self, identity: Identity, now_s: float) -> Iterable[str]:
        return ()

    def on_frame(self, step: Step, pixels: Pixels) -> Iterable[str]:
        return ()


@dataclass(frozen=True)
class SessionSoFar(Session):
    """A session whose `frames` are held in memory by slot, since its file is locked meanwhile."""

    frames: dict[int, Pixels] = field(default_factory=dict)

    @classmethod
    def of(cls, session: Session) -> "SessionSoFar":
        frames = {slot: session.pixels(slot) for slot in session.records}
        parts = session.plan, session.identity, session.records, session.events
        return cls(session.path, *parts, session.attachments, frames, notes=session.notes)

    def pixels(self, slot: int) -> Pixels:
        return self.frames[slot]

    def with_frame(self, slot: int, record: FrameRecord, pixels: Pixels) -> "SessionSoFar":
        records, frames = {**self.records, slot: record}, {**self.frames, slot: pixels}
        return replace(self, records=records, frames=frames)

    def with_notes(self, notes: Sequence[Note]) -> "SessionSoFar":
        return replace(self, plan=plan_with(self.plan, notes), notes=(*self.notes, *notes))
