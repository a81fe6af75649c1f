"""The process that estimates and plans. Frames that arrive meanwhile all go into its next turn."""

import pickle
import queue
import threading
from contextlib import suppress
from typing import Any, BinaryIO

from bltomo.tuning import starting_up
from bltomo.workers import become_worker

_Inbox = queue.SimpleQueue[tuple[Any, ...] | None]


def main() -> None:
    from_scan, to_scan = become_worker()
    with starting_up():
        from bltomo.workflows.live.estimator import Estimator

    inbox, reported = _Inbox(), set[str]()
    threading.Thread(target=_receive, args=(from_scan, inbox), daemon=True).start()
    if not (opening := inbox.get()):
        return
    (_, session, is_live), is_last, request = opening, False, None
    estimator, looked_at = Estimator(session), None

    def send(message: object) -> None:
        pickle.dump(message, to_scan)
        to_scan.flush()

    while True:
        while not inbox.empty() or (session is looked_at and not (is_last or request)):
            match inbox.get():
                case "frame", slot, record, pixels:
                    session = session.with_frame(slot, record, pixels)
                case "reject", slot:
                    session = session.without([slot])
                case "notes", notes:
                    session = session.with_notes(notes)
                case "plan", asked:
                    request = asked
                case _:
                    is_last = True
        if is_last and (estimator.has_seen(session) or not is_live):
            return
        if not (is_live or request):
            estimator.get_placed(session)
            looked_at = session
            continue
        message = None if estimator.has_seen(session) else estimator.update(session)
        looked_at = session
        if request:
            send((estimator.schedule(session, request),))
            request = None
        if is_live and message and not (isinstance(message, str) and message in reported):
            reported.update([message] if isinstance(message, str) else [])
            send(message)
        if inbox.empty() and not is_last:
            estimator.get_ready()


def _receive(pipe: BinaryIO, inbox: _Inbox) -> None:
    with suppress(EOFError, OSError, pickle.UnpicklingError):
        while True:
            inbox.put(pickle.load(pipe))
    inbox.put(None)


if __name__ == "__main__":
    with suppress(BrokenPipeError):  # the scan's process has ended
        main()
