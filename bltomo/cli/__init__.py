"""The command line: a thin layer over the functions in `bltomo`."""

import gc
import io
import sys

from bltomo.tuning import let_blas_rest, reuse_freed_memory

_OBJECTS_BETWEEN_COLLECTIONS = 50_000


def main() -> None:
    for stream in sys.stdout, sys.stderr:
        # A Windows code page may lack a character of a name; that must not end a run.
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    let_blas_rest()
    reuse_freed_memory()
    # Imports create many objects and no garbage, and scanning them would take a tenth of a run.
    gc.disable()
    from bltomo.cli.commands import app

    gc.freeze()
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    gc.enable()
    app(prog_name="bltomo")
