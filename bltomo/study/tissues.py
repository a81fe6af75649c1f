"""Each label's optics: from the study's table, or computed from the tissue's name."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from bltomo.errors import InputError, blame, suggestion
from bltomo.formats.ledger import Ledger
from bltomo.formats.optics_table import parse_tissue_names, parse_tissues
from bltomo.settings.study_file import StudyFile
from bltomo.settings.subject_table import EVERY_OTHER, Subject
from bltomo.study.light import Light
from reconstruction.band_parts import with_named_tissues
from reconstruction.optics import Optics
from reconstruction.tissue_library import TISSUES, library_name
from reconstruction.types import Indices

_ERROR_SHARE_TO_WARN = 0.1


def read_optics(
    settings: StudyFile, labels: Indices, light: Light, source: Path, ledger: Ledger
) -> Optics:
    """A label in the optics table keeps its coefficients, whatever it is called."""
    subject, bands = settings.subject, settings.used_bands
    table = source.parent / subject.optics if subject.optics else source
    tabled = parse_tissues(ledger.table(table), table) if subject.optics else {}
    optics = Optics(tabled, subject.refractive_index, subject.anisotropy)
    present = np.unique(labels).tolist()
    wanting = [label for label in present if label not in tabled] if subject.tissues else []
    with blame(table):
        optics.require(np.setdiff1d(present, wanting).astype(int), bands)
    if not wanting:
        return optics

    names = _names(subject, wanting, source, ledger)
    like = _library_names(subject, names, source, ledger)
    if unknown := [band for band in bands if band not in light.passbands]:
        raise InputError(
            f"{source}: band {', '.join(unknown)} has no wavelengths from which to compute optics. "
            "Name it like 600-650, or give its filter's transmission."
        )
    optics = replace(optics, tissues={label: tabled[label] for label in present if label in tabled})
    named = {label: (names[label], TISSUES[like[label]]) for label in wanting}
    with blame(source):
        optics, errors = with_named_tissues(optics, named, {b: light.passbands[b] for b in bands})
    ledger.warnings += [
        f"Band {band} is too wide to model well: its light may be {error:.0%} off."
        for band, error in errors.items()
        if error > _ERROR_SHARE_TO_WARN
    ]
    return optics


def _names(subject: Subject, labels: list[int], source: Path, ledger: Ledger) -> dict[int, str]:
    given, place = subject.tissues or {}, f"{source}, [subject.tissues]"
    if isinstance(given, str):
        place = str(path := source.parent / given)
        given = parse_tissue_names(ledger.table(path), path)
    if unnamed := [label for label in labels if not given.get(label)]:
        raise InputError(
            f"{place} does not name label {', '.join(map(str, unnamed))}, which the anatomy has. "
            "Give each label a tissue's name, or rows in an optics table."
        )
    known = {name.casefold() for name in given.values()}
    for name in subject.stand_ins.keys() - known - {EVERY_OTHER}:
        raise InputError(
            f"{source}, [subject.stand_ins]: no label is called {name}. "
            f"{suggestion(name, sorted(known))}"
        )
    return {label: given[label] for label in labels}


def _library_names(
    subject: Subject, names: Mapping[int, str], source: Path, ledger: Ledger
) -> dict[int, str]:
    like, standing_in, unknown = {}, dict[str, dict[str, None]](), dict[str, None]()
    for label, name in names.items():
        own = library_name(name)
        chosen = subject.stand_ins.get(name.casefold(), own or subject.stand_ins.get(EVERY_OTHER))
        if chosen is None:
            unknown[name] = None
            continue
        like[label] = chosen
        if chosen != own:
            standing_in.setdefault(chosen, {})[name] = None
    if unknown:
        raise InputError(
            f"{source}: no optics are known for {', '.join(unknown)}, only for "
            f"{', '.join(TISSUES)}. "
            f'Under [subject.stand_ins] write "{next(iter(unknown))}" = "muscle" or the like, or '
            f'"{EVERY_OTHER}" = "muscle" for them all. Or give them rows in an optics table.'
        )
    ledger.warnings += [
        f"The optics of {chosen} stand in for those of {', '.join(others)}."
        for chosen, others in standing_in.items()
    ]
    return like
