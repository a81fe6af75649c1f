"""List what the folder holds. A file that cannot be read is listed with the reason."""

import json
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

from acquisition import read_session
from acquisition.plans.plan import Kind
from acquisition.sessions.reader import opened
from bltomo.cohort.listing import listed_in, lists_files
from bltomo.console.folder import Folder
from bltomo.console.settings_files import is_settings
from bltomo.errors import InputError, blame, decoding
from bltomo.formats import calibration_file
from bltomo.formats.anatomy import ANATOMY_SUFFIXES
from bltomo.formats.frames_table import FRAMES_COLUMNS
from bltomo.formats.ivis.click import HEADER_NAME, find_headers, recorded_s
from bltomo.formats.ivis.header import read_header
from bltomo.formats.label_tables import LABEL_LIST_SUFFIXES, label_columns
from bltomo.formats.ledger import Ledger
from bltomo.formats.spectrum_tables import parse_power_spectrum
from bltomo.formats.table import has_columns, is_table, parse_table
from bltomo.formats.volumes.dicom import is_dicom
from bltomo.formats.volumes.skyscan import skyscan_logs
from bltomo.inspection import Facts
from bltomo.results.digest import DIGEST_NAME
from bltomo.results.rounding import with_error
from bltomo.study.attachments import attached_visit
from reconstruction.optics.band_names import band_name

_Entry = tuple[str, Facts]
_Value = TypeVar("_Value")
_KNOWN: dict[tuple[Path, object], tuple[tuple[int, int], object]] = {}
_LARGEST_LISTING_BYTES = 2**20
_OUTPUTS = {"result.json": "result", "sessions.csv": "cohort", "flux.csv": "fluxes"}


def contents(folder: Folder) -> dict[str, list[Facts]]:
    """The folder's files by kind, newest first. Each entry has its `name` within the folder."""
    found: dict[str, list[Facts]] = defaultdict(list)
    for place, files in folder.walk():
        for path, kind, facts in _entries(place, files):
            with suppress(OSError):  # it has just been removed
                entry = {"name": folder.name(path), "changed_s": path.stat().st_mtime} | facts
                if "problem" in entry:
                    entry["problem"] = folder.plain(entry["problem"])
                found[kind].append(entry)
    # A TIFF may be a volume, but not if a frames table lists it.
    frames = {file for table in found.get("frames", ()) for file in table.pop("files")}
    if frames:
        found["anatomies"] = [
            it for it in found["anatomies"] if folder.root / it["name"] not in frames
        ]
    return {kind: sorted(it, key=lambda entry: -entry["changed_s"]) for kind, it in found.items()}


def _entries(place: Path, files: list[Path]) -> Iterator[tuple[Path, str, Facts]]:
    names = {file.name.casefold() for file in files}
    if HEADER_NAME in names or "sequenceinfo.txt" in names:
        yield place, "ivis", {"recorded_s": _recorded_s(place)}
        files = [file for file in files if is_settings(file) or file.suffix in (".csv", ".xlsx")]
    if _holds_slices(place, files):
        yield place, "anatomies", {}
        return
    if kind := next((kind for name, kind in _OUTPUTS.items() if name in names), None):
        facts = _described(place / ("result.json" if kind == "result" else DIGEST_NAME))[1]
        facts = facts if kind == "result" or DIGEST_NAME in names else {}
        yield place, "results", {"kind": kind, "has_report": "report.html" in names} | facts
        files = [file for file in files if file.suffix in (".toml", ".h5")]
    for file in files:
        kind, facts = _described(file)
        if kind:
            yield file, kind, facts


def _holds_slices(place: Path, files: list[Path]) -> bool:
    """DICOM files often have no suffix, or a number for one. Only the last of those is opened."""
    suffixes = {file.suffix.casefold() for file in files}
    bare = [file for file in files if not file.suffix[1:].isalpha() and file.suffix != ".h5"]
    with suppress(InputError, OSError):
        is_dicom_series = ".dcm" in suffixes or any(map(is_dicom, bare[-1:]))
        return is_dicom_series or (".log" in suffixes and bool(skyscan_logs(place)))
    return False


def _described(path: Path) -> _Entry:
    try:
        return _remembered(path, _read)
    except (InputError, OSError) as error:  # not remembered, since a file may only be in use
        kind = "sessions" if path.suffix.casefold() == ".h5" else ""
        return "unusable" if is_table(path) or is_settings(path) else kind, {"problem": str(error)}


def _remembered(path: Path, read: Callable[[Path], _Value]) -> _Value:
    """Every file has its place. A cache with a limit never hits once a listing exceeds that."""
    status = path.stat()
    stamp, kept = (status.st_mtime_ns, status.st_size), _KNOWN.get((path, read))
    if kept is None or kept[0] != stamp:
        kept = _KNOWN[path, read] = stamp, read(path)
    return cast("_Value", kept[1])


def _read(path: Path) -> _Entry:
    name = path.name.casefold()
    if name == "result.json":
        return "", _result(path)
    if name == DIGEST_NAME:
        return "", _digest(path)
    if is_settings(path):
        return _settings(Ledger().text(path))
    if name.endswith(".h5"):
        return _recorded(path)
    if name.endswith(ANATOMY_SUFFIXES):
        return "anatomies", {}
    if is_table(path) or name.endswith(LABEL_LIST_SUFFIXES):
        return _table(path) if path.stat().st_size < _LARGEST_LISTING_BYTES else ("tables", {})
    return "", {}


def _table(path: Path) -> _Entry:
    content = Ledger().table(path)
    if has_columns(content, FRAMES_COLUMNS):
        rows = parse_table(content, path, FRAMES_COLUMNS).rows
        bands = (
            band_name(it.name("band_nm")) for it in rows if it.name("kind").casefold() == "light"
        )
        files = [it.path("file", path).resolve() for it in rows if not it.is_blank("file")]
        return "frames", {"bands": [*dict.fromkeys(bands)], "files": files}
    if lists_files(content):
        return "listings", {"of_ivis": any(it.file.is_dir() for it in listed_in(path, Ledger()))}
    if any(has_columns(content, [name, "day"]) for name in ("subject", "mouse", "animal", "group")):
        raise InputError("It seems to say who is who, but has no column named file or folder.")
    with suppress(InputError):
        if not label_columns(content):
            parse_power_spectrum(content, path, [])
            return "tables", {"is_spectrum": True}
    return "tables", {}


def _recorded_s(place: Path) -> float | None:
    """When the first click in an IVIS folder was taken."""
    with suppress(InputError, IndexError, OSError):
        return _remembered(find_headers(place)[0], _click_time_s)
    return None


def _click_time_s(header: Path) -> float:
    return recorded_s(read_header(header, Ledger()))


def _digest(path: Path) -> Facts:
    with decoding(path, "a result's summary"):
        stored = json.loads(Ledger().text(path))
        return {"warnings": len(stored["warnings"]), "failures": len(stored["failures"])}


def _settings(text: str) -> _Entry:
    """Tell a rig from a study by table names alone, so that an invalid file can still be edited."""
    tables = {
        line.strip().lstrip("[").split("]")[0].split(".")[0].strip() for line in text.split("\n")
    }
    if "wheel" in tables or "stage" in tables:
        return "rigs", {}
    return "studies" * ("subject" in tables), {"has_measurement": "measurement" in tables}


def _recorded(path: Path) -> _Entry:
    with blame(path):
        with opened(path) as file:
            is_calibration = calibration_file.is_calibration(file)
        if is_calibration:
            made = calibration_file.read_calibration(path, Ledger()).provenance
            return "calibrations", {"recorded_s": made and made.recorded_s}
        session = read_session(path)
    if not session.plan.has_subject:
        return "", {}  # a calibration's frames
    visit = attached_visit(session)
    return "sessions", {
        **{key: getattr(visit, key) for key in ("subject", "group", "day", "recorded_s")},
        "frames": len(session.plan.steps),
        "missing": len(session.missing_numbers()),
        "is_open": bool(session.plan.open_steps),
        "has_light": any(record.kind == Kind.LIGHT for record in session.records.values()),
    }


def _result(path: Path) -> Facts:
    with decoding(path, "a result"):
        stored: dict[str, Any] = json.loads(Ledger().text(path))
        sources = stored["sources"]
        added_nw = sum(each.get("power_sd_nw") or 0 for each in sources)
        sd_nw = stored.get("total_power_sd_nw") or added_nw
        total = f", {with_error(stored['total_power_nw'], sd_nw)} nW" if sources else ""
        return {key: stored.get(key) for key in ("subject", "group", "day")} | {
            "summary": f"{len(sources) or 'No'} source{'s' * (len(sources) > 1)}{total}",
            "warnings": len(stored["warnings"]),
        }
