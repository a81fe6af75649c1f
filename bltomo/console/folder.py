"""The console's folder: what it holds, and the only paths that may be touched."""

import os
import re
from collections.abc import Iterator
from itertools import count
from pathlib import Path

from bltomo.errors import InputError
from bltomo.warning_codes import OTHER

_DEEPEST, _MOST_FOLDERS = 4, 3000
# Messages are written for the terminal, whose flags the console lacks.
_ADVICE = {
    "add --skip-damaged": "press More, and then Reconstruct without damaged frames",
    "To go on, add --resume": "To go on, press Resume",
    "Give --voxel-mm X,Y,Z, or voxel_mm": "In a study, give voxel_mm",
    ", or --tissues": "",
    "with --unit, or as unit": "as unit",
}


class OutsideError(InputError):
    """A path leads out of the folder, or to something hidden."""


class Folder:
    def __init__(self, root: Path) -> None:
        self.root = root.resolve()

    def path(self, name: str) -> Path:
        """The path for a name that the page sent, which need not exist but must be inside."""
        path = self.root / name
        if "\0" in name or not self._holds(path):
            raise OutsideError(f"{name!r} is not in the console's folder.")
        return path

    def name(self, path: Path) -> str:
        return path.relative_to(self.root).as_posix()

    def unused(self, stem: str, suffix: str = "") -> Path:
        """An unused path made from any text, because the console never overwrites a file."""
        stem = re.sub(r"[^\w+]+", "-", stem).strip("-")[:60] or "unnamed"
        paths = (self.root / f"{stem}{f'-{n}' * (n > 1)}{suffix}" for n in count(1))
        return next(path for path in paths if not os.path.lexists(path))

    def walk(self) -> Iterator[tuple[Path, list[Path]]]:
        """Each folder and its files, without hidden ones and links that lead out."""
        for _, (place, folders, names) in zip(
            range(_MOST_FOLDERS), os.walk(self.root), strict=False
        ):
            is_deepest = len(Path(place).relative_to(self.root).parts) >= _DEEPEST
            folders[:] = [] if is_deepest else sorted(it for it in folders if it[0] != ".")
            files = (Path(place, name) for name in sorted(names) if name[0] != ".")
            yield Path(place), [it for it in files if not it.is_symlink() or self._holds(it)]

    def plain(self, message: object) -> str:
        """The message, with its paths relative to the folder, and its advice for the console."""
        text = str(message).replace(f"{self.root}{os.sep}", "")
        for flags, buttons in _ADVICE.items():
            text = text.replace(flags, buttons)
        return re.sub(r", or give --air \d*", "", text)

    def warning(self, message: str) -> dict[str, str]:
        """A message for the page. One without a code is no warning, whatever its words."""
        return {"text": self.plain(message), "code": getattr(message, "code", OTHER)}

    def _holds(self, path: Path) -> bool:
        try:
            parts = path.resolve().relative_to(self.root).parts
        except (ValueError, OSError, RuntimeError):
            return False
        return not any(part.startswith(".") for part in parts)
