"""The person at the rig: told what happens, asked to work manual devices, and able to step in."""

import logging

from acquisition.types import LastingError


class Operator:
    """`pause`, `resume` and `abort` may be called from any thread. None cuts a frame short.

    Override `tell` and `ask` to talk through something other than `logging` and `input`.
    """

    is_paused = False
    wants_to_abort = False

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

    def abort(self) -> None:
        """The run makes the rig safe, and raises `KeyboardInterrupt`."""
        self.wants_to_abort = True
