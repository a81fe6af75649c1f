"""Estimate the sources from a partial session by replay's own steps, caching what it can."""

import time
from contextlib import suppress
from dataclasses import replace

from acquisition.plans.adaptive import Request, Schedule, cost_s
from acquisition.plans.plan import Kind
from acquisition.sessions.watcher import SessionSoFar
from bltomo.errors import InputError, blame
from bltomo.formats.ledger import Ledger
from bltomo.formats.session_frames import scan_start_s
from bltomo.planning.forecast import Forecast, Views
from bltomo.planning.schedule import Scheduler
from bltomo.results.live_estimate import LiveEstimate
from bltomo.study.attachments import attached_calibration, attached_study
from bltomo.study.registration import Registration, register
from bltomo.visit import UNNAMED
from bltomo.workflows.reconstructing.session_inputs import recorded_inputs
from bltomo.workflows.reconstructing.stages import Prepared, prepare
from processing.recording import Recording
from reconstruction.inference.tracking import Tracker
from reconstruction.parallel import blas_threads
from reconstruction.types import Caution

_NEEDS_PHOTOGRAPHS = Caution(
    "live",
    "The live estimate waits for the photographs, which show the animal's shape and pose. To have "
    "it from the start, write photographs_first = true under [scan].",
)


class Estimator:
    def __init__(self, session: SessionSoFar) -> None:
        self._study = attached_study(session)
        self._calibration = attached_calibration(session)
        self._registration: Registration | None = None
        self._registered_to: object = None
        self._tracker = Tracker()
        self._seen: object = ()
        self._prepared: Prepared | None = None
        self._failure = "it has no estimate of the sources"
        self._views: Views | None = None

    def has_seen(self, session: SessionSoFar) -> bool:
        """Whether the last update used exactly the frames that `session` has."""
        return self._seen == _contents(session)

    def get_ready(self) -> None:
        """Precompute for the next update, while the next frame is being exposed."""
        self._tracker.get_ready()

    def get_placed(self, session: SessionSoFar) -> None:
        """Fit the anatomy as soon as the photographs are in, before any estimate is wanted."""
        is_due = not self._registered_to and _contents(session, Kind.LIGHT)
        with suppress(ValueError):  # the next update meets the same error, and reports it
            if is_due and _contents(session, Kind.PHOTOGRAPH):
                self.prepare(session)

    def update(self, session: SessionSoFar) -> LiveEstimate | Caution | None:
        """Return an estimate, a message on why there is none, or `None` before any light frame."""
        started_s, self._seen, self._prepared = time.perf_counter(), _contents(session), None
        try:
            with blame("The live estimate cannot be made"):
                if not isinstance(prepared := self.prepare(session), Prepared):
                    return prepared
                found = self._tracker.update(prepared.inversion.problem)
                self._prepared = prepared
        except InputError as error:
            self._failure = str(error)
            return Caution("live", f"{error} The scan is not affected.")
        return LiveEstimate(
            self._study.counted(found.sources),
            len(_contents(session, Kind.LIGHT)),
            sum(step.kind is Kind.LIGHT for step in session.plan.steps),
            found.explains_the_light,
            time.perf_counter() - started_s,
            prepared.inputs.study.mesh.surface,
        )

    def schedule(self, session: SessionSoFar, request: Request) -> Schedule | str:
        """The rest of the scan, given the last update, or else why there is none."""
        prepared, settings = self._prepared, self._study.settings
        if not (prepared and prepared.processed and (placed := prepared.registration)):
            return self._failure.removesuffix(".")
        if self._views is None or self._views.surface is not placed.mesh.surface:
            calibration, index = prepared.processed.calibration, self._study.optics.refractive_index
            self._views = Views(placed.mesh.surface, placed.pose, calibration, index)
        design = self._tracker.design(
            {band: settings.spectrum[band] for band in settings.used_bands}
        )
        kinetics, since_s = prepared.processed.kinetics, scan_start_s(session) or 0
        scheduler = Scheduler(
            Forecast(design, self._views),
            request.limits,
            session.plan.conditions,
            lambda time_s: kinetics.share(time_s - since_s) if kinetics else 1.0,
        )
        started_s, known = {it.step: it.started_s for it in session.records.values()}, design.start
        with blas_threads(1):
            for number, step in enumerate(session.plan.steps):
                if step.kind is Kind.LIGHT:
                    known = scheduler.after(known, step, started_s.get(number, request.now_s))
            before, last = session.plan.steps[-2:]
            free_s = request.now_s + cost_s(before, last, session.plan.conditions)
            return scheduler.schedule(known, last, free_s, request.ends_s)[0]

    def prepare(self, session: SessionSoFar) -> Prepared | Caution | None:
        """The light so far, as a replay would prepare it, or else what `update` returns."""
        path, study = session.path, self._study
        inputs = recorded_inputs(session, study, self._calibration, path, UNNAMED, Ledger())
        recording = inputs.light
        assert isinstance(recording, Recording)
        if not (registration := self._register(session, recording)):
            return _NEEDS_PHOTOGRAPHS if recording.lights else None
        if not {frame.band for frame in recording.lights} & {*study.settings.used_bands}:
            return None
        return prepare(inputs, registration=registration)

    def _register(self, session: SessionSoFar, recording: Recording) -> Registration | None:
        """Register the subject to the photographs once all are taken, and until then as typed."""
        is_whole = all(step.kind is not Kind.PHOTOGRAPH for step in session.missing_steps())
        if not (is_whole or self._study.typed_pose()):
            return None
        registered_to = _contents(session, Kind.PHOTOGRAPH) if is_whole else ()
        if registered_to != self._registered_to:
            seen = recording if is_whole else replace(recording, photographs=())
            self._registration, self._registered_to = register(self._study, seen), registered_to
        return self._registration


def _contents(session: SessionSoFar, kind: Kind | None = None) -> tuple[tuple[int, float], ...]:
    """A key that identifies the session's frames, either those of one `kind` or all."""
    records = (each for each in session.records.values() if kind in (None, each.kind))
    return tuple(sorted((each.step, each.started_s) for each in records))
