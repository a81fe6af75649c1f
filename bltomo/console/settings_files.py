"""Write study and rig files for the console, keeping comments and edits made elsewhere."""

import hashlib
import os
from pathlib import Path
from typing import Any

import tomlkit

import bltomo
from bltomo.console.folder import Folder
from bltomo.errors import InputError
from bltomo.formats.ivis.click import is_fluorescence, read_click, require_headers
from bltomo.formats.ivis.header import read_header
from bltomo.formats.ledger import Ledger
from bltomo.formats.spectrum_tables import parse_power_spectrum
from bltomo.outputs import write_new, writing_to
from bltomo.rig.rig_file import RigFile
from bltomo.settings.study_file import StudyFile
from bltomo.settings.toml_file import check_settings, parse_toml
from reconstruction.optics.band_names import OPEN
from reconstruction.optics.reporters import REPORTERS

_WATCHABLE_SPEED = 30
_IVIS_HALF_WIDTH_NM = 10


def read_settings(path: Path) -> tuple[str, str]:
    """The file's text, and a checksum that shows whether another program has changed it."""
    if path.suffix.casefold() != ".toml":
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


def write_ivis_study(folder: Folder, images: Path, spectrum: str, side: str) -> Path:
    """Write a study with the built-in mouse, and a band for each filter, or else the open one."""
    if spectrum not in REPORTERS:
        parse_power_spectrum(Ledger().table(table := folder.path(spectrum)), table, [])
    headers = (read_header(path, Ledger()) for path in require_headers(images))
    filters = [read_click(it, Ledger()).filter for it in headers if not is_fluorescence(it)]
    centres_nm = sorted({each.nominal_nm for each in filters if each})
    bands = [f"{nm - _IVIS_HALF_WIDTH_NM:g}-{nm + _IVIS_HALF_WIDTH_NM:g}" for nm in centres_nm]
    typed: dict[str, Any] = {
        "subject": {"atlas": "mouse"},
        "emission": {"spectrum": spectrum, "bands": bands or [OPEN]},
        "measurement": {"ivis": folder.name(images)},
        "pose": {"side": side},
    }
    check_settings(typed, "The study", StudyFile)
    write_new(path := folder.unused(images.name, ".toml"), tomlkit.dumps(typed).encode())
    return path
