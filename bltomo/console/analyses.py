"""Run a reconstruction or another analysis in a low-priority process, so scans come first."""

import os
import pickle
import threading
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import bltomo
from acquisition import Operator
from bltomo.console.folder import Folder
from bltomo.inspection import Facts
from bltomo.staging import claimed
from bltomo.workers import become_worker, exit_after, start_worker


class AnalysisProcess:
    """Runs the bltomo function called `name` on `inputs`, and writes its result into `out`."""

    def __init__(
        self,
        folder: Folder,
        changed: Callable[[], None],
        name: str,
        inputs: Path | list[Path],
        out: Path,
        options: Mapping[str, object],
    ) -> None:
        self._folder, self._changed, self._out = folder, changed, out
        self.outcome: str | None = None
        self._problem: str | None = None
        self._task: tuple[str, int, int] | None = None
        self._notes: tuple[list[str], list[str]] = [], []
        self._labels: Facts | None = None
        self._worker = start_worker(__name__)
        threading.Thread(
            target=self._follow, args=((name, inputs, out, options),), daemon=True
        ).start()

    def stop(self) -> None:
        self.outcome = self.outcome or "stopped"
        self._worker.kill()

    def facts(self) -> Facts:
        return {
            "out": self._folder.name(self._out),
            "outcome": self.outcome,
            "problem": self._problem and self._folder.plain(self._problem),
            "task": self._task,
            "is_file": bool(self._out.is_file()),
            "labels": self._labels,
            "sentences": self._notes[0],
            "warnings": [*map(self._folder.warning, self._notes[1])],
        }

    def _follow(self, request: tuple[Any, ...]) -> None:
        with suppress(EOFError, OSError, pickle.UnpicklingError), self._worker as worker:
            assert worker.stdin is not None
            assert worker.stdout is not None
            pickle.dump(request, worker.stdin)
            worker.stdin.flush()
            while worker.stdout.peek(1):  # type: ignore[attr-defined]
                kind, payload = pickle.load(worker.stdout)
                if kind == "notes":
                    self._notes = payload
                elif kind == "labels":
                    ct, picture = map(self._folder.name, payload[:2])
                    self._labels = {"ct": ct, "picture": picture, "animals": payload[2]}
                else:
                    self._task, self._problem = (
                        (payload, None) if kind == "task" else (None, payload)
                    )
                self._changed()
            worker.wait()  # closing its input first would tell it that the console had died
        if self._worker.returncode and not (self._problem or self.outcome):
            self._problem = "The analysis ended unexpectedly. The terminal has the details."
        if self._worker.returncode and self._out.is_dir():
            with suppress(OSError, bltomo.InputError):
                with claimed(self._out):
                    pass  # which clears away the drafts of a worker that was killed
                self._out.rmdir()  # if it is empty
        self.outcome = self.outcome or ("failed" if self._worker.returncode else "finished")
        self._changed()


class _Listener(Operator):
    """Passes on all that it has been told, each time it is told more."""

    def __init__(self, on_message: Callable[[list[str]], None]) -> None:
        self._on_message, self._heard = on_message, list[str]()

    def tell(self, message: str) -> None:
        self._heard.append(message)
        self._on_message(self._heard)


def _work() -> int:
    from_console, to_console = become_worker()
    name, inputs, out, options = pickle.load(from_console)
    exit_after(lambda: os.read(from_console.fileno(), 1))

    def send(*message: object) -> None:
        pickle.dump(message, to_console)
        to_console.flush()

    try:
        if name == "spectrum":
            found = bltomo.spectrum(inputs, out, **options)
            send("notes", (found.sentences(), [*found.warnings]))
            return 0
        if name == "segment":
            labels = bltomo.segment(inputs, out, **options)
            advice = f"Check the labels. Their names are in {labels.names_file.name}."
            send("notes", ([advice], [*labels.warnings]))
            send("labels", (inputs, labels.picture, labels.animals))
            return 0
        if name == "export":
            options = {"operator": _Listener(lambda heard: send("notes", ([], heard)))}
        made = getattr(bltomo, name)(
            inputs, out, progress=lambda *task: send("task", task), **options
        )
    except bltomo.InputError as error:
        send("problem", str(error))
        return 1
    if failures := getattr(made, "failures", ()):
        reasons = (
            failures.values() if isinstance(failures, Mapping) else (it.error for it in failures)
        )
        send(
            "problem",
            f"{len(failures)} of the inputs failed. The first error was: {next(iter(reasons))}",
        )
        return int(len(failures) == len(getattr(made, "outcomes", ())))
    return 0


if __name__ == "__main__":
    raise SystemExit(_work())
