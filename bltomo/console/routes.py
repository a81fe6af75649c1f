"""The console's HTTP routes. Bad input from the operator gets a JSON refusal, not an HTTP error."""

import asyncio
import json
import time
from collections.abc import Callable
from importlib.resources import files
from pathlib import Path
from typing import Any

from pydantic import ValidationError
from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import FileResponse, HTMLResponse, JSONResponse, Response
from starlette.routing import Route

from bltomo.console import analysis_commands, commands, explorer, manual, settings_files, who
from bltomo.console.command_table import COMMANDS
from bltomo.console.folder import Folder, OutsideError
from bltomo.console.mice import mice_in
from bltomo.console.overview import overview
from bltomo.console.setup_jobs import Picture
from bltomo.console.state import ConsoleState, NotInControlError
from bltomo.errors import InputError

_COMMAND_MODULES = commands, analysis_commands  # importing one enters its commands in the table
_STATIC = Path(__file__).with_name("static")
# Windows' registry can call a script plain text, which a browser then refuses to run.
_TYPES = {".js": "text/javascript", ".css": "text/css", ".html": "text/html", ".png": "image/png"}
_STATUSES: dict[type, int] = {OutsideError: 403, NotInControlError: 409}
_LONGEST_WAIT_S, _WAKE_S = 5.0, 0.03
# A report has scripts of its own. The sandbox denies it our origin, so it can send no commands.
_REPORT_POLICY = (
    "sandbox allow-scripts allow-downloads; default-src 'none'; style-src 'unsafe-inline'; "
    "script-src 'unsafe-inline' 'unsafe-eval'; img-src data: blob: http://%s"
)


def application(console: ConsoleState) -> Starlette:
    app = Starlette(
        routes=[
            Route("/", _static),
            Route("/static/{name}", _static),
            Route("/manual/{name:path}", _manual),
            Route("/files/{name:path}", _file),
            Route("/api/state", _state),
            Route("/api/overview", lambda request: JSONResponse(overview(console))),
            Route("/api/text", _text),
            Route("/api/picture.png", _picture),
            Route("/api/frames/{step:int}.png", _frame),
            Route("/api/skin", _skin),
            Route("/api/who", lambda request: JSONResponse(who.stored(_console(request).folder))),
            Route("/api/choices", _of_named(who.choices)),
            Route("/api/mice", lambda request: JSONResponse(mice_in(_named(request)).facts())),
            Route("/api/mice.png", lambda request: _png(mice_in(_named(request)).png)),
            Route("/api/result", _of_named(explorer.describe)),
            Route("/api/scene", _of_named(explorer.scene)),
            Route("/api/section/{axis:int}", _section),
            Route("/api/figures/{number:int}", _figure),
            Route("/api/commands/{name}", _command, methods=["POST"]),
        ],
        exception_handlers={InputError: _refusal},
    )
    app.state.console = console
    return app


def _console(request: Request) -> ConsoleState:
    console: ConsoleState = request.app.state.console
    return console


def _named(request: Request) -> Path:
    return _console(request).folder.path(request.query_params.get("name", ""))


def _refusal(request: Request, error: Exception) -> Response:
    status = _STATUSES.get(type(error), 200)
    return JSONResponse({"refused": _console(request).folder.plain(error)}, status)


def _existing(path: Path) -> Path:
    if not path.is_file():
        raise HTTPException(404)
    return path


def _static(request: Request) -> Response:
    name = request.path_params.get("name", "index.html")
    path = Folder(_STATIC).path(name)
    if name == "plotly.js":
        path = Path(str(files("plotly") / "package_data" / "plotly.min.js"))
    return FileResponse(_existing(path), media_type=_TYPES.get(path.suffix))


def _manual(request: Request) -> Response:
    path = _existing(Folder(manual.FOLDER).path(request.path_params["name"]))
    return HTMLResponse(manual.page(path)) if path.suffix == ".md" else FileResponse(path)


def _file(request: Request) -> Response:
    path = _existing(_console(request).folder.path(request.path_params["name"]))
    policy = {"Content-Security-Policy": _REPORT_POLICY % request.headers["host"]}
    if path.suffix in (".html", ".png"):
        return FileResponse(path, headers=policy, media_type=_TYPES[path.suffix])
    return FileResponse(path, headers=policy, filename=path.name)


async def _state(request: Request) -> Response:
    """Long-poll: wait a few seconds at most for a state version that the page does not have."""
    console, client = _console(request), request.query_params.get("client", "")
    ends_s, known = time.monotonic() + _LONGEST_WAIT_S, request.query_params.get("known")
    console.note_contact(client)
    while str(console.version) == known and time.monotonic() < ends_s and not console.is_closing:
        await asyncio.sleep(_WAKE_S)
    return JSONResponse(await run_in_threadpool(console.facts, client))


async def _command(request: Request) -> Response:
    console, name = _console(request), request.path_params["name"]
    if name not in COMMANDS:
        raise HTTPException(404)
    if not (client := request.headers.get("x-client")):
        raise HTTPException(400, "A command must say which page it is from.")

    def carry_out(fields: dict[str, Any]) -> Response:
        with console.commanding:
            console.give_control(client, by_force=name == "take_control")
            try:
                return JSONResponse(COMMANDS[name](console, **fields) or {})
            finally:
                console.changed()

    try:
        if not isinstance(fields := await request.json(), dict):
            raise HTTPException(400, "A command's fields must be a JSON object.")
        return await run_in_threadpool(carry_out, fields)
    except (json.JSONDecodeError, UnicodeDecodeError, ValidationError) as error:
        raise HTTPException(400, str(error)) from None


def _text(request: Request) -> Response:
    text, stamp = settings_files.read_settings(_named(request))
    return JSONResponse({"text": text, "stamp": stamp})


def _png(content: bytes | None) -> Response:
    """A frame may have been rejected since the page asked for it, which is no error."""
    return Response(content, 200 if content else 204, media_type="image/png")


def _picture(request: Request) -> Response:
    job = _console(request).jobs.get(Picture.kind)
    return _png(job.png if isinstance(job, Picture) else None)


def _frame(request: Request) -> Response:
    scan = _console(request).scan
    return _png(scan.grid.picture(request.path_params["step"]) if scan and scan.grid else None)


def _skin(request: Request) -> Response:
    if not ((scan := _console(request).scan) and scan.estimates):
        return JSONResponse([])
    return JSONResponse(scan.estimates[-1].skin.corners_mm.round(1).tolist())


def _of_named(describe: Callable[[Folder, Path], object]) -> Callable[[Request], Response]:
    return lambda request: JSONResponse(describe(_console(request).folder, _named(request)))


def _section(request: Request) -> Response:
    try:
        axis, level_mm = range(3)[request.path_params["axis"]], float(request.query_params["at"])
    except (KeyError, ValueError, IndexError):
        raise HTTPException(400) from None
    return JSONResponse(explorer.section(_console(request).folder, _named(request), axis, level_mm))


def _figure(request: Request) -> Response:
    found = explorer.figures(_console(request).folder, _named(request))
    if (number := request.path_params["number"]) >= len(found):
        raise HTTPException(404)
    return Response(found[number][1], media_type="image/png")
