"""One job on the rig, with the page as its operator."""

import logging
import queue
import re
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from acquisition import HardwareError, Operator
from acquisition.engine.interruptions import SIGNALLED
from acquisition.types import LastingError
from bltomo.console.folder import Folder
from bltomo.errors import InputError, blame
from bltomo.inspection import Facts
from bltomo.rig.instrument import Instrument

_ANSWER_TIMEOUT_S, _WAKE_S = 3600.0, 0.1
_MOST_MESSAGES = 200
_SWITCH_OFF = re.compile(r"Switch the \w+ off")


@dataclass(eq=False)
class RigJob(Operator):
    """`changed` is called whenever there is something new to show."""

    kind = ""
    folder: Folder
    rig: Path
    changed: Callable[[], None]

    def __post_init__(self) -> None:
        self.outcome: str | None = None
        self.ends_the_console = False
        self._began_at_s = time.time()
        self._is_stopping = False
        self._problem: str | None = None
        self._messages: list[str] = []
        self._task: tuple[str, int, int] | None = None
        self._question: tuple[int, str] | None = None
        self._asked = 0
        self._since_asking: list[str] = []
        self._answers: queue.SimpleQueue[tuple[int, str]] = queue.SimpleQueue()

    def work(self, instrument: Instrument) -> None:
        raise NotImplementedError

    def run(self) -> None:
        """Do the work, and record its outcome. No error ends the console, but a signal does."""
        outcome = "failed"
        try:
            instrument = Instrument(self.rig)
            with blame(self.rig), instrument.claimed(even_if_simulated=True):
                self.work(instrument)
            outcome = "finished"
        except KeyboardInterrupt as interruption:
            outcome = "stopped"
            self.ends_the_console |= SIGNALLED in interruption.args or not self._is_stopping
            self._tell_notes(interruption)
        except (InputError, HardwareError) as error:
            self._problem = self.folder.plain(error)
            self._tell_notes(error)
        except Exception as error:
            logging.getLogger("bltomo").exception("A job of the console failed.")
            self._problem = f"bltomo itself failed: {error!r}. The terminal has the details."
        finally:
            self.retakes = self._unmet_retakes()
            self.outcome, self._task = outcome, None
            self.changed()

    def stop(self) -> None:
        """Stop this job at the page's request."""
        self._is_stopping = True
        super().abort()

    def abort(self) -> None:
        """Stop this job and the console, on a signal or when the terminal closes."""
        self.ends_the_console = True
        super().abort()

    def tell(self, message: str) -> None:
        if self.ends_the_console:  # the page is about to go
            super().tell(message)
        self._messages = [*self._messages[-_MOST_MESSAGES:], message]
        self._since_asking = [*self._since_asking[-1:], message]
        self.changed()

    def ask(self, question: str) -> str:
        """Ask on the page, together with any instructions just given, such as a level to set."""
        instructions = [each for each in self._since_asking if not hasattr(each, "code")]
        question, self._since_asking = "\n".join([*instructions, question]), []
        self._asked += 1
        self._question, ends_s = (self._asked, question), time.monotonic() + _ANSWER_TIMEOUT_S
        self.changed()
        try:
            while time.monotonic() < ends_s:
                if self.wants_to_abort:
                    raise KeyboardInterrupt
                with suppress(queue.Empty):
                    number, answer = self._answers.get(timeout=_WAKE_S)
                    if number == self._asked:  # a second click must not answer the next question
                        return answer
            raise LastingError(f"Nobody answered: {question}")
        finally:
            self._question = None
            self.changed()

    def is_asking(self, number: int) -> bool:
        return (question := self._question) is not None and question[0] == number

    def answer(self, number: int, text: str) -> None:
        self._answers.put((number, text.strip()))

    def progress(self, task: str, done: int, total: int) -> None:
        self._task = task, done, total
        self.changed()

    def facts(self) -> Facts:
        question = self._question
        return {
            "kind": self.kind,
            "outcome": self.outcome,
            "problem": self._problem,
            "task": self._task,
            "is_paused": self.is_paused,
            "is_stopping": self._is_stopping,
            "question": question and {"number": question[0], "text": question[1]},
            # A lamp or a sphere that is worked by hand is left to the operator.
            "reminders": [each for each in self._messages if _SWITCH_OFF.match(each)][-1:]
            * bool(self.outcome),
            "began_s": self._began_at_s,
            "messages": [*map(self.folder.warning, self._messages)],
        }

    def _unmet_retakes(self) -> tuple[int, ...]:
        return ()

    def _tell_notes(self, error: BaseException) -> None:
        """Show an error's notes, except advice on --resume, for which the page has a button."""
        for note in getattr(error, "__notes__", ()):
            if "--resume" not in note:
                self.tell(note)
