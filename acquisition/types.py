"""Names shared by the whole package."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

Pixels = NDArray[np.uint16]

Progress = Callable[[str, int, int], None]
"""Told the task's name, how many of its steps are done, and how many it has."""


class HardwareError(RuntimeError):
    """A device failed, or did not do what it was told in time."""


class LastingError(HardwareError):
    """A fault that trying again cannot mend."""


class PlanError(ValueError):
    """A plan cannot be carried out as given."""


class SessionError(ValueError):
    """A session file cannot be made or read."""
