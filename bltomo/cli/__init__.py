"""The command line: a thin layer over the functions in `bltomo`."""

import io
import sys

from bltomo.tuning import starting_up


def main() -> None:
    for stream in sys.stdout, sys.stderr:
        # A Windows code page may lack a character of a name; that must not end a run.
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    with starting_up():
        from bltomo.cli.commands import app

    app(prog_name="bltomo")
