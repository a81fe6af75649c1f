"""Write a run's files aside, and put them in place only once all of them are whole."""

import json
import os
import shutil
import tempfile
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from bltomo.errors import InputError
from bltomo.outputs import prepare_folder, refuse_existing, writing_to

_LOCK, _ASIDE = ".bltomo-lock", ".bltomo-run-"


@contextmanager
def claimed(folder: Path) -> Iterator[None]:
    """Keep other runs out of `folder`, and undo whatever a killed one has left half done.

    Folders that are made for it are removed again if they stay empty.
    """
    made = [each for each in (folder, *folder.parents) if not os.path.lexists(each)]
    prepare_folder(folder)
    lock = FileLock(folder / _LOCK)
    try:
        with writing_to(folder):
            try:
                lock.acquire(blocking=False)
            except Timeout:
                raise InputError(
                    f"Another bltomo run is writing to {folder}. Choose another folder, or wait "
                    "for that run to end."
                ) from None
            except NotImplementedError:
                pass  # some network drives have no locks
            for aside in folder.glob(f"{_ASIDE}*") if lock.is_locked else ():
                _clear_away(aside, folder)
        yield
    finally:
        if lock.is_locked:
            with suppress(OSError):  # Windows refuses, and there releasing removes it
                (folder / _LOCK).unlink()
            lock.release()
        with suppress(OSError):
            for each in made:
                each.rmdir()


@contextmanager
def staged(folder: Path, stale: Iterable[Path] = ()) -> Iterator[Path]:
    """Yield an empty folder of the same name, whose files then replace those of `folder`.

    The `stale` files go at that moment too, so that none can pass for a part of the new run. They
    are not listed until then. After any failure, `folder` is as it was. It should be `claimed`.
    """
    with _staged(folder, folder, _ASIDE, stale) as draft:
        yield draft


@contextmanager
def staged_file(path: Path, *, is_new: bool = False) -> Iterator[Path]:
    """Yield a path to write in place of `path`. Any files written beside it are moved with it.

    If it `is_new`, none of them may replace a file. Its folder need not be `claimed`.
    """
    with _staged(path.parent, path, ".bltomo-part-", (), is_new=is_new) as draft:
        yield draft / path.name


@contextmanager
def _staged(
    folder: Path, named: Path, prefix: str, stale: Iterable[Path], *, is_new: bool = False
) -> Iterator[Path]:
    aside = folder / f"{prefix}{uuid.uuid4().hex[:8]}"
    try:
        with writing_to(named):
            (draft := _draft_in(aside, folder)).mkdir(parents=True)
            yield draft
            names = sorted(it.relative_to(draft) for it in draft.rglob("*") if it.is_file())
            refuse_existing(*(folder / name for name in names if is_new))
            _put_in_place(names, [it.relative_to(folder) for it in stale], aside, folder)
    finally:
        with suppress(OSError):  # the earlier files then stay aside, and the next run tries again
            _clear_away(aside, folder)


def _put_in_place(names: list[Path], stale: list[Path], aside: Path, folder: Path) -> None:
    """All the earlier files leave before a new one arrives, so two runs' files never mix."""
    draft = _draft_in(aside, folder)
    for name in names:
        with (draft / name).open("r+b") as file:
            os.fsync(file.fileno())  # a network drive may only now say that it is full
        if (folder / name).is_dir():
            raise InputError(f"{folder / name} is a folder, and cannot be written. Rename it.")
    if len(names) == 1 and not stale:
        _move(draft, folder, names[0])
        return
    with tempfile.NamedTemporaryFile("w", dir=aside, delete=False) as journal:
        json.dump([name.as_posix() for name in names], journal)
    Path(journal.name).replace(aside / "arriving.json")
    for name in dict.fromkeys([*names, *stale]):
        if (folder / name).is_symlink() or (folder / name).is_file():
            _move(folder, aside / "earlier", name)
    for name in names:
        _move(draft, folder, name)
    (aside / "arriving.json").unlink()
    for name in stale:
        with suppress(OSError):
            (folder / name).parent.rmdir()  # if it is now empty


def _clear_away(aside: Path, folder: Path) -> None:
    """If the new files did not all arrive, take them back and return the earlier ones first."""
    if (journal := aside / "arriving.json").exists():
        draft, earlier = _draft_in(aside, folder), aside / "earlier"
        listed = map(Path, json.loads(journal.read_bytes()))
        for name in (it for it in listed if not it.anchor and ".." not in it.parts):
            if not (draft / name).exists() and (folder / name).exists():
                _move(folder, draft, name)
        for path in [it for it in earlier.rglob("*") if it.is_symlink() or it.is_file()]:
            _move(earlier, folder, path.relative_to(earlier))
        journal.unlink()
    shutil.rmtree(aside, ignore_errors=True)


def _draft_in(aside: Path, folder: Path) -> Path:
    """A report takes its title from its folder's name."""
    return aside / "new" / (folder.resolve().name or "root")


def _move(source: Path, target: Path, name: Path) -> None:
    (target / name).parent.mkdir(parents=True, exist_ok=True)
    (source / name).replace(target / name)
