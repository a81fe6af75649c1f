"""Keep large values in temporary files, so that memory does not grow with a study's size."""

import pickle
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Generic, TypeVar, cast

from bltomo.outputs import writing_to

_Value = TypeVar("_Value")


@dataclass(frozen=True)
class Spooled(Generic[_Value]):
    """A value that any process can `load`, for as long as its spool exists."""

    path: Path

    def load(self) -> _Value:
        return cast(_Value, pickle.loads(self.path.read_bytes()))


@dataclass(frozen=True)
class Spool:
    folder: Path

    def put(self, value: _Value) -> Spooled[_Value]:
        with writing_to(self.folder):
            (path := self.folder / uuid.uuid4().hex).write_bytes(pickle.dumps(value))
        return Spooled(path)


@contextmanager
def temporary_spool() -> Iterator[Spool]:
    """Its folder is private to this user, so nobody else can plant a pickle in it."""
    with writing_to(Path(tempfile.gettempdir())):
        folder = tempfile.TemporaryDirectory(prefix="bltomo-", ignore_cleanup_errors=True)
    with folder as name:
        yield Spool(Path(name))
