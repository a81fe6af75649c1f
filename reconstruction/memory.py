"""Keep what is costly to work out, so that the next band, method or measurement can use it."""

from collections.abc import Callable, Hashable
from functools import lru_cache, wraps
from threading import Lock
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

import numpy as np

from reconstruction.types import Floats

_Value = TypeVar("_Value")
_MOST_KEPT = 6
_LOCK = Lock()
_KEPT: WeakKeyDictionary[object, dict[str, dict[Hashable, Any]]] = WeakKeyDictionary()


def remember(owner: object, kind: str, key: Hashable, make: Callable[[], _Value]) -> _Value:
    """`make()`, kept while `owner` lives, among the last few of its `kind`.

    The value must not refer to the owner, and nobody may change it.
    """
    with _LOCK:
        kept = _KEPT.setdefault(owner, {}).setdefault(kind, {})
        known = kept.get(key)
    value: _Value = make() if known is None else known
    with _LOCK:
        kept.pop(key, None)
        kept[key] = value
        for oldest in list(kept)[:-_MOST_KEPT]:
            del kept[oldest]
    return value


def by_points(function: Callable[[Floats], _Value]) -> Callable[[Floats], _Value]:
    """Remember a function of points (P, 3) alone."""

    @lru_cache(_MOST_KEPT)
    def of_bytes(coordinates: bytes) -> _Value:
        return function(np.frombuffer(coordinates).reshape(-1, 3))

    @wraps(function)
    def of_points(points_mm: Floats) -> _Value:
        return of_bytes(np.asarray(points_mm, dtype=float).tobytes())

    return of_points
