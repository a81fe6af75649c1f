"""Run the console. The rig is driven from the main thread, and the pages are served from another.

So Ctrl-C and SIGTERM reach a scan just as they do under `bltomo scan`, and make the rig safe.
"""

import asyncio
import secrets
import signal
import socket
import threading
import webbrowser
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

import uvicorn

from bltomo.console.folder import Folder
from bltomo.console.guards import Guard
from bltomo.console.routes import application
from bltomo.console.state import ConsoleState
from bltomo.errors import InputError
from bltomo.outputs import PathLike, prepare_folder
from bltomo.rig.lock import locked

LOOPBACK = "127.0.0.1"
_CLOSING_S = 2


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
    with opened(Path(directory), port) as (console, address), suppress(KeyboardInterrupt):
        if is_main := threading.current_thread() is threading.main_thread():
            previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
        try:
            announce(address)
            if browser:  # some browsers do not return until they are closed
                threading.Thread(target=webbrowser.open, args=(address,), daemon=True).start()
            console.work()
        finally:
            if is_main:
                signal.signal(signal.SIGTERM, previous)


@contextmanager
def opened(directory: Path, port: int) -> Iterator[tuple[ConsoleState, str]]:
    """Serve the pages, and yield the state and the address. The caller must run the rig's jobs."""
    prepare_folder(directory)
    with (
        locked(f"console of {directory.resolve()}", f"The folder {directory}"),
        closing(_listen(port)) as listener,
        closing(ConsoleState(Folder(directory))) as console,
    ):
        token, port = secrets.token_urlsafe(24), listener.getsockname()[1]
        settings = uvicorn.Config(
            Guard(application(console), token, port),
            log_config=None,
            access_log=False,  # it would hold the token
            lifespan="off",
            ws="none",
            proxy_headers=False,
            server_header=False,
            timeout_graceful_shutdown=_CLOSING_S,
        )
        server = uvicorn.Server(settings)
        thread = threading.Thread(target=_serve, args=(server, listener), daemon=True)
        thread.start()
        try:
            yield console, f"http://{LOOPBACK}:{port}/?token={token}"
        finally:
            console.is_closing = server.should_exit = True
            thread.join(2 * _CLOSING_S)


def _serve(server: uvicorn.Server, listener: socket.socket) -> None:
    """On Windows' default loop, one aborted connection closes the listener (CPython 93821)."""
    with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
        runner.run(server.serve([listener]))


def _listen(port: int) -> socket.socket:
    try:
        listener = socket.create_server((LOOPBACK, port))
    except (OSError, OverflowError) as error:
        raise InputError(
            f"Port {port} cannot be used: {getattr(error, 'strerror', None) or error}. Choose "
            "another, or 0 for any that is free."
        ) from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener
