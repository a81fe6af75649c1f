"""Keep on disk what every run would work out again from the same atlas or image.

An entry is named by a checksum of its inputs, of bltomo's code and of the libraries'
versions, so it cannot be stale. One that is missing or damaged is simply worked out again.
"""

import hashlib
import io
import os
import pickle
import tempfile
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import fields, is_dataclass
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import platformdirs
import scipy
import skimage

_Value = TypeVar("_Value")
_MOST_BYTES = 1e9
_SUFFIX = ".bltomo-cache"
_CHECKSUM_BYTES = 32
_PACKAGES = "bltomo", "calibration", "processing", "reconstruction"
_PLAIN_MAKERS = {
    "numpy": {"_frombuffer", "_reconstruct", "dtype", "ndarray", "scalar"},
    "pathlib": {"PosixPath", "WindowsPath"},
    "reconstruction": {"Caution"},
}


def cache_folder() -> Path:
    return Path(os.environ.get("BLTOMO_CACHE") or platformdirs.user_cache_dir("bltomo", False))


def checksum(*inputs: object) -> str:
    """That of arrays, and of dataclasses and containers of them, by their whole content."""
    digest = hashlib.sha256()
    for each in inputs:
        if isinstance(each, np.ndarray):
            is_turned = each.flags.f_contiguous  # which saves a copy of a large volume
            digest.update(repr((each.shape, each.dtype.str, is_turned)).encode())
            digest.update(np.ascontiguousarray(each.T if is_turned else each).data)
        elif is_dataclass(each):
            values = (getattr(each, it.name) for it in fields(each))
            digest.update(checksum(type(each).__name__, *values).encode())
        elif isinstance(each, Mapping | list | tuple):
            digest.update(checksum(*each.items() if isinstance(each, Mapping) else each).encode())
        elif isinstance(each, str | int | float | np.generic | Path | None):
            digest.update(f"{each!r}\n".encode())
        else:
            raise TypeError(f"A {type(each).__name__} has no checksum.")
    return digest.hexdigest()


def on_disk(make: Callable[[], _Value], *inputs: object) -> _Value:
    """Return `make()`, which must depend only on the `inputs` and on bltomo's code.

    The value may hold arrays, paths, warnings, plain containers and bltomo's dataclasses.
    """
    path = cache_folder() / f"{checksum(_code(), *inputs)}{_SUFFIX}"
    with suppress(OSError, pickle.UnpicklingError):
        value: _Value = _read(path)
        return value
    value = make()
    with suppress(OSError):  # a full or read-only disk costs only time
        _write(path, pickle.dumps(value, protocol=5))
        _make_room(path.parent)
    return value


@cache
def _code() -> str:
    files = (it for name in _PACKAGES for it in (Path(__file__).parents[1] / name).rglob("*.py"))
    sources = (each.read_bytes() for each in sorted(files))
    versions = (each.__version__ for each in (np, scipy, skimage))
    return checksum(hashlib.sha256(b"".join(sources)).hexdigest(), *versions)


def _read(path: Path) -> Any:
    content = path.read_bytes()
    if hashlib.sha256(memoryview(content)[_CHECKSUM_BYTES:]).digest() != content[:_CHECKSUM_BYTES]:
        raise pickle.UnpicklingError("it is damaged")
    with suppress(OSError):
        os.utime(path)
    (stream := io.BytesIO(content)).seek(_CHECKSUM_BYTES)
    return _DataUnpickler(stream).load()


def _write(path: Path, content: bytes) -> None:
    """Another process sees either the whole entry or none."""
    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    handle, draft = tempfile.mkstemp(_SUFFIX, dir=path.parent)
    try:
        with os.fdopen(handle, "wb") as file:
            file.writelines([hashlib.sha256(content).digest(), content])
        Path(draft).replace(path)
    finally:
        Path(draft).unlink(missing_ok=True)


def _make_room(folder: Path) -> None:
    """Remove the entries that were used longest ago, and never a file of another kind."""
    found, total_bytes = {it: it.stat() for it in folder.glob(f"*{_SUFFIX}")}, 0
    for path in sorted(found, key=lambda it: -found[it].st_mtime_ns):
        if (total_bytes := total_bytes + found[path].st_size) > _MOST_BYTES:
            path.unlink(missing_ok=True)


class _DataUnpickler(pickle.Unpickler):
    """It builds only plain data, so an entry cannot call any other code."""

    def find_class(self, module: str, name: str) -> Any:
        package = module.partition(".")[0]
        if name in _PLAIN_MAKERS.get(package, ()):
            return super().find_class(module, name)
        if package in _PACKAGES and is_dataclass(found := super().find_class(module, name)):
            return found
        raise pickle.UnpicklingError(f"it holds {module}.{name}")
