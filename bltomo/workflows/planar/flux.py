"""Measure the flux of every animal in a set of IVIS images or sessions."""

import math
import os
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from importlib import import_module
from pathlib import Path

from bltomo.cohort import answers
from bltomo.cohort.control import control_among
from bltomo.cohort.group_tables import FIGURE_PATTERNS
from bltomo.cohort.listing import fates_in, listed_in
from bltomo.cohort.members import folder_names, require_one_place_each
from bltomo.cohort.outcome import Member
from bltomo.cohort.slots import LineUp, Manifold
from bltomo.errors import InputError, OutputError
from bltomo.fluxes import Fluxes, summaries
from bltomo.fluxes.drawn import BUILT_IN, read_regions
from bltomo.fluxes.identities import ListedImage, Reading, identified, mixed_folders
from bltomo.fluxes.measuring import measure
from bltomo.fluxes.sessions import measured_views
from bltomo.fluxes.study import Choices, FluxStudy, analysed
from bltomo.fluxes.tables import FILE_NAMES, recorded_text, write_tables
from bltomo.formats.ivis.click import is_fluorescence, read_click, require_headers
from bltomo.formats.ivis.header import read_header
from bltomo.formats.ivis.photograph import require_photograph
from bltomo.formats.ivis.rois import read_rois
from bltomo.formats.ledger import Ledger
from bltomo.formats.session_exposures import CalibratedSession, is_session
from bltomo.outputs import PathLike, PathList, refuse_existing, writing_to
from bltomo.pool import worker_pool
from bltomo.results.digest import write_digest
from bltomo.results.files import FLUXES, require_safe_to_write, result_files
from bltomo.results.merging import merged_warnings
from bltomo.results.replacing import rows_replaced
from bltomo.spool import Spool, temporary_spool
from bltomo.staging import claimed, staged
from bltomo.study.attachments import attached_visit
from reconstruction.types import Progress, no_progress

_Measured = tuple[list[ListedImage] | str, Ledger]
"""The images of one click or session, or else its error, with its warnings."""


def flux(
    folders: PathLike | PathList,
    out: PathLike,
    *,
    region: str = "whole",
    regions: PathLike | None = None,
    background: str | None = None,
    control: str | None = None,
    scale: tuple[float, float] | None = None,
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
        folders, a session, or a cohort table that lists them with the columns `file`, `animal`
        or `slot`, `subject`, `group` and `day`, and any of `view`, `reporter`, `exclude` and
        `fate`. Each view and band of a session counts as one image.
    out
        The folder for `flux.csv`, the workbook `results.xlsx`, the pictures and the report. Earlier
        fluxes in it are replaced.
    region
        The region that the curves and comparisons use: a built-in one, one in `regions`, or the
        label of the ROIs saved in Living Image without their numbers, such as `"ROI"`.
    regions
        A table of regions drawn on the body, as the console saves it.
    background
        A region, or a group of animals without a tumour, whose mean radiance is subtracted in the
        curves.
    control
        The group with which the others are compared. By default it is the one with a name such as
        vehicle or control, or else the first.
    scale
        The lowest and highest radiance of the figure of mice by day, in photons/s/cm²/sr.
    report
        Whether to write `report.html`, the figures and a picture of each image.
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
        has `spots`, `survival`, `warnings`, and the `directory`.

    Raises
    ------
    InputError
        If a table is wrong, or no image at all can be measured.
    """
    ledger, out, failures = Ledger(), Path(out), dict[str, str]()
    paths = [*map(Path, [folders] if isinstance(folders, str | os.PathLike) else folders)]
    listed = [it for path in paths for it in listed_in(path, ledger, are_ivis=True)]
    require_one_place_each(listed)
    drawn, groups = (
        read_regions(Path(regions), ledger) if regions else [],
        [it.visit.group for it in listed],
    )
    choices = Choices(region, background, control, drawn, groups, [*fates_in(paths)])
    if all(groups):  # so that a misspelt name is refused before the images are read
        control_among(groups, control, [])
    if scale and not 0 < scale[0] < scale[1] < math.inf:
        raise InputError("The colour scale needs a lowest radiance above zero, and a higher one.")
    clicks = _clicks(listed, failures)
    files = [path if is_session(path) else path.parent for path in clicks]
    names = folder_names(files, keep_suffix=not all(map(is_session, files))) if files else []
    known = {"", *BUILT_IN, *(it.region.casefold() for it in drawn)}
    needs_rois = not {region.casefold(), (background or "").casefold()} <= known
    with claimed(out), temporary_spool() as spool, worker_pool(len(clicks)) as pool:
        earlier = _earlier_files(out, ledger)
        measured = pool.results(
            partial(_measured, name, path, members, needs_rois, spool)
            for name, (path, members) in zip(names, clicks.items(), strict=True)
        )
        if report:
            pool.results([_load_drawing])  # for whichever process has nothing left to measure
        readings = _readings(names, measured, failures, ledger, progress)
        if not readings:
            raise InputError(
                "\n".join(dict.fromkeys(failures.values()))
                or "There is no bioluminescence image to measure."
            )
        times = (recorded_text(each.animal) for each in readings)
        ledger.warnings += rows_replaced(out / "flux.csv", "image", "recorded", times)
        with staged(out, result_files(out, earlier)) as draft, ExitStack() as later:
            study = analysed(readings, choices, draft, failures, ledger.warnings)
            if report:
                from bltomo.report.study_pages import writing_fluxes

                later.enter_context(writing_fluxes(study, scale, pool, progress))
            write_tables(study.fluxes)
            _write_digest(study)
    return replace(study.fluxes, directory=out)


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
            place, others = (member.animal, member.slot), clicks.setdefault(header, [])
            if any(
                bool(it.slot) != bool(member.slot)
                for it in others
                if any(place) and (it.animal or it.slot)
            ):
                raise InputError(f"The rows of {folder} mix animal and slot. Use one of the two.")
            if place in [(each.animal, each.slot) for each in others]:
                which, hint = "", ", or give each row's position in a column named animal"
                if any(place):
                    which, hint = (
                        f"{'Slot' if member.slot else 'Animal'} {member.slot or member.animal} of ",
                        "",
                    )
                named = header if is_session(header) else header.parent
                raise InputError(f"{which}{named} is listed twice. List it once{hint}.")
            clicks[header].append(member)
    return clicks


def _earlier_files(out: Path, ledger: Ledger) -> list[str]:
    """The names of an earlier run's files. Any others that would be replaced are refused."""
    names = [*FILE_NAMES, *(it.name for pattern in FIGURE_PATTERNS for it in out.glob(pattern))]
    require_safe_to_write(out, FLUXES, ledger.checksums, names)
    table = out / "flux.csv"
    with writing_to(out):
        if table.is_file() and b"flux_sd_photons_per_s" in table.read_bytes():
            return [*names, *(it.name for it in out.glob("flux-*.png"))]
    refuse_existing(*(out / name for name in names))
    return []


def _load_drawing() -> None:
    import_module("bltomo.report.study_pages")


def _readings(
    names: Sequence[str],
    measured: Iterable[_Measured],
    failures: dict[str, str],
    ledger: Ledger,
    progress: Progress,
) -> list[Reading]:
    """Say who is who, once every image is measured. Slots are told from all of them together."""
    images, ledgers = list[ListedImage](), dict[str, Ledger]()
    progress("Measuring", 0, len(names))
    for name, (found, ledgers[name]) in zip(names, measured, strict=True):
        if isinstance(found, str):
            failures[name] = found
        else:
            images += found
        progress("Measuring", len(ledgers), len(names))
    failures |= {source: str(error) for source, error in mixed_folders(images)}
    line_ups = [each.line_up for each in images if each.line_up]
    manifold, readings = Manifold.of(line_ups, ledger) if line_ups else None, list[Reading]()
    for each in (it for it in images if it.source not in failures):
        try:
            readings += identified(each, manifold, ledgers[each.source])
            ledgers.setdefault(each.name, Ledger()).warnings.extend(each.measured.warnings)
        except InputError as error:
            failures[each.source] = str(error)
    kept = {name: own.warnings for name, own in ledgers.items() if name not in failures}
    ledger.warnings += merged_warnings(kept)
    return readings


def _measured(
    name: str, path: Path, members: Sequence[Member], needs_rois: bool, spool: Spool
) -> _Measured:
    ledger = Ledger()
    try:
        return [*_images(name, path, members, needs_rois, spool, ledger)], ledger
    except OutputError:
        raise
    except InputError as error:
        return str(error), ledger


def _images(
    name: str, path: Path, members: Sequence[Member], needs_rois: bool, spool: Spool, ledger: Ledger
) -> Iterator[ListedImage]:
    """The image of a click, or each view and band of a session."""
    if is_session(path):
        read = CalibratedSession.read(path, ledger)
        visit = attached_visit(read.session)
        members = [
            replace(it, visit=it.visit.over(visit), animal=it.animal or it.slot) for it in members
        ]
        for frame, measured in measured_views(read, spool):
            angle_deg = round(frame.angle_deg, 1) + 0.0
            image = re.sub(r"[^\w. -]", "_", f"{name} {frame.band} at {angle_deg:g}")
            yield ListedImage(image, name, measured, members, angle_deg=angle_deg)
    elif is_fluorescence(header := read_header(path, ledger)):
        ledger.warn("ivis", "A fluorescence image was left out.")
    else:
        click, photograph = read_click(header, ledger), require_photograph(header, ledger)
        rois = {label: mask for _, label, mask in read_rois(click, ledger)} if needs_rois else {}
        line_up = LineUp.of(photograph, members) if any(it.slot for it in members) else None
        yield ListedImage(name, name, measure(click, photograph, spool, rois), members, line_up)


def _write_digest(study: FluxStudy) -> None:
    fluxes = study.fluxes
    tables = [
        *answers.tables(fluxes.comparisons, fluxes.survival, fluxes.animals),
        ("Spots that appeared during the study", summaries.spots(fluxes, only_new=True)),
        ("Each animal's growth", summaries.growth(fluxes)),
        ("Each animal's flux, in millions of photons/s", summaries.animals(fluxes)),
    ]
    said = summaries.headline(fluxes), summaries.answer(fluxes)
    methods = summaries.methods(study)
    write_digest(fluxes.directory, *said, tables, fluxes.failures, fluxes.warnings, methods)
