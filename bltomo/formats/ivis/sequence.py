"""The clicks of one visit: one for each band, and any repeats that show the source's change."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bltomo.errors import InputError
from bltomo.formats.ivis.click import (
    Click,
    filter_of,
    has_a_named_filter,
    is_fluorescence,
    read_click,
    require_headers,
)
from bltomo.formats.ivis.header import LIGHT, Header, read_header
from bltomo.formats.ivis.photograph import read_photograph
from bltomo.formats.ledger import Ledger
from processing.ivis import Filter
from reconstruction.optics.band_names import OPEN, edges_nm

_SAME_BAND_NM = 3.0
_LONGEST_VISIT_S = 3600.0


@dataclass(frozen=True, eq=False)
class Clicks:
    """`by_band` has each band's first click. `repeats` are two or more of one filter, or none."""

    by_band: Mapping[str, Click]
    repeats: Sequence[Click]

    @property
    def first(self) -> Click:
        return min(self.by_band.values(), key=lambda click: click.recorded_s)


def bands_in(folders: Sequence[Path]) -> tuple[str, ...]:
    """The band of each filter through which those folders hold light, shortest first."""
    paths = (path for folder in folders for path in require_headers(folder))
    headers = (read_header(path, Ledger()) for path in paths)
    lights = [each for each in headers if not is_fluorescence(each)]
    filters = {*map(filter_of, [it for it in lights if not has_a_named_filter(it)] or lights)}
    if not filters:
        raise InputError(f"{', '.join(map(str, folders))} holds only images of fluorescence.")
    # Widths are rounded, so that a band has the name that a user would give it.
    sizes_nm = sorted({(it.nominal_nm, 5 * round(it.width_nm / 5)) for it in filters if it})
    bands = [f"{centre - width / 2:g}-{centre + width / 2:g}" for centre, width in sizes_nm]
    return *bands, *[OPEN] * (None in filters)


def read_sequence(folders: Sequence[Path], bands: Sequence[str], ledger: Ledger) -> Clicks:
    by_filter: dict[Filter | None, list[Click]] = {}
    ledgers, others = dict[Click, Ledger](), list[str]()
    for path in (path for folder in folders for path in require_headers(folder)):
        if is_fluorescence(header := read_header(path, own := Ledger())):
            others.append(f"{path.parent.name} (fluorescence)")
        elif click := _click_unless_unwanted(header, bands, own):
            ledgers[click] = own
            by_filter.setdefault(click.filter, []).append(click)
        else:
            cause = "a filter with no wavelength" if has_a_named_filter(header) else "unreadable"
            others.append(f"{path.parent.name} ({cause})")
    for clicks in by_filter.values():
        clicks.sort(key=lambda click: click.recorded_s)

    by_band: dict[str, Click] = {}
    for band in bands:
        clicks = [
            click for passed, each in by_filter.items() if _is_of(passed, band) for click in each
        ]
        if strangers := [click for click in clicks[1:] if not _is_repeat(click, clicks[0])]:
            raise InputError(
                f"{clicks[0].folder} and {strangers[0].folder} are both of band {band}, and are "
                "not repeats of one scene within an hour. List the folders to use."
            )
        if clicks:
            by_band[band] = clicks[0]
    repeats = _longest_repeats(by_filter, list(by_band.values()))
    for click, own in ledgers.items():
        if click in (*by_band.values(), *repeats):
            ledger.absorb(own)
        else:
            others.append(f"{click.folder.name} ({click.filter_name})")
    if missing := [band for band in bands if band not in by_band]:
        others += [f"{click.folder.name} ({click.filter_name})" for click in repeats]
        raise InputError(
            f"{', '.join(map(str, folders))} has no click of band {', '.join(missing)}. Its others "
            f"are: {', '.join(others) or 'none'}. Name a band like 610-630 for the filter 620, "
            "and open for no filter."
        )
    if others:
        ledger.warn("ivis", f"These IVIS clicks were not used: {', '.join(others)}.")
    found = Clicks(by_band, repeats)
    if moved := [it.folder.name for it in by_band.values() if not _is_same_scene(it, found.first)]:
        ledger.warn(
            "views-disagree",
            f"The photograph of {', '.join(moved)} differs from that of {found.first.folder.name}. "
            "If the animal moved between the clicks, the result is wrong.",
        )
    ledger.warn(
        "ivis",
        "The IVIS's geometry, and how its scale depends on the wavelength, have not been checked "
        "against the vendor's. Calibrate with a known source before publishing absolute powers.",
    )
    return found


def _click_unless_unwanted(header: Header, bands: Sequence[str], ledger: Ledger) -> Click | None:
    """A click that cannot be read stops nothing, unless it may be of one of the `bands`."""
    try:
        return read_click(header, ledger)
    except InputError:
        if has_a_named_filter(header):
            return None
        if header[LIGHT].says("Emission filter", "open"):
            is_wanted = OPEN in bands
        else:
            nominal_nm, edges = header[LIGHT].positive("Emission filter"), map(edges_nm, bands)
            is_wanted = any(it and abs(np.mean(it) - nominal_nm) <= _SAME_BAND_NM for it in edges)
        if is_wanted:
            raise
        return None


def _longest_repeats(
    by_filter: Mapping[Filter | None, list[Click]], used: Sequence[Click]
) -> list[Click]:
    """The repeats that span the longest time. Their filter need not be one of the bands used."""
    runs = [
        [clicks[0], *(click for click in clicks[1:] if _is_repeat(click, clicks[0]))]
        for clicks in by_filter.values()
        if len(clicks) > 1 and used and (clicks[0] in used or _is_repeat(clicks[0], used[0]))
    ]
    longest = max(runs, key=lambda run: run[-1].recorded_s - run[0].recorded_s, default=[])
    return longest if len(longest) > 1 else []


def _is_repeat(click: Click, first: Click) -> bool:
    return 0 < abs(click.recorded_s - first.recorded_s) < _LONGEST_VISIT_S and _is_same_scene(
        click, first
    )


def _is_same_scene(click: Click, other: Click) -> bool:
    if click is other:
        return True
    ours, theirs = (read_photograph(each.header, Ledger()) for each in (click, other))
    return ours is None or theirs is None or ours.shows_the_same_as(theirs)


def _is_of(passed: Filter | None, band: str) -> bool:
    if passed is None or (edges := edges_nm(band)) is None:
        return passed is None and band == OPEN
    is_as_wide = edges[0] == edges[1] or abs(np.ptp(edges) - passed.width_nm) <= _SAME_BAND_NM
    return bool(is_as_wide and abs(np.mean(edges) - passed.nominal_nm) <= _SAME_BAND_NM)
