"""Type aliases and the error that the whole package shares."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Indices = NDArray[np.integer[Any]]
Flags = NDArray[np.bool_]

Progress = Callable[[str, int, int], None]
"""Called with a task's name, the number of its steps that are done, and their total."""


def no_progress(task: str, done: int, total: int) -> None:
    """Ignore reports of progress."""


class ReconstructionError(ValueError):
    """The mesh, optics, measurement or parameters cannot be used as given.

    It is a `ValueError`, and its message says what is wrong.
    """


def require_one_of(name: str, known: tuple[str, ...]) -> None:
    if name not in known:
        raise ReconstructionError(f"{name!r} is not one of {', '.join(known)}.")
