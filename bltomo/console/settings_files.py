"""Write study and rig files for the console, keeping comments and edits made elsewhere."""

import hashlib
import os
from pathlib import Path

import bltomo
from bltomo.errors import InputError
from bltomo.formats.ledger import Ledger
from bltomo.outputs import writing_to
from bltomo.rig.rig_file import RigFile
from bltomo.settings.study_file import StudyFile
from bltomo.settings.toml_file import check_settings, parse_toml

_WATCHABLE_SPEED = 30


def is_settings(path: Path) -> bool:
    """Notepad adds .txt to a name, and Windows hides that."""
    return path.name.casefold().endswith((".toml", ".toml.txt"))


def read_settings(path: Path) -> tuple[str, str]:
    """The file's text, and a checksum that shows whether another program has changed it."""
    if not is_settings(path):
        raise InputError(f"{path} is not a study or a rig file.")
    text = Ledger().text(path)
    return text, hashlib.sha256(text.encode()).hexdigest()


def save(path: Path, stamp: str, text: str) -> None:
    """Replace the file atomically, keeping its style of line ending."""
    if read_settings(path)[1] != stamp:
        raise InputError(f"{path} has been changed elsewhere meanwhile. Reload this page.")
    target = path.resolve()
    draft = target.with_name(f".{target.name}.{os.getpid()}.part")
    with writing_to(path):
        try:
            draft.write_text(text, "utf-8", newline="\r\n" if b"\r" in path.read_bytes() else "\n")
            draft.chmod(target.stat().st_mode)
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)


def save_checked(path: Path, stamp: str, text: str) -> None:
    typed = parse_toml(text, path)
    check_settings(typed, path, StudyFile if "subject" in typed else RigFile)
    save(path, stamp, text)


def write_simulated(folder: Path, phantom: str) -> None:
    """Write the files of `bltomo init`, with a simulation that runs slowly enough to watch."""
    text, stamp = read_settings(rig := bltomo.init(folder, phantom=phantom) / "rig.toml")
    speed = f"speed = {_WATCHABLE_SPEED}  # exposures run this many times faster than real time\n"
    text = text.replace("\n# peak_min", "\npeak_min")  # so that there is a curve to watch
    save(rig, stamp, text.replace("\n[simulation]\n", f"\n[simulation]\n{speed}"))
