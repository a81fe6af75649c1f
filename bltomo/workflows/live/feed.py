"""The recording's side of the live estimate and the planner. It never blocks on their worker."""

import pickle
import queue
import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from subprocess import Popen
from typing import Any

from acquisition.plans.adaptive import Request, Schedule
from acquisition.sessions.notes import Note
from acquisition.sessions.records import FrameRecord
from acquisition.sessions.watcher import SessionSoFar, Watcher
from acquisition.types import Pixels
from bltomo.results.live_estimate import LiveEstimate
from bltomo.workers import start_worker
from reconstruction.types import Caution

_LAST_ESTIMATE_S = 180.0


class Feed(Watcher):
    """Calls `on_estimate` with each estimate, and `tell` with any problem, from another thread.

    If it `plans`, it is also a `Planner`. Without `on_estimate`, it reports nothing by itself.
    """

    def __init__(
        self,
        on_estimate: Callable[[LiveEstimate], object] | None,
        tell: Callable[[str], object],
        *,
        plans: bool = False,
    ) -> None:
        self._on_estimate, self._tell = on_estimate, tell
        self._outbox: queue.SimpleQueue[tuple[Any, ...] | None] = queue.SimpleQueue()
        self._answers: queue.SimpleQueue[Schedule | str] = queue.SimpleQueue()
        self._is_open = self._is_closed = False
        self._listener = threading.Thread(target=self._listen, daemon=True)
        self._worker: Popen[bytes] | None = None
        try:
            self._worker = start_worker("bltomo.workflows.live.worker", is_urgent=plans)
        except OSError as error:
            self._report(
                Caution(
                    "live", f"The live estimate could not start: {error}. The scan is not affected."
                )
            )
            return
        self._listener.start()
        threading.Thread(target=self._send, daemon=True).start()

    def on_opening(self, session: SessionSoFar) -> None:
        self._is_open = True
        self._post("open", session, self._on_estimate is not None)

    def on_notes(self, notes: Sequence[Note]) -> None:
        if self._is_open:
            self._post("notes", notes)

    def on_frame(self, slot: int, record: FrameRecord, pixels: Pixels) -> None:
        self._post("frame", slot, record, pixels)

    def on_rejecting(self, slot: int) -> None:
        self._post("reject", slot)

    def ask(self, request: Request) -> None:
        self._post("plan", request)

    def answer(self, timeout_s: float) -> Schedule | None:
        try:
            answer = self._answers.get(timeout=timeout_s)
        except queue.Empty:
            if not self._listener.is_alive():
                raise RuntimeError("its process has ended") from None
            return None
        if isinstance(answer, str):
            raise RuntimeError(answer)
        return answer

    def finish(self) -> None:
        """Wait, with a timeout, for the estimate that uses all the frames sent."""
        self._outbox.put(None)
        if self._worker and self._on_estimate:
            self._listener.join(_LAST_ESTIMATE_S)

    def close(self) -> None:
        self._is_closed = True
        self._outbox.put(None)
        if self._worker:
            self._worker.kill()
            self._worker.wait()

    def _post(self, *message: Any) -> None:
        if self._listener.is_alive():
            self._outbox.put(message)

    def _send(self) -> None:
        assert self._worker is not None
        assert self._worker.stdin is not None
        with suppress(OSError), self._worker.stdin as pipe:
            while message := self._outbox.get():
                pickle.dump(message, pipe)
                pipe.flush()

    def _listen(self) -> None:
        assert self._worker is not None
        assert self._worker.stdout is not None
        with suppress(EOFError, OSError, pickle.UnpicklingError), self._worker.stdout as pipe:
            while True:
                self._deliver(pickle.load(pipe))
        if self._worker.wait() and not self._is_closed:
            self._report(
                Caution("live", "The live estimate has stopped working. The scan is not affected.")
            )

    def _deliver(self, message: LiveEstimate | Caution | tuple[Schedule | str]) -> None:
        if isinstance(message, tuple):
            self._answers.put(*message)
            return
        if isinstance(message, Caution):
            self._report(message)
            return
        try:
            assert self._on_estimate is not None
            self._on_estimate(message)
        except Exception as error:
            self._report(
                Caution("live", f"The live callback failed: {error!r}. The scan is not affected.")
            )

    def _report(self, message: Caution) -> None:
        with suppress(OSError):  # a closed terminal
            if self._on_estimate:
                self._tell(message)
