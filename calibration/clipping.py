"""Recognise the level at which a camera clips, from the pixels that pile up there."""

from collections.abc import Iterable

import numpy as np

from calibration.types import Counts

_FEWEST_CLIPPED_PIXELS = 9


def clipping_counts(frames: Iterable[Counts]) -> float:
    """The level at which the frames clip, or infinity if they do not.

    Each item may be a stack. A frame that is clipped all over is recognised only within a stack.
    """
    highest, clipped = -np.inf, False
    for raw in frames:
        if (top := float(raw.max())) < highest:
            continue
        # Clipping piles pixels up at the top value, and leaves the values just under it rare.
        low = float(raw.min())
        just_under = top - max(0.002 * (top - low), 5 * (raw.dtype.kind in "iu"))
        at_top, near_top = np.count_nonzero(raw == top), np.count_nonzero(raw > just_under)
        is_plateau = at_top >= max(_FEWEST_CLIPPED_PIXELS, 0.5 * near_top) and low < just_under
        highest, clipped = top, bool(is_plateau) or (clipped and top == highest)
    return highest if clipped else np.inf


def describe_clipping(level_counts: float, saturation_counts: float) -> str:
    return (
        f"The frames are clipped at {level_counts:.10g} counts, but saturation_counts is "
        f"{saturation_counts:.10g}."
    )
