"""Worker processes, which by default have a low priority, so that they do not delay a scan.

`multiprocessing` is not used, because it reruns a user's script that has no `__main__` guard.
Parent and worker exchange pickles, through pipes that no other process holds.
"""

import os
import subprocess
import sys
import threading
from collections.abc import Callable
from pathlib import Path
from typing import BinaryIO

_NICENESS, _URGENT = 15, "urgent"


def start_worker(module: str, *, is_urgent: bool = False) -> "subprocess.Popen[bytes]":
    """Run `module` as a worker. It gets no Ctrl-C, and should exit when its input closes.

    One that `is_urgent` keeps the normal priority, because someone waits for its answers.
    """
    home = str(Path(__file__).parents[1])  # so that the worker imports the same copy of bltomo
    search_path = os.pathsep.join(filter(None, [home, os.getenv("PYTHONPATH")]))
    flags = 0
    if sys.platform == "win32":
        flags = subprocess.CREATE_NEW_PROCESS_GROUP
        flags |= 0 if is_urgent else subprocess.BELOW_NORMAL_PRIORITY_CLASS
    return subprocess.Popen(
        [sys.executable, "-P", "-m", module, *[_URGENT] * is_urgent],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=os.environ | {"PYTHONPATH": search_path},
        process_group=None if sys.platform == "win32" else 0,
        creationflags=flags,
    )


def become_worker() -> tuple[BinaryIO, BinaryIO]:
    """Lower this process's priority, and return its pipes from and to the parent."""
    if hasattr(os, "nice") and _URGENT not in sys.argv:
        os.nice(_NICENESS)
    pipes = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    # On Windows, a library that looks at its input hangs while another thread waits on that pipe.
    with Path(os.devnull).open("rb") as nothing:
        os.dup2(nothing.fileno(), 0)
    os.dup2(2, 1)  # anything that a library prints must not corrupt the stream of pickles
    return pipes


def exit_after(wait_for_parent: Callable[[], object]) -> None:
    """End this process with its parent. A parent that is killed cannot end it."""

    def watch() -> None:
        wait_for_parent()
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
