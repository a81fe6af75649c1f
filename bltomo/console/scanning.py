"""A scan as the page shows it: its frames, its clocks and its live estimate."""

import threading
import time
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path

from acquisition import read_session
from acquisition.engine.orchestrator import SAFE
from acquisition.engine.states import State
from acquisition.exposure.light_curve import joined_curve
from acquisition.plans.plan import Kind
from acquisition.plans.planning import duration_s
from acquisition.sessions.notes import Note, Topic, latest_s
from acquisition.sessions.records import Event, FrameRecord
from acquisition.sessions.watcher import SessionSoFar, Watcher
from acquisition.types import Pixels
from bltomo.console.frame_grid import FrameGrid
from bltomo.console.jobs import RigJob
from bltomo.errors import blame
from bltomo.inspection import Facts
from bltomo.results import summaries
from bltomo.results.live_estimate import LiveEstimate
from bltomo.rig.instrument import Instrument
from bltomo.visit import Visit
from bltomo.workflows.acquiring.scan_job import ScanJob
from bltomo.workflows.live.feed import Feed

_EXPOSING = (State.EXPOSING, State.TAKING_DARK)
_SAME_ANAESTHESIA_S = 3 * 3600  # a scan that is resumed later than this is a new one for the animal


@dataclass(frozen=True)
class ScanRequest:
    """What to scan. The animal has been under anaesthesia for `anaesthesia_s` already.

    The `blank` fields of the `visit` are not filled in from the study.
    """

    study: Path
    calibration: Path
    out: Path
    visit: Visit
    resume: bool = False
    anaesthesia_s: float = 0.0
    is_live: bool = True
    blank: tuple[str, ...] = ()


@dataclass(eq=False)
class WatchedScan(RigJob, Watcher):
    kind = "scan"
    request: ScanRequest

    def __post_init__(self) -> None:
        super().__post_init__()
        self.grid: FrameGrid | None = None
        self.estimates: tuple[LiveEstimate, ...] = ()
        self._feed: Feed | None = None
        self._event: Event | None = None
        self._event_at_s = time.monotonic()
        self._step_name, self._is_open = "", False
        self._anaesthesia_start_s: float | None = None
        self._began_s: float | None = None
        self._speed = 1.0
        self._longest_s: float | None = None
        self._owed: dict[int, None] = {}  # a request leaves `retakes` before its frame is taken

    def retake(self, step: int) -> None:
        self._owed[step] = None
        super().retake(step)

    def _unmet_retakes(self) -> tuple[int, ...]:
        return tuple(self._owed)

    def show_as_recorded(self) -> None:
        """Load the session for viewing, instead of running the scan."""
        with blame(self.request.out):
            session = read_session(self.request.out)
            self.grid = FrameGrid(SessionSoFar.of(session.without(session.damaged_slots())))
        self._messages = session.unconfirmed()
        self.outcome = "finished" if self.grid.session.is_complete else "stopped"

    def work(self, instrument: Instrument) -> None:
        request, rig = self.request, instrument.settings
        self._speed = (rig.simulation.speed or 0) if rig.camera.driver == "simulated" else 1
        job = ScanJob(instrument, request.study, request.calibration, request.visit, request.blank)
        self._longest_s = job.longest_s
        on_estimate = self._on_estimate if request.is_live else None
        if on_estimate or job.is_adaptive:
            self._feed = Feed(on_estimate, self.tell, plans=job.is_adaptive)
        feed = self._feed
        try:
            watchers = [self, *filter(None, [feed])]
            job.record(
                request.out,
                request.resume,
                self,
                self.progress,
                watchers,
                planner=feed,
                anaesthesia_s=request.anaesthesia_s,
            )
        finally:
            if feed:  # the rig is free while the last estimate is made
                threading.Thread(target=self._finish, args=(feed,), daemon=True).start()

    def close(self) -> None:
        if feed := self._feed:
            feed.close()

    def on_opening(self, session: SessionSoFar) -> None:
        self.grid, self._is_open = FrameGrid(session), True
        self._began_s = session.events[0].time_s if session.events else None
        is_empty = session.plan.conditions.waits_for_subject and session.animal_minutes is None
        # Minutes that were typed count back from the scan's start, and not from the loading.
        if session.plan.conditions.waits_for_subject and not self.request.anaesthesia_s:
            self._began_s = latest_s(session.notes, Topic.LOADED) or self._began_s
        if is_empty and not self.request.anaesthesia_s:
            self._anaesthesia_start_s = None
        self.changed()

    def on_frame(self, slot: int, record: FrameRecord, pixels: Pixels) -> None:
        assert self.grid is not None
        self.grid.session = self.grid.session.with_frame(slot, record, pixels)
        if record.step not in self.retakes:
            self._owed.pop(record.step, None)
        self.changed()

    def on_rejecting(self, slot: int) -> None:
        assert self.grid is not None
        self.grid.session = self.grid.session.without([slot])
        self.changed()

    def on_notes(self, notes: Sequence[Note]) -> None:
        if self.grid and self._is_open:
            self.grid.session = self.grid.session.with_notes(notes)
            self.changed()

    def on_event(self, event: Event) -> None:
        if self._event is None:
            is_same = self._began_s and event.time_s - self._began_s < _SAME_ANAESTHESIA_S
            began_s = self._began_s if self._began_s and is_same else event.time_s
            self._anaesthesia_start_s = began_s - self.request.anaesthesia_s
        elif (
            self._anaesthesia_start_s is None and self._event.state == State.PAUSED and self._asked
        ):
            self._anaesthesia_start_s = event.time_s  # it has just been loaded
        if event.message == SAFE:
            self.tell(SAFE)
        if event.state == State.SETTING_LIGHTS:
            self._step_name = event.message.removeprefix("For ").removesuffix(".")
        self._event, self._event_at_s = event, time.monotonic()
        self.changed()

    def facts(self) -> Facts:
        grid, event = self.grid, self._event
        records = [*grid.session.records.values()] if grid else []
        lights = sum(record.kind == Kind.LIGHT for record in records)
        estimated = self.estimates[-1].frames if self.estimates else 0
        return (
            super().facts()
            | self._clocks()
            | self._luciferin()
            | {
                "session": self.folder.name(self.request.out),
                "was_not_resumed": self.request.resume and self.outcome == "failed",
                "who": asdict(self.request.visit),
                "state": event and event.state,
                "step_name": self._step_name,
                "cells": grid.cells() if grid else None,
                "retakes": self.retakes,
                "temperature_c": records[-1].temperature_c if records else None,
                "is_estimating": self._feed is not None and self.request.is_live,
                "is_estimate_due": lights > estimated,
                "live": self._live(),
            }
        )

    def _clocks(self) -> Facts:
        """The time left and under anaesthesia. A simulated rig exposes at its own `speed`."""
        if not (event := self._event):
            return {}
        is_exposing = self.outcome is None and event.state in _EXPOSING
        speed = 1 if self._speed == 1 or not is_exposing else self._speed
        since_s, left_s = speed * (time.monotonic() - self._event_at_s), None
        if self.grid:
            session = self.grid.session
            steps = [*session.missing_steps(), *(session.plan.steps[it] for it in self.retakes)]
            left_s = max(duration_s(steps, session.plan.conditions) - is_exposing * since_s, 0)
            loaded_s = latest_s(session.notes, Topic.LOADED)
            if session.plan.open_steps:  # an adaptive scan may end sooner
                has_limit = self._longest_s and loaded_s
                ends_s = (loaded_s or 0) + (self._longest_s or 0)
                left_s = max(ends_s - event.time_s - since_s, 0) if has_limit else None
        asleep, injected_s = self._anaesthesia_start_s, self.grid and self.grid.session.injected_s
        return {
            "injected_s": event.time_s + since_s - injected_s if injected_s else None,
            "left_s": left_s,
            "asleep_s": None if asleep is None else event.time_s + since_s - asleep,
            "speed": speed,
            "is_exposing": is_exposing,
        }

    def _luciferin(self) -> Facts:
        """The light's curve, and what the scan has decided."""
        if not self.grid:
            return {}
        session = self.grid.session
        since_s = session.injected_s or latest_s(session.notes, Topic.LOADED) or 0
        endings = [note.text for note in session.notes if note.topic == Topic.ENDED]
        return {
            "curve": [
                ((at_s - since_s) / 60, share) for at_s, share in joined_curve(session.notes)
            ],
            "is_injected": session.injected_s is not None,
            "is_open": bool(session.plan.open_steps),
            "is_adaptive": bool(self._longest_s or any(endings)),
            "ending": next(iter(endings), None),
        }

    def _live(self) -> Facts | None:
        if not (estimates := self.estimates):
            return None
        history = {
            each.frames: (
                sum(source.power_nw for source in each.sources),
                sum(source.power_sd_nw or 0 for source in each.sources),
            )
            for each in estimates
        }
        last = estimates[-1]
        return {
            "headline": summaries.live(last)[0],
            "table": summaries.source_table(last.sources) if last.sources else None,
            "sources": [asdict(source) for source in last.sources],
            "history": [[frames, *figures] for frames, figures in sorted(history.items())],
            "planned_frames": last.planned_frames,
            "skin": f"{id(self)}-{len(last.skin.nodes_mm)}-{last.skin.nodes_mm.sum():.3f}",
        }

    def _on_estimate(self, estimate: LiveEstimate) -> None:
        self.estimates = (*self.estimates, estimate)
        self.changed()

    def _finish(self, feed: Feed) -> None:
        feed.finish()
        feed.close()
        self._feed = None
        self.changed()
