"""The person at the rig: told what happens, asked to work manual devices, and able to step in."""

import logging
import threading

from acquisition.types import LastingError

_RETAKES_LOCK = threading.Lock()


class Operator:
    """Any thread may call `pause`, `resume`, `retake` and `abort`. None cuts a frame short.

    Override `tell` and `ask` to talk through something other than `logging` and `input`.
    """

    is_paused = False
    wants_to_abort = False
    retakes: tuple[int, ...] = ()

    def tell(self, message: str) -> None:
        logging.getLogger("bltomo").warning(message)

    def ask(self, question: str) -> str:
        try:
            return input(f"{question} ")
        except (EOFError, OSError):
            raise LastingError(f"Nobody answered: {question}") from None

    def pause(self) -> None:
        self.is_paused = True

    def resume(self) -> None:
        self.is_paused = False

    def retake(self, step: int) -> None:
        """Have the frame of this step of the plan taken again, after the present one."""
        with _RETAKES_LOCK:
            self.retakes = tuple(dict.fromkeys((*self.retakes, step)))

    def next_retake(self) -> int | None:
        """For the run, which takes the steps in the order in which they were asked for."""
        with _RETAKES_LOCK:
            first, self.retakes = self.retakes[:1], self.retakes[1:]
        return first[0] if first else None

    def abort(self) -> None:
        """The run makes the rig safe, and raises `KeyboardInterrupt`."""
        self.wants_to_abort = True
