"""Measure the flux of every animal in a set of IVIS images or sessions."""

import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from bltomo.cohort.groups import compare_groups
from bltomo.cohort.members import folder_names, listed_in
from bltomo.cohort.outcome import Member
from bltomo.errors import InputError
from bltomo.fluxes import AnimalFlux, Fluxes
from bltomo.fluxes.courses import series_of
from bltomo.fluxes.measuring import MeasuredImage, measure
from bltomo.fluxes.sessions import measured_views
from bltomo.fluxes.tables import FILE_NAMES, write_tables
from bltomo.formats.ivis.click import is_fluorescence, read_click, require_headers
from bltomo.formats.ivis.header import read_header
from bltomo.formats.ivis.photograph import require_photograph
from bltomo.formats.ledger import Ledger
from bltomo.formats.session_exposures import CalibratedSession, is_session
from bltomo.outputs import PathLike, PathList, prepare_folder, refuse_existing, writing_to
from bltomo.results.files import FLUXES, remove_result_files, require_safe_to_write
from bltomo.results.summaries import merged_warnings
from bltomo.study.attachments import attached_visit
from bltomo.visit import UNNAMED, Visit
from reconstruction.types import Caution, Progress, no_progress


def flux(
    folders: PathLike | PathList,
    out: PathLike,
    *,
    report: bool = True,
    progress: Progress = no_progress,
) -> Fluxes:
    """Find each animal in IVIS images, and measure the flux from each region of its body.

    This is planar imaging, without tomography. Flux is in photons/s, and is computed as Living
    Image computes total flux. An image that cannot be measured does not stop the others, and raises
    no error, so check the result's `failures`.

    Parameters
    ----------
    folders
        One path or a list. Each is the folder of an IVIS acquisition (a "click"), a folder of such
        folders, a session, or a cohort table that lists them with the columns `file`, `animal`,
        `subject`, `group` and `day`. Each view and band of a session counts as one image.
    out
        The folder for `flux.csv`, the workbook `results.xlsx`, the pictures and the report. Earlier
        fluxes in it are replaced.
    report
        Whether to write `report.html` and a picture of each image.
    progress
        Called as `progress(task, done, total)` with a task's name, its finished steps and its total
        number of steps.

    Returns
    -------
    Fluxes
        Each of its `animals` has an `image` name, an `animal` number from 1 at the left, and
        `regions`: a dictionary from `whole`, `head`, `chest`, `abdomen` and `hindquarters` to a
        flux with `photons_per_s`, `sd_photons_per_s`, `area_cm2` and `saturated_pixels`. `series`
        has each named subject's `days`, `values` and `growth`, and `comparison` compares the groups
        as a `Cohort` does. `failures` gives the error of each image that failed, by name. It also
        has `warnings`, and the `directory`.

    Raises
    ------
    InputError
        If a table is wrong, or no image at all can be measured.
    """
    ledger, out, failures = Ledger(), Path(out), dict[str, str]()
    paths = [folders] if isinstance(folders, str | os.PathLike) else folders
    listed = [it for path in paths for it in listed_in(Path(path), ledger, are_ivis=True)]
    clicks = _clicks(listed, failures)
    _clear(out, ledger)
    animals, warnings_by_image, pictures = (
        list[AnimalFlux](),
        dict[str, list[Caution]](),
        dict[str, bytes](),
    )
    files = [path if is_session(path) else path.parent for path in clicks]
    names = folder_names(files, keep_suffix=not all(map(is_session, files))) if files else []
    for done, (name, (path, members)) in enumerate(zip(names, clicks.items(), strict=True)):
        progress("Measuring", done, len(clicks))
        try:
            warnings_by_image[name] = (own := Ledger()).warnings
            images = [*_images(name, path, members, own)]
        except InputError as error:
            failures[name] = str(error)
            del warnings_by_image[name]
            continue
        for measured, found in images:
            animals += found
            warnings_by_image.setdefault(found[0].image, []).extend(measured.warnings())
            if report:
                from bltomo.report.flux import flux_picture

                pictures[found[0].image] = flux_picture(measured, found)
    progress("Measuring", len(clicks), len(clicks))
    if not animals:
        raise InputError(
            "\n".join(failures.values()) or "There is no bioluminescence image to measure."
        )

    warnings = [*ledger.warnings, *merged_warnings(warnings_by_image)]
    series = series_of(animals, warnings)
    comparison = compare_groups(series, warnings)
    fluxes = Fluxes(out, animals, series, comparison, failures, tuple(warnings))
    with writing_to(out):
        write_tables(fluxes)
        for name, picture in pictures.items():
            (out / f"flux-{name}.png").write_bytes(picture)
        if report:
            from bltomo.report.page import write_fluxes

            write_fluxes(fluxes)
    return fluxes


def _clicks(members: Sequence[Member], failures: dict[str, str]) -> dict[Path, list[Member]]:
    """The cohort's rows for each click, keyed by the path of its header, and for each session."""
    clicks: dict[Path, list[Member]] = {}
    for member in members:
        folder = member.measurement or member.file
        try:
            headers = [folder] if is_session(folder) else require_headers(folder)
        except InputError as error:
            failures[str(folder)] = str(error)
            continue
        for header in headers:
            if any(each.animal == member.animal for each in clicks.setdefault(header, [])):
                which = f"Animal {member.animal} of " * bool(member.animal)
                hint = (
                    ""
                    if member.animal
                    else ", or give each row's position in a column named animal"
                )
                named = header if is_session(header) else header.parent
                raise InputError(f"{which}{named} is listed twice. List it once{hint}.")
            clicks[header].append(member)
    return clicks


def _clear(out: Path, ledger: Ledger) -> None:
    """Remove the files of an earlier run, and refuse to replace any others."""
    prepare_folder(out)
    require_safe_to_write(out, FLUXES, ledger.checksums, FILE_NAMES)
    with writing_to(out):
        if (out / "flux.csv").is_file() and b"flux_sd_photons_per_s" in (
            out / "flux.csv"
        ).read_bytes():
            remove_result_files(out, [*FILE_NAMES, *(it.name for it in out.glob("flux-*.png"))])
    refuse_existing(*(out / name for name in FILE_NAMES))


def _images(
    name: str, path: Path, members: Sequence[Member], ledger: Ledger
) -> Iterator[tuple[MeasuredImage, list[AnimalFlux]]]:
    """The image of a click, or each view and band of a session, with its animals."""
    if is_session(path):
        read = CalibratedSession.read(path, ledger)
        members = [replace(it, visit=it.visit.over(attached_visit(read.session))) for it in members]
        for frame, measured in measured_views(read):
            angle_deg = round(frame.angle_deg, 1) + 0.0
            image = re.sub(r"[^\w. -]", "_", f"{name} {frame.band} at {angle_deg:g}")
            found = _identified(image, measured, members, ledger)
            yield measured, [replace(each, angle_deg=angle_deg) for each in found]
    elif is_fluorescence(header := read_header(path, ledger)):
        ledger.warn("ivis", "A fluorescence image was left out.")
    else:
        measured = measure(read_click(header, ledger), require_photograph(header, ledger))
        yield measured, [*_identified(name, measured, members, ledger)]


def _identified(
    image: str, measured: MeasuredImage, members: Sequence[Member], ledger: Ledger
) -> Iterator[AnimalFlux]:
    """Identify each animal of an image from the cohort's rows.

    A row without an animal's number applies to all of them, and a row with one overrides it.
    """
    click, count = measured.click, len(measured.fluxes)
    visits = {each.animal: each.visit for each in members}
    of_all = visits.pop(None, UNNAMED).over(Visit(recorded_s=click.recorded_s))
    found = f"{count} animal{'s were' if count > 1 else ' was'} found in {click.folder}"
    if of_all.subject and count > 1:
        raise InputError(
            f"{found}, but the table has one subject for it. Give each animal its own row, with "
            "its position from the left in a column named animal."
        )
    if (last := max(number or 0 for number in (0, *visits))) > count:
        raise InputError(
            f"{found}, but the table lists animal {last}. If one was missed, the others cannot be "
            "identified by their positions. Run bltomo flux on this folder alone, and look at "
            "its picture."
        )
    if visits and len(visits) < count:
        ledger.warn(
            "animals",
            f"{found}, and the table lists {len(visits)}. Check who is who.",
            kind="animals not listed",
            image=f"{image} ({count} found, {len(visits)} listed)",
        )
    filter_nm = click.filter.nominal_nm if click.filter else None
    for number, regions in enumerate(measured.fluxes, start=1):
        yield AnimalFlux(
            image, number, visits.get(number, UNNAMED).over(of_all), filter_nm, regions
        )
