"""Cache costly results, so that the next band, method or measurement can reuse them."""

from collections.abc import Callable, Hashable
from functools import lru_cache, wraps
from threading import Lock
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

import numpy as np

from reconstruction.types import Floats

_Value = TypeVar("_Value")
_MAX_ENTRIES = 6
_LOCK = Lock()
_CACHES: WeakKeyDictionary[object, dict[str, dict[Hashable, Any]]] = WeakKeyDictionary()


def cached(owner: object, kind: str, key: Hashable, make: Callable[[], _Value]) -> _Value:
    """Return `make()`, cached under `key` for as long as `owner` exists.

    Only the most recently used entries of each `kind` are kept. The value must not refer to the
    owner, which would then never be freed, and callers must not modify it.
    """
    with _LOCK:
        entries = _CACHES.setdefault(owner, {}).setdefault(kind, {})
        hit = entries.get(key)
    value: _Value = make() if hit is None else hit
    with _LOCK:
        entries.pop(key, None)
        entries[key] = value
        for oldest in list(entries)[:-_MAX_ENTRIES]:
            del entries[oldest]
    return value


def cached_by_points(function: Callable[[Floats], _Value]) -> Callable[[Floats], _Value]:
    """Cache a function whose only argument is an array of points (P, 3)."""

    @lru_cache(_MAX_ENTRIES)
    def of_bytes(coordinates: bytes) -> _Value:
        return function(np.frombuffer(coordinates).reshape(-1, 3))

    @wraps(function)
    def of_points(points_mm: Floats) -> _Value:
        return of_bytes(np.asarray(points_mm, dtype=float).tobytes())

    return of_points
