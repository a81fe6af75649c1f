"""The study as a form. Only the fields that were changed are written, so all else stays."""

import re
from collections.abc import Iterator, Mapping, MutableMapping, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass
from difflib import SequenceMatcher
from pathlib import Path
from typing import Any

import tomlkit
from pydantic import ValidationError

from bltomo.console import settings_files
from bltomo.console.folder import Folder
from bltomo.errors import InputError
from bltomo.formats.ledger import Ledger
from bltomo.inspection import Facts
from bltomo.settings.study_file import EVERY_BAND, ScanTable, StudyFile
from bltomo.settings.toml_file import parse_toml, reason_of
from bltomo.study import read_study
from reconstruction.optics.band_names import band_name

_ANATOMY, _EXPOSURE = "subject/anatomy", "scan/exposure_s/"
_COMMENTED = re.compile(r"""(?:[^#"']|"[^"]*"|'[^']*')*(#.*)""")
_KINDS_OF_ANATOMY = ("ct", "anatomy", "atlas")


@dataclass(frozen=True)
class FormField:
    """`key` is its place in the file, as `scan/darks`. `kind` says how it is typed and shown."""

    key: str
    label: str
    kind: str
    hint: str = ""
    default: object = ""


_FIELDS = {
    "The animal": (
        FormField(
            _ANATOMY, "Anatomy", "anatomy", "To use a CT or a mesh, copy it into the folder."
        ),
        FormField("subject/tissues", "Names of its labels", "table", "For a segmented anatomy."),
        FormField(
            "subject/optics",
            "Measured optics",
            "table",
            "By default, they are computed from the tissue names.",
        ),
        FormField(
            "pose/looks_at_mm",
            "Point on the stage's axis (mm)",
            "numbers",
            "x, y, z. It is not needed for a whole mouse.",
        ),
    ),
    "The emitted light": (
        FormField("emission/spectrum", "Spectrum", "spectrum", "In place of the bands' shares."),
        FormField("emission/bands", "Bands of that spectrum", "words", "Such as 575-625, 625-675."),
        FormField(
            "emission/photons_per_s_per_cell",
            "Photons/s from one cell",
            "number",
            "Give this to estimate the number of cells.",
        ),
    ),
    "The scan": (
        FormField("scan/plan", "Plan", "plan", "An adaptive scan chooses its own frames.", "fixed"),
        FormField(
            "scan/longest_min",
            "Most minutes in the box",
            "number",
            "An adaptive scan has 10, unless you give others.",
        ),
        FormField("scan/angles_deg", "Angles (degrees)", "numbers", default=ScanTable().angles_deg),
        FormField(
            "scan/darks", "Dark frames", "number", "For each exposure time.", ScanTable().darks
        ),
        FormField(
            "scan/repeats",
            "Repeats of the first frame",
            "number",
            "With 1 or more, the source's decay is corrected.",
            0,
        ),
        FormField(
            "scan/photograph_angles_deg",
            "Angles of the photographs (degrees)",
            "numbers",
            "Twelve give a mouse's true shape.",
        ),
        FormField("scan/photographs", "Photograph each view", "flag", default=False),
        FormField(
            "scan/photographs_first",
            "Take the photographs first",
            "flag",
            "The live estimate needs them to start.",
            False,
        ),
        FormField(
            "scan/load_after_darks",
            "Load the animal after the darks",
            "flag",
            "It shortens the anaesthesia.",
            False,
        ),
        FormField("scan/reuse_darks", "Use the day's darks again", "flag", default=False),
        FormField("scan/wait_for_plateau", "Wait for the light's plateau", "flag", default=False),
    ),
}


def form(path: Path, rig_bands: Sequence[str]) -> Facts:
    """The form's groups of fields, and a row for each band of the study or the rig."""
    text, stamp = settings_files.read_settings(path)
    typed = parse_toml(text, path)

    def filled(field: FormField) -> Facts:
        return asdict(field) | {"value": _shown(typed, field)}

    return {
        "stamp": stamp,
        "groups": [{"title": title, "fields": [*map(filled, it)]} for title, it in _FIELDS.items()],
        "bands": [
            {"band": band, "fields": [*map(filled, _of_band(band))]}
            for band in dict.fromkeys([*_bands(typed), *rig_bands])
        ],
    }


def save(folder: Folder, path: Path, stamp: str, changes: Mapping[str, str | bool]) -> Facts:
    """Apply `changes`. If the answer has `errors`, by field, nothing was saved."""
    text, _ = settings_files.read_settings(path)
    before = _bands(parse_toml(text, path))
    document, errors = tomlkit.parse(text.replace("\u00a0", " ")), {}
    for key, entry in changes.items():
        try:
            _write(document, _field(key), entry)
        except ValueError as error:
            errors[key] = str(error)
    text = _with_its_comments(text, document.as_string())
    typed = parse_toml(text, path)
    unexposed = {
        field.key: "Give this band an exposure in seconds, or auto."
        for field in (_of_band(band)[1] for band in _bands(typed))
        if not (_shown(typed, field) or _at(typed, "scan/bands"))
    }
    if errors := (unexposed or dict(_errors(typed, [*changes]))) | errors:
        return {"errors": errors}
    if _lacks_photographs(StudyFile.model_validate(typed)):
        cause = "The built-in mouse is fitted to photographs. Tick this, or give their angles."
        return {"errors": {"scan/photographs": cause}}
    settings_files.save(path, stamp, text)
    try:
        study = read_study(path, Ledger())
    except InputError as error:
        return {"problem": f"It was saved, but cannot be used yet. {folder.plain(error)}"}
    dropped = [f"Band {it} is no longer used." for it in before if it not in study.settings.bands]
    return {"warnings": [*map(folder.warning, [*dropped, *study.warnings])]}


def _lacks_photographs(study: StudyFile) -> bool:
    return study.subject.is_fitted and not (study.measurement or study.scan.has_photographs)


def _with_its_comments(before: str, after: str) -> str:
    """A line that was removed stays as a comment, if it had one."""
    old, new, lines = before.replace("\u00a0", " ").split("\n"), after.split("\n"), list[str]()
    for _, first, last, start, end in SequenceMatcher(None, old, new, False).get_opcodes():
        commented = filter(None, map(_COMMENTED.fullmatch, old[first:last]))
        lost = (it[0] for it in commented if not any(it[1] in line for line in new[start:end]))
        lines += (line if line.lstrip()[0] == "#" else f"# {line}" for line in lost)
        lines += new[start:end]
    return "\n".join(lines)


def _of_band(band: str) -> tuple[FormField, FormField]:
    return (
        FormField(f"spectrum/{band}", f"Share of the light in {band}", "number"),
        FormField(_EXPOSURE + band, f"Exposure of {band} (s)", "exposure"),
    )


def _field(key: str) -> FormField:
    fields = [*(it for group in _FIELDS.values() for it in group), *_of_band(key.split("/")[-1])]
    if (field := next((each for each in fields if each.key == key), None)) is None:
        raise InputError(f"The form has no field {key}.")
    return field


def _bands(typed: Mapping[str, Any]) -> list[str]:
    listed = _at(typed, "spectrum") or _at(typed, "emission/bands") or ()
    return [band_name(str(band)) for band in listed] if isinstance(listed, list | dict) else []


def _at(typed: Any, key: str) -> Any:
    for name in key.split("/"):
        typed = typed.get(_as_typed(typed, name)) if isinstance(typed, Mapping) else None
    return typed


def _as_typed(table: Mapping[str, Any], name: str) -> str:
    """The key for `name` as the file spells it, since a band can be written in several ways."""
    return next((key for key in table if band_name(key) == name), name)


def _shown(typed: Mapping[str, Any], field: FormField) -> str | bool:
    value = _at(typed, field.key)
    if field.kind == "anatomy":
        given = ((kind, _at(typed, f"subject/{kind}")) for kind in _KINDS_OF_ANATOMY)
        return next((f"{kind}:{name}" for kind, name in given if name), "")
    if field.kind == "exposure" and value is None and field.key.split("/")[-1] in _bands(typed):
        every = _at(typed, "scan/exposure_s") or ScanTable().exposure_s
        value = every.get(EVERY_BAND) if isinstance(every, dict) else every
    value = field.default if value is None else value
    if field.kind == "flag":
        return bool(value)
    if isinstance(value, dict):
        return "(as typed in the file)"
    values = value if isinstance(value, list | tuple) else [value]
    return ", ".join(f"{it:.12g}" if isinstance(it, float) else str(it) for it in values)


def _write(document: MutableMapping[str, Any], field: FormField, entry: str | bool) -> None:
    value = _parsed(field, entry)
    if field.kind == "anatomy":
        kind, _, value = str(entry).partition(":")
        for other in {*_KINDS_OF_ANATOMY, "phantom"} - {kind}:
            _put(document, f"subject/{other}", None)
        _put(document, f"subject/{kind}", value or None)
        return
    if field.kind == "exposure" and not isinstance(every := _at(document, "scan/exposure_s"), dict):
        table = tomlkit.inline_table()
        table[EVERY_BAND] = every or ScanTable().exposure_s[EVERY_BAND]
        _put(document, "scan/exposure_s", table)
    _put(document, field.key, value)
    if field.key.startswith("spectrum/") and value is None and not _at(document, "emission/bands"):
        _put(document, _EXPOSURE + field.key.removeprefix("spectrum/"), None)
    if document.get("spectrum") == {}:  # a measured spectrum has taken its place
        del document["spectrum"]


def _put(table: Any, key: str, value: object) -> None:
    """Set the value at a key such as `scan/darks`, or remove the key if `value` is `None`."""
    *tables, name = key.split("/")
    for each in tables:
        if value is None and not isinstance(table.get(each), Mapping):
            return
        table = table.setdefault(each, tomlkit.table())
    if value is None:
        table.pop(_as_typed(table, name), None)
    else:
        table[_as_typed(table, name)] = value


def _parsed(field: FormField, entry: str | bool) -> Any:
    if field.kind == "flag":
        return bool(entry)
    if not (text := str(entry).strip()):
        return None
    if field.kind == "numbers":
        numbers = _numbers(text.strip("[](), "))
        if field.key.endswith("angles_deg") and len({it % 360 for it in numbers}) < len(numbers):
            raise ValueError("One view is listed twice. List each angle once.")
        return numbers
    if field.kind == "words":
        return [word.strip() for word in re.split("[,;]", text) if word.strip()]
    if field.kind == "exposure" and text.casefold() == "auto":
        return "auto"
    return _number(text) if field.kind in ("number", "exposure") else text


def _numbers(text: str) -> list[int | float]:
    """Between semicolons, a comma marks decimals."""
    if ";" in text:
        return [*map(_number, re.split(r"[;\s]+", text.strip("; ")))]
    if re.search(r"\s", text) and (tight := re.search(r"\d+,\d+", text)):
        raise ValueError(
            f"{tight[0]} could be one number or two. Use a decimal point, or add a space."
        )
    return [*map(_number, re.split(r"[,\s]+", text))]


def _number(text: str) -> int | float:
    if re.fullmatch(r"[1-9]\d{0,2},\d{3}", text):
        raise ValueError("That comma could mark decimals or thousands. Write it without one.")
    for kind in int, float:
        with suppress(ValueError):
            return kind(text.replace(",", ".").replace("−", "-"))
    raise ValueError(f"{text!r} is not a number. Write it without a unit.")


def _errors(typed: Mapping[str, Any], changed: Sequence[str]) -> Iterator[tuple[str, str]]:
    """Each validation error with its field. One about several fields goes to a changed one."""
    try:
        StudyFile.model_validate(typed)
    except ValidationError as error:
        for problem in error.errors():
            place = "/".join(band_name(it) for it in problem["loc"] if isinstance(it, str))
            reason = reason_of(problem)
            near = [key for key in changed if key.startswith(place)]
            named = [key for key in near if key.split("/")[-1] in reason]
            if near:
                yield (named or near)[0], reason
            else:
                yield "", f"{place.replace('/', ' ')}: {reason}".lstrip(": ")
