"""Processes that compute beside a recording, and yield to it.

They are not multiprocessing's, which would run a user's whole script again unless it had a guard.
Parent and worker exchange pickles, through pipes that no other process holds.
"""

import os
import subprocess
import sys
from pathlib import Path
from typing import BinaryIO

_NICENESS = 15


def start_worker(module: str) -> "subprocess.Popen[bytes]":
    """It does not get the terminal's Ctrl-C. It should end when its input does."""
    flags = 0
    if sys.platform == "win32":
        flags = subprocess.BELOW_NORMAL_PRIORITY_CLASS | subprocess.CREATE_NEW_PROCESS_GROUP
    return subprocess.Popen(
        [sys.executable, "-P", "-m", module],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=os.environ
        | {"PYTHONPATH": os.pathsep.join(filter(None, [_home(), os.getenv("PYTHONPATH")]))},
        process_group=None if sys.platform == "win32" else 0,
        creationflags=flags,
    )


def become_worker() -> tuple[BinaryIO, BinaryIO]:
    """Lower this process's priority, and return its pipes from and to the parent."""
    if hasattr(os, "nice"):
        os.nice(_NICENESS)
    pipes = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # a library's print must not get among the pickles
    return pipes


def _home() -> str:
    """So that the worker is this copy of bltomo, however the parent found it."""
    return str(Path(__file__).parents[1])
