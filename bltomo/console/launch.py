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
    """Serve the console in a browser, until Ctrl-C. That also makes the rig safe.

    Parameters
    ----------
    directory
        The folder with the rig, study and session files. It may be empty, or new.
    port
        On this computer's loopback address. 0 takes any that is free.
    browser
        Whether to open the page.
    announce
        Is called with the page's address, which holds its secret token.
    """
    from bltomo.console.server import serve

    def show(address: str) -> None:
        announce(address)
        if browser:  # some browsers do not return until they are closed
            threading.Thread(target=webbrowser.open, args=(address,), daemon=True).start()

    serve(Path(directory), port, show)
