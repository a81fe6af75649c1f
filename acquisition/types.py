"""Names shared by the whole package."""

import errno
import math
from collections.abc import Callable
from numbers import Real
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

Pixels = NDArray[np.uint16]

Progress = Callable[[str, int, int], None]
"""Told the task's name, how many of its steps are done, and how many it has."""


class Notice(str):
    """A warning of a run, with the stable `code` under which the manual explains it."""

    code: str

    def __new__(cls, code: str, text: str) -> Self:
        made = super().__new__(cls, text)
        made.code = code
        return made

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.code, str(self))


class HardwareError(RuntimeError):
    """A device failed, or did not do what it was told in time.

    When a driver raises this during a run, the step is retried, and the device is reconnected if
    it fails again. The error reaches the caller once the retries are used up.
    """


class LastingError(HardwareError):
    """A permanent hardware fault, such as an unsupported setting. It ends a run without retries."""


class PlanError(ValueError):
    """A plan cannot be carried out as given."""


class SessionError(ValueError):
    """A session file cannot be made or read."""


def lack_of_room(error: OSError) -> str | None:
    """The cause and the remedy, if a write failed for want of room."""
    return {
        errno.ENOSPC: "its disk is full. Make room, or choose another disk",
        errno.EDQUOT: "your quota on its disk is full. Make room, or choose another disk",
        errno.EFBIG: "it is too large for its disk or for this computer's limit on a file's size",
    }.get(error.errno or 0)


def is_access_error(error: OSError) -> bool:
    """Whether the operating system failed to read the file, whose content may well be intact.

    A parser's own errors have no errno, and an invalid offset in a damaged file gives EINVAL or
    EOVERFLOW.
    """
    return bool(error.errno) and error.errno not in {errno.EINVAL, errno.EOVERFLOW}


def is_finite(value: object) -> bool:
    """Whether `value`, which may be anything, is a finite real number."""
    return isinstance(value, Real) and math.isfinite(value)
