"""What surrounds every command: progress bars, refusals and exit statuses."""

import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NoReturn

import typer
from rich import progress as bars
from rich.console import Console

from acquisition import HardwareError
from bltomo.errors import InputError
from reconstruction.types import Progress

BAD_INPUT, HARDWARE_FAULT, INTERRUPTED = 2, 3, 130


@contextmanager
def running() -> Iterator[Progress]:
    # A polite kill must make the rig safe, just as Ctrl-C does.
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with _progress_bars() as progress:
            yield progress
    except InputError as error:
        _leave(BAD_INPUT, f"error: {error}", error)
    except HardwareError as error:
        _leave(HARDWARE_FAULT, f"hardware fault: {error}", error)
    except KeyboardInterrupt as error:
        _leave(INTERRUPTED, "Interrupted.", error)
    finally:
        signal.signal(signal.SIGTERM, previous)


def _leave(status: int, message: str, error: BaseException) -> NoReturn:
    print(message, *getattr(error, "__notes__", ()), sep="\n", file=sys.stderr)
    raise typer.Exit(status)


@contextmanager
def _progress_bars() -> Iterator[Progress]:
    display = bars.Progress(
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(),
        bars.TaskProgressColumn(),
        bars.TimeElapsedColumn(),
        console=Console(stderr=True),
    )
    tasks: dict[str, bars.TaskID] = {}

    def show(task: str, done: int, total: int) -> None:
        if task not in tasks:
            display.start()
            tasks[task] = display.add_task(task)
        display.update(tasks[task], completed=done, total=total)

    try:
        yield show
    finally:
        if tasks:
            display.stop()
