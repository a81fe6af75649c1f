"""The process that makes live estimates. Frames that arrive during one all go into the next."""

import pickle
import queue
import threading
from contextlib import suppress
from typing import Any, BinaryIO

from bltomo.workers import become_worker

_Inbox = queue.SimpleQueue[tuple[Any, ...] | None]


def main() -> None:
    from_scan, to_scan = become_worker()
    from bltomo.workflows.live.estimator import Estimator

    inbox, reported = _Inbox(), set[str]()
    threading.Thread(target=_receive, args=(from_scan, inbox), daemon=True).start()
    if not (opening := inbox.get()):
        return
    session, is_last = opening[1], False
    estimator = Estimator(session)
    while True:
        while not inbox.empty() or (not is_last and estimator.has_seen(session)):
            match inbox.get():
                case "frame", slot, record, pixels:
                    session = session.with_frame(slot, record, pixels)
                case "reject", slot:
                    session = session.without([slot])
                case _:
                    is_last = True
        if estimator.has_seen(session):
            return
        message = estimator.update(session)
        if message and not (isinstance(message, str) and message in reported):
            reported.update([message] if isinstance(message, str) else [])
            pickle.dump(message, to_scan)
            to_scan.flush()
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
