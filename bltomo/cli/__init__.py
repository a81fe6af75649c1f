"""The command line: a thin layer over the functions in `bltomo`."""

import gc
import io
import sys

from bltomo.cli.commands import app


def main() -> None:
    for stream in sys.stdout, sys.stderr:
        # A Windows code page may lack a character of a name; that must not end a run.
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    gc.freeze()  # or every collection, and the exit, would go through all that was imported
    app(prog_name="bltomo")
