"""The interface to the person at the rig: messages, questions, pauses and aborts."""

import logging
import sys
import threading
import time

from acquisition.types import LastingError

_RETAKES_LOCK = threading.Lock()


class Operator:
    """The link between a run and the person at the rig.

    Any thread may call `pause`, `resume`, `retake`, `report_injection` and `abort`. None of them
    cuts an exposure short. Override `tell` and `ask` to communicate through something other than
    `logging` and `input`.

    Attributes
    ----------
    is_paused
        Whether a pause has been requested.
    wants_to_abort
        Whether an abort has been requested. It is cleared when the run ends.
    retakes
        The steps of the plan that are waiting to be taken again.
    """

    is_paused = False
    wants_to_abort = False
    retakes: tuple[int, ...] = ()
    _injected_at_s: float | None = None

    def tell(self, message: str) -> None:
        """Show a message. By default it is logged as a warning by the logger `bltomo`.

        Parameters
        ----------
        message
            One or more whole sentences.
        """
        logging.getLogger("bltomo").warning(message)

    def ask(self, question: str) -> str:
        """Ask a question, and wait for the answer. By default this uses the terminal.

        Parameters
        ----------
        question
            A request to do something or to type a reading.

        Returns
        -------
        str
            The answer, which is empty if the person only pressed Enter.

        Raises
        ------
        LastingError
            If there is no terminal from which to read an answer.
        """
        try:
            return input(f"{question} ")
        except (EOFError, OSError):
            raise LastingError(f"Nobody answered: {question}") from None

    def can_answer(self) -> bool:
        """Say whether anybody is there. If not, a simulated animal is loaded without a question.

        Returns
        -------
        bool
            Whether there is a terminal, or `ask` has been overridden.
        """
        return type(self).ask is not Operator.ask or bool(sys.stdin and sys.stdin.isatty())

    def pause(self) -> None:
        """Pause the run before its next exposure, with the shutter closed."""
        self.is_paused = True

    def resume(self) -> None:
        """Continue a paused run."""
        self.is_paused = False

    def retake(self, step: int) -> None:
        """Have a frame taken again, after the present one.

        Parameters
        ----------
        step
            The frame's index in the plan, counted from 0. A step that is still to come, or is not
            in the plan, is ignored.
        """
        with _RETAKES_LOCK:
            self.retakes = tuple(dict.fromkeys((*self.retakes, step)))

    def next_retake(self) -> int | None:
        """Remove the oldest request from `retakes`. The run calls this between frames.

        Returns
        -------
        int or None
            The step to take again, or `None` if none is waiting.
        """
        with _RETAKES_LOCK:
            first, self.retakes = self.retakes[:1], self.retakes[1:]
        return first[0] if first else None

    def report_injection(self, minutes_ago: float = 0.0) -> None:
        """Say that the animal has been injected. This replaces any earlier time.

        Parameters
        ----------
        minutes_ago
            How long ago that was.
        """
        self._injected_at_s = time.monotonic() - 60 * minutes_ago

    def next_injection_age_s(self) -> float | None:
        """Remove the report of an injection. The run calls this between frames.

        Returns
        -------
        float or None
            The seconds since the injection, or `None` if none has been reported.
        """
        at_s, self._injected_at_s = self._injected_at_s, None
        return None if at_s is None else time.monotonic() - at_s

    def abort(self) -> None:
        """End the run, which then makes the rig safe and raises `KeyboardInterrupt`."""
        self.wants_to_abort = True
