"""Format numbers with no more digits than their uncertainty justifies."""

import math
from collections.abc import Callable

_PLAIN_EXPONENTS = range(-4, 5)


def with_error(value: float, sd: float | None, digits: int = 3) -> str:
    """Format as `0.52 ± 0.06`. The sd keeps a second digit if its first is 1 or 2.

    Without an sd, the value has `digits` significant digits.
    """
    if not sd:
        return f"{value:z.{digits}g}"
    leading, _, power = f"{sd:.1e}".partition("e")
    last = int(power) - (float(leading) < 2.95)
    exponent = math.floor(math.log10(max(abs(value), sd)))
    scale = 0 if exponent in _PLAIN_EXPONENTS else exponent
    both = " ± ".join(
        f"{round(each, -last) / 10.0**scale:z.{max(scale - last, 0)}f}" for each in (value, sd)
    )
    return f"({both})e{scale:+03d}" if scale else both


def with_range(value: float | None, limits: tuple[float, float] | None) -> str:
    """`37 (12 to 85)`, or `under 30` where the range starts at 0. The limits round outwards."""
    if value is None or limits is None:
        return "–"
    low, high = _two_digits(limits[0], math.floor), _two_digits(limits[1], math.ceil)
    return f"{_two_digits(value, round)} ({low} to {high})" if limits[0] else f"under {high}"


def _two_digits(value: float, rounded: Callable[[float], int]) -> str:
    unit = 10.0 ** (math.floor(math.log10(value)) - 1) if value else 1
    return f"{rounded(round(value / unit, 9)) * unit:g}"
