"""Work on several wavelengths or images at once, which uses the cores better than threaded BLAS."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager
from functools import cache
from typing import Any, Generic, TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController

_Item = TypeVar("_Item")
_Value = TypeVar("_Value")
_Other = TypeVar("_Other")
_MAX_THREADS = 4  # each holds a light model
_BLOCK = 30_000


def cores() -> int:
    """How many this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def parallel_map(
    function: Callable[[_Item], _Value], items: Sequence[_Item], *, is_worthwhile: bool = True
) -> list[_Value]:
    if (threads := min(cores(), _MAX_THREADS, len(items))) < 2 or not is_worthwhile:
        return list(map(function, items))
    with ThreadPoolExecutor(threads) as workers:
        return list(workers.map(function, items))


def together(first: Callable[[], _Value], second: Callable[[], _Other]) -> tuple[_Value, _Other]:
    """Do two unrelated things at once."""
    if cores() < 2:
        return first(), second()
    with ThreadPoolExecutor(1) as worker:
        job = worker.submit(second)
        return first(), job.result()


def meanwhile(work: Callable[[], _Value], prepare: Callable[[], object]) -> _Value:
    """Do the `work`, while another core fills a cache that will be needed next."""
    return together(work, prepare)[0]


def in_blocks(function: Callable[[np.ndarray], np.ndarray], rows: np.ndarray) -> np.ndarray:
    """`function(rows)`, for one that treats each row alone, in blocks that stay in the cache."""
    return np.concatenate(parallel_map(function, np.array_split(rows, len(rows) // _BLOCK + 1)))


class cached_per_instance(Generic[_Value]):  # noqa: N801
    """A `cached_property` that two instances can compute at once.

    Before Python 3.12, the library's holds one lock for all the instances of a class.
    """

    def __init__(self, compute: Callable[[Any], _Value]) -> None:
        self._compute, self.__doc__ = compute, compute.__doc__

    def __get__(self, instance: Any, owner: type | None = None) -> _Value:
        if instance is None:
            return self  # type: ignore[return-value]
        value = vars(instance)[self._compute.__name__] = self._compute(instance)
        return value


def blas_threads(count: int) -> AbstractContextManager[Any]:
    """A context in which BLAS uses at most `count` threads."""
    limit: AbstractContextManager[Any] = _blas().limit(limits=count)
    return limit


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")
