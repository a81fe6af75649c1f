"""Settings that hold for a whole process, so only bltomo's own may make them."""

import atexit
import ctypes
import gc
import os
import platform
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib.machinery import ModuleSpec, PathFinder
from importlib.util import LazyLoader

_TRIM_THRESHOLD, _MMAP_THRESHOLD, _ARENA_MAX = -1, -3, -8  # as malloc.h numbers them
_SETTINGS = {_TRIM_THRESHOLD: 2**28, _MMAP_THRESHOLD: 2**25, _ARENA_MAX: 1}
_OBJECTS_BETWEEN_COLLECTIONS = 50_000
_UNUSED_MODULES = "numpy.f2py", "numpy.testing"  # SciPy imports all of NumPy's


@contextmanager
def starting_up() -> Iterator[None]:
    """Tune a new process. Its first imports, which must include NumPy's, go in this block."""
    # An idle thread of OpenBLAS spins for 2²⁸ cycles, on a core that other work could use.
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "18")
    reuse_freed_memory()
    sys.meta_path.insert(0, _LoadWhenUsed)
    # Imports create many objects and no garbage, and scanning them would take a tenth of a run.
    gc.disable()
    atexit.register(gc.freeze)  # nor is garbage worth a search as the process ends
    try:
        yield
    finally:
        sys.meta_path.remove(_LoadWhenUsed)
        gc.freeze()
        gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
        gc.enable()


class _LoadWhenUsed:
    @staticmethod
    def find_spec(name: str, path: Sequence[str] | None, _: object = None, /) -> ModuleSpec | None:
        if name in _UNUSED_MODULES and (spec := PathFinder.find_spec(name, path)) and spec.loader:
            spec.loader = LazyLoader(spec.loader)
            return spec
        return None


def free_recent_cycles() -> None:
    """A figure refers to itself, so its pixels would wait for one of our rare collections."""
    gc.collect(1)


def reuse_freed_memory() -> None:
    """Let glibc keep the memory of freed arrays for the next ones.

    By default it returns each large array to the system, and clearing new pages then takes a
    tenth of a run. It also keeps a heap for each thread, which adds a fifth to the peak memory.
    """
    if sys.platform == "linux" and platform.libc_ver()[0] == "glibc":
        for setting, value in _SETTINGS.items():
            ctypes.CDLL(None).mallopt(setting, value)
