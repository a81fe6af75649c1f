"""Serve the console for a folder."""

import threading
import webbrowser
from collections.abc import Callable
from pathlib import Path

from bltomo.outputs import PathLike


def serve_console(
    directory: PathLike = ".",
    *,
    port: int = 0,
    browser: bool = True,
    announce: Callable[[str], object] = print,
) -> None:
    """Serve the browser console for a folder, until Ctrl-C is pressed.

    Ctrl-C also stops any scan and makes the rig safe. The console listens on 127.0.0.1 only, so
    other computers cannot reach it.

    Parameters
    ----------
    directory
        The folder with the rig, study and session files. It may be empty, and is created if
        necessary.
    port
        The TCP port. With 0, any free port is used.
    browser
        Whether to open the console in the default browser.
    announce
        Called once with the console's address, which includes its secret token.

    Raises
    ------
    InputError
        If the port is in use, the folder cannot be written, or another console is serving it.
    """
    from bltomo.console.server import serve

    def show(address: str) -> None:
        announce(address)
        if browser:  # some browsers do not return until they are closed
            threading.Thread(target=webbrowser.open, args=(address,), daemon=True).start()

    serve(Path(directory), port, show)
