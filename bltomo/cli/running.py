"""The context of every command: progress bars, error messages and exit statuses."""

import signal
import sys
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from typing import NoReturn

import typer
from rich import progress as bars
from rich.console import Console

from acquisition import HardwareError
from bltomo.cli.terminal import TerminalOperator
from bltomo.errors import NEEDS_MEMORY, InputError

BAD_INPUT, HARDWARE_FAULT, INTERRUPTED = 2, 3, 130


@contextmanager
def running() -> Iterator["Screen"]:
    # SIGTERM ends a command just as Ctrl-C does.
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with closing(Screen()) as screen:
            yield screen
    except InputError as error:
        _leave(BAD_INPUT, f"error: {error}", error)
    except HardwareError as error:
        _leave(HARDWARE_FAULT, f"hardware fault: {error}", error)
    except MemoryError as error:
        _leave(BAD_INPUT, f"error: The input {NEEDS_MEMORY}", error)
    except KeyboardInterrupt as error:
        _leave(INTERRUPTED, "Interrupted.", error)
    finally:
        signal.signal(signal.SIGTERM, previous)


def _leave(status: int, message: str, error: BaseException) -> NoReturn:
    with suppress(OSError):
        print(message, *getattr(error, "__notes__", ()), sep="\n", file=sys.stderr)
    raise typer.Exit(status)


class Screen:
    """Progress bars on standard error, and an operator who can be asked things between them."""

    def __init__(self) -> None:
        self._bars = bars.Progress(
            bars.TextColumn("{task.description}", markup=False),
            bars.BarColumn(),
            bars.TaskProgressColumn(),
            bars.TimeElapsedColumn(),
            console=Console(stderr=True),
        )
        self._tasks: dict[str, bars.TaskID] = {}
        self.operator = TerminalOperator(self._remove_bars)

    def progress(self, task: str, done: int, total: int) -> None:
        with suppress(OSError):  # a closed terminal must not end a run
            if task not in self._tasks:
                self._tasks[task] = self._bars.add_task(task)
                self._bars.start()
            self._bars.update(self._tasks[task], completed=done, total=total)

    def close(self) -> None:
        with suppress(OSError, SystemExit):  # rich exits when its pipe is broken
            if self._tasks:
                self._bars.stop()

    def _remove_bars(self) -> None:
        """Hide the progress bars until the next call of `progress`."""
        self._bars.live.transient = True
        self._bars.live.stop()
        self._bars.live.transient = False
        while self._tasks:
            self._bars.remove_task(self._tasks.popitem()[1])
