"""Say what a file or folder holds."""

import re
from pathlib import Path

from bltomo.errors import InputError, blame
from bltomo.formats.anatomy import ANATOMY_SUFFIXES
from bltomo.formats.images import IMAGE_SUFFIXES
from bltomo.formats.ivis.click import find_headers
from bltomo.formats.label_tables import LABEL_LIST_SUFFIXES
from bltomo.formats.ledger import Ledger, require_readable
from bltomo.formats.table import TABLE_SUFFIXES, is_table
from bltomo.formats.volumes import holds_slices, is_volume
from bltomo.formats.volumes.tiff_stack import is_label_stack
from bltomo.inspection import Facts
from bltomo.inspection.anatomy import describe_anatomy
from bltomo.inspection.images import describe_clicks, describe_images
from bltomo.inspection.own_files import describe_hdf5, describe_result, describe_settings
from bltomo.inspection.tables import describe_table
from bltomo.outputs import PathLike
from bltomo.warning_codes import said_once
from bltomo.workflows.reconstructing.reconstruct import is_session


def inspect(file: PathLike) -> Facts:
    """Describe any file or folder that bltomo can read.

    Every frame of an image file or a session is read, so that damage is noticed.

    Parameters
    ----------
    file
        A mesh, surface, volume, image, table, study, rig, calibration, session or result, or an
        IVIS, DICOM, SkyScan or result folder.

    Returns
    -------
    dict
        Plain values, as `bltomo inspect --json` prints them. `kind` and `warnings` are always
        present, and the other keys depend on the kind. For example, a mesh has `nodes`, `elements`
        and `volume_mm3`; images have `frames`, `shape` and `exposure_s`; a session has
        `frames_done` and `frames_planned`; and an IVIS folder has `rois`.

    Raises
    ------
    InputError
        If the file is missing, cannot be decoded, or is of no known kind.
    """
    path, ledger = Path(file), Ledger()
    with blame(path):
        facts = _folder(path, ledger) if path.is_dir() else _file(path, ledger)
    return facts | {"warnings": said_once(ledger.warnings)}


def _folder(folder: Path, ledger: Ledger) -> Facts:
    if (folder / "result.json").is_file():
        return describe_result(folder / "result.json", ledger)
    if (folder / "sessions.csv").is_file():
        return describe_table(folder / "sessions.csv", ledger)
    if headers := find_headers(folder):
        return describe_clicks(headers, ledger)
    if holds_slices(folder):
        return describe_anatomy(folder, ledger)
    raise InputError(
        f"{folder} is neither a result nor an IVIS folder, which has a ClickInfo.txt, and holds no "
        "DICOM files or SkyScan slices. Name a file in it."
    )


def _file(path: Path, ledger: Ledger) -> Facts:
    require_readable(path)
    name = path.name.casefold()
    if name.endswith(("clickinfo.txt", "sequenceinfo.txt")):
        return _folder(path.absolute().parent, ledger)
    if name.endswith(IMAGE_SUFFIXES) and not is_label_stack(path):
        return describe_images(path, ledger)
    if name.endswith(ANATOMY_SUFFIXES) or is_volume(path):
        return describe_anatomy(path, ledger)
    if (is_table(path) or name.endswith(LABEL_LIST_SUFFIXES)) and not name.endswith(".toml.txt"):
        return describe_table(path, ledger)
    if name.endswith((".toml", ".toml.txt")):
        return describe_settings(path, ledger)
    if name.endswith(".json"):
        if re.search(r'"labels"\s*:\s*\{', Ledger().text(path)):
            return describe_table(path, ledger)
        return describe_result(path, ledger)
    if name.endswith(".h5") or is_session(path):
        return describe_hdf5(path, ledger)
    known = dict.fromkeys((*ANATOMY_SUFFIXES, *IMAGE_SUFFIXES, *TABLE_SUFFIXES, ".toml", ".h5"))
    raise InputError(
        f"{path} is not a kind of file that bltomo reads. Those are: {', '.join(known)}."
    )
