"""Solve several wavelengths in parallel, which uses the cores better than threaded BLAS."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager
from functools import cache
from typing import Any, Generic, TypeVar

from threadpoolctl import ThreadpoolController

_Item = TypeVar("_Item")
_Value = TypeVar("_Value")
_MAX_THREADS = 4  # each holds a light model


def parallel_map(function: Callable[[_Item], _Value], items: Sequence[_Item]) -> list[_Value]:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    if cores == 1:
        return list(map(function, items))
    with ThreadPoolExecutor(min(cores or 1, _MAX_THREADS)) as workers:
        return list(workers.map(function, items))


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
