"""Check the arrays and numbers that a caller passes in, before any arithmetic is done on them."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from calibration.types import Counts, Floats

_SMALLEST_SIDE_PX = 8
SAME_EXPOSURE_SHARE = 1e-3

Darks = ArrayLike | Mapping[float, ArrayLike]
"""Dark frames (frames, rows, columns) of one exposure, or those of each exposure in seconds."""


@dataclass(frozen=True)
class Validator:
    """Raises `error` for a bad argument, with a message that begins with the argument's `name`."""

    error: type[ValueError]

    def positive(self, name: str, value: object) -> float:
        if not (isinstance(value, Real) and 0 < float(value) < math.inf):
            raise self.error(f"{name} is {value!r}. Give a number above zero.")
        return float(value)

    def count(self, name: str, value: object) -> int:
        if not (isinstance(value, Real) and float(value) >= 1 and float(value).is_integer()):
            raise self.error(f"{name} is {value!r}. Give a whole number, 1 or more.")
        return int(float(value))

    def vector(self, name: str, values: ArrayLike, length: int | None = None) -> Floats:
        array = self.finite(name, values).astype(float)
        if array.ndim != 1 or not len(array) or len(array) != (length or len(array)):
            count = length or "one or more"
            raise self.error(f"{name} has shape {array.shape}. Give a list of {count} numbers.")
        return array

    def frames(self, name: str, values: ArrayLike, *leading_axes: str) -> Counts:
        """Raw counts of shape (*leading_axes, rows, columns)."""
        array, axes = self.finite(name, values), (*leading_axes, "rows", "columns")
        if array.ndim != len(axes) or not array.size or min(array.shape[-2:]) < _SMALLEST_SIDE_PX:
            raise self.error(
                f"{name} has shape {array.shape}. Give an array of shape ({', '.join(axes)}), "
                f"with at least {_SMALLEST_SIDE_PX} rows and columns."
            )
        return array

    def darks(self, darks: Darks, exposures_s: Collection[float]) -> dict[float, Counts]:
        """The dark frames (frames, rows, columns) of each of `exposures_s`."""
        if isinstance(darks, Mapping):
            given = {self.positive("An exposure in darks", key): it for key, it in darks.items()}
        elif len(set(exposures_s)) == 1:
            given = dict.fromkeys(exposures_s, darks)
        else:
            raise self.error(
                "The frames have several exposures, so give darks as a dictionary, keyed by the "
                "exposure in seconds."
            )
        found = {}
        for exposure_s in dict.fromkeys(exposures_s):
            keys = [it for it in given if math.isclose(it, exposure_s, rel_tol=SAME_EXPOSURE_SHARE)]
            if not keys:
                raise self.error(
                    f"darks has no dark frames of {exposure_s:g} s, only of {list(given)} s. Add "
                    "darks of that exposure."
                )
            name = f"darks[{keys[0]:g}]" if isinstance(darks, Mapping) else "darks"
            found[exposure_s] = self.frames(name, given[keys[0]], "frames")
            self.require_independent(name, found[exposure_s])
        return found

    def require_independent(self, name: str, repeats: Counts) -> None:
        """The noise is measured from the difference of the first two, so copies would hide it."""
        if len(repeats) > 1 and np.array_equal(repeats[0], repeats[1]):
            raise self.error(
                f"{name} has two identical frames, from which the noise cannot be measured. Give "
                "separate exposures, not copies of one."
            )

    def finite(self, name: str, values: ArrayLike) -> Counts:
        if _has_mask(values):
            raise self.error(f"{name} has masked values. Give the raw values, without a mask.")
        try:
            array = np.asarray(values)
        except ValueError:
            raise self.error(f"The parts of {name} differ in shape. Give them all one.") from None
        if array.dtype.kind not in "iuf":
            raise self.error(f"{name} holds values of type {array.dtype}. Give real numbers.")
        if not (is_finite := np.isfinite(array)).all():
            raise self.error(
                f"{name} is NaN or infinite at {(~is_finite).sum()} of its {array.size} values, "
                f"first at index {np.argwhere(~is_finite)[0].tolist()}. Give finite numbers."
            )
        return array


def _has_mask(values: object) -> bool:
    """NumPy drops the masks of arrays that it stacks, without saying so."""
    if isinstance(values, list | tuple):
        return any(map(_has_mask, values))
    return isinstance(values, np.ma.MaskedArray) and bool(np.any(values.mask))
