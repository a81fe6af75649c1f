"""Check output paths before any work is done, and write new files safely."""

import os
import re
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from acquisition.renaming import publish
from acquisition.types import lack_of_room
from bltomo.errors import InputError, OutputError

PathLike = str | os.PathLike[str]
PathList = list[str] | list[Path] | list[PathLike] | tuple[PathLike, ...] | Iterator[PathLike]
# A message names the file that a staged draft stands for.
_DRAFT = re.compile(r"\.bltomo-\w+-\w+[/\\]new[/\\][^/\\]+[/\\]")


@contextmanager
def writing_to(path: Path) -> Iterator[None]:
    """Convert an `OSError` while writing to `path` to an `OutputError`."""
    try:
        yield
    except OSError as error:
        names = (_DRAFT.sub("", str(each)) for each in (error.filename or path, path))
        named = next((name for name in names if ".bltomo-" not in name), path)
        advice = "Close any program that has it open, or choose another place"
        cause = lack_of_room(error) or f"{error.strerror or error}. {advice}"
        raise OutputError(f"{named} cannot be written: {cause}.") from error


def prepare_folder(folder: Path) -> None:
    """Create the folder if necessary, and check that files can be written in it."""
    with writing_to(folder):
        if folder.is_file():
            raise InputError(f"{folder} is a file. Name a folder for the output.")
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()


def report_path(out: Path) -> Path:
    return out.parent / f"{out.stem}-report.html"


def refuse_existing(*paths: Path) -> None:
    for path in paths:
        if os.path.lexists(path):
            raise InputError(f"{path} exists, and is never overwritten. Choose a new name.")


def require_new(*paths: Path) -> None:
    """Refuse paths that exist already, and prepare their folders."""
    refuse_existing(*paths)
    for path in paths:
        prepare_folder(path.parent)


def write_new(path: Path, content: bytes) -> None:
    """Write a file atomically, without ever replacing an existing one."""
    draft = path.with_name(f".bltomo-part-{uuid.uuid4().hex[:8]}")
    with writing_to(path):
        try:
            with draft.open("wb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
            publish(draft, path)
        finally:
            draft.unlink(missing_ok=True)
