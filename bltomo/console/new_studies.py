"""Write a study from the answers of a dialog."""

from collections.abc import Mapping
from dataclasses import astuple
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import tomlkit

from bltomo.cohort.listing import fates_in, listed_in
from bltomo.cohort.outcome import Remarks
from bltomo.console.folder import Folder
from bltomo.errors import InputError
from bltomo.formats.frames_table import read_frames
from bltomo.formats.ivis.click import (
    filter_of,
    has_a_named_filter,
    is_fluorescence,
    require_headers,
)
from bltomo.formats.ivis.header import read_header
from bltomo.formats.ledger import Ledger
from bltomo.formats.spectrum_tables import parse_power_spectrum
from bltomo.formats.written_tables import write_workbook
from bltomo.outputs import write_new
from bltomo.settings.study_file import StudyFile
from bltomo.settings.toml_file import check_settings
from bltomo.staging import staged_file
from bltomo.visit import Visit
from reconstruction.optics.band_names import OPEN
from reconstruction.optics.reporters import REPORTERS

_IVIS_HALF_WIDTH_NM = 10
_SIDES = {"dorsal": "back", "prone": "back", "ventral": "belly", "supine": "belly"}
_SIDES |= {it: it for it in ("back", "belly", "left", "right")}


def of_ivis(
    folder: Folder, images: Path, spectrum: str, side: str, animal: int | None, subject: str
) -> Path:
    """The built-in mouse, for one `animal` of the image or else for all of them."""
    typed = _ivis_tables(folder, images, spectrum, side)
    if animal:
        typed["ivis"] = {"animal": animal}
        typed["subject"] |= {"name": subject} if subject else {}
    return _write(folder, f"{images.name}-animal-{animal}" if animal else images.name, typed)


def of_listed_ivis(folder: Folder, table: Path, spectrum: str, side: str) -> Path:
    """Turn a who-is-who table into a cohort's, with a study for each side and set of filters.

    A row's view decides its side. `side` is for the rows that have none.
    """
    members, studies, rows = [*listed_in(table, Ledger(), are_ivis=True)], dict[str, Path](), []
    if len({each.remarks.reporter.casefold() for each in members}) > 1:
        raise InputError(
            f"{table} has several reporters, and each needs its own spectrum. Split it."
        )
    for each in members:
        words = each.remarks.view.casefold().split() or [side]
        if not (own := next((_SIDES[it] for it in words if it in _SIDES), None)):
            raise InputError(f"The view {each.remarks.view} is none of {', '.join(_SIDES)}.")
        if not each.file.is_relative_to(folder.root):
            raise InputError(f"{each.file} is not in the console's folder.")
        typed = _ivis_tables(folder, each.file, spectrum, own)
        if (key := f"{own} {typed['emission']['bands']}") not in studies:
            studies[key] = _write(folder, f"{table.stem}-{own}", typed)
        place = studies[key].name, folder.name(each.file), each.animal, each.slot
        rows.append([*place, *_who(each.visit), *astuple(each.remarks)])
    rows += [
        [*[None] * 4, *_who(it), *astuple(Remarks(fate=fate))] for it, fate in fates_in([table])
    ]
    head = "file measurement animal slot subject group day date view reporter exclude fate"
    with staged_file(path := folder.unused(f"{table.stem}-studies", ".xlsx")) as draft:
        write_workbook(draft, {"cohort": [head.split(), *rows]})
    return path


def _who(visit: Visit) -> list[object]:
    date = visit.recorded_s and datetime.fromtimestamp(visit.recorded_s, UTC).isoformat()
    return [visit.subject, visit.group, visit.day, date]


def of_frames(
    folder: Folder,
    frames: Path,
    anatomy: str,
    spectrum: str,
    slopes: Mapping[str, float],
    tables: Mapping[str, Mapping[str, object]],
) -> Path:
    """`anatomy` is such as `ct:mouse.nii`, and `tables` are further ones of the study."""
    kind, _, name = anatomy.partition(":")
    _require_spectrum(folder, spectrum)
    typed: dict[str, Any] = {
        "subject": {kind: name},
        "emission": {"spectrum": spectrum, "bands": [*slopes]},
        "measurement": {"images": folder.name(frames)},
        **{key: dict(each) for key, each in tables.items() if each},
    }
    if not (lights := read_frames(frames, Ledger()).lights):
        raise InputError(f"{frames} lists no frame of the kind light.")
    rows, columns = lights[0].read().shape
    typed["camera"]["principal_point_px"] = [(columns - 1) / 2, (rows - 1) / 2]
    typed["calibration"]["bands"] = {band: {"slope": slope} for band, slope in slopes.items()}
    return _write(folder, f"{frames.stem}-study", typed)


def _ivis_tables(folder: Folder, images: Path, spectrum: str, side: str) -> dict[str, Any]:
    """With a band for each filter, or else the open one."""
    _require_spectrum(folder, spectrum)
    headers = (read_header(path, Ledger()) for path in require_headers(images))
    filters = [
        filter_of(each)
        for each in headers
        if not (is_fluorescence(each) or has_a_named_filter(each))
    ]
    centres_nm = sorted({each.nominal_nm for each in filters if each})
    bands = [f"{nm - _IVIS_HALF_WIDTH_NM:g}-{nm + _IVIS_HALF_WIDTH_NM:g}" for nm in centres_nm]
    return {
        "subject": {"atlas": "mouse"},
        "emission": {"spectrum": spectrum, "bands": bands or [OPEN]},
        "measurement": {"ivis": folder.name(images)},
        "pose": {"side": side},
    }


def _require_spectrum(folder: Folder, spectrum: str) -> None:
    if spectrum not in REPORTERS:
        parse_power_spectrum(Ledger().table(table := folder.path(spectrum)), table, [])


def _write(folder: Folder, stem: str, typed: dict[str, Any]) -> Path:
    check_settings(typed, "The study", StudyFile)
    write_new(path := folder.unused(stem, ".toml"), tomlkit.dumps(typed).encode())
    return path
