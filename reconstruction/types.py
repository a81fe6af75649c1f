"""Names shared by the whole package."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Indices = NDArray[np.integer[Any]]
Flags = NDArray[np.bool_]

Progress = Callable[[str, int, int], None]
"""Told the task's name, how many of its steps are done, and how many it has."""


def no_progress(task: str, done: int, total: int) -> None:
    """Report to nobody."""


class ReconstructionError(ValueError):
    """The mesh, optics or measurement cannot be used as given."""


def require_one_of(name: str, known: tuple[str, ...]) -> None:
    if name not in known:
        raise ReconstructionError(f"{name!r} is not one of {', '.join(known)}.")
