"""Solve several wavelengths in parallel, which uses the cores better than threaded BLAS."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager
from functools import cache
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

_Item = TypeVar("_Item")
_Value = TypeVar("_Value")
_MAX_THREADS = 4  # each holds a light model


def parallel_map(function: Callable[[_Item], _Value], items: Sequence[_Item]) -> list[_Value]:
    with ThreadPoolExecutor(min(os.cpu_count() or 1, _MAX_THREADS)) as workers:
        return list(workers.map(function, items))


def blas_threads(count: int) -> AbstractContextManager[Any]:
    """A context in which BLAS uses at most `count` threads."""
    limit: AbstractContextManager[Any] = _blas().limit(limits=count)
    return limit


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")
