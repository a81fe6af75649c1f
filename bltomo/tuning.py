"""Settings of the C libraries that hold for a whole process, so only bltomo's own may make them."""

import ctypes
import os
import platform
import sys

_TRIM_THRESHOLD, _MMAP_THRESHOLD, _ARENA_MAX = -1, -3, -8  # as malloc.h numbers them
_SETTINGS = {_TRIM_THRESHOLD: 2**28, _MMAP_THRESHOLD: 2**25, _ARENA_MAX: 1}


def let_blas_rest() -> None:
    """An idle thread of OpenBLAS spins for 2²⁸ cycles, on a core that other work could use.

    This must come before NumPy is imported.
    """
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "18")


def reuse_freed_memory() -> None:
    """Let glibc keep the memory of freed arrays for the next ones.

    By default it returns each large array to the system, and clearing new pages then takes a
    tenth of a run. It also keeps a heap for each thread, which adds a fifth to the peak memory.
    """
    if sys.platform == "linux" and platform.libc_ver()[0] == "glibc":
        for setting, value in _SETTINGS.items():
            ctypes.CDLL(None).mallopt(setting, value)
