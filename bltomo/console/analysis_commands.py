"""The commands that analyse what the folder holds, and that say who is who in it."""

from datetime import date
from typing import Annotated

import numpy as np
from pydantic import Field

from bltomo.cohort.listing import is_cohort_table, listed_in
from bltomo.console import new_studies, who
from bltomo.console.command_table import Number, State, command
from bltomo.console.mice import mice_in
from bltomo.console.settings_files import is_settings
from bltomo.errors import InputError
from bltomo.formats.ledger import Ledger
from bltomo.inspection import Facts

_Names = Annotated[list[str], Field(min_length=1)]
_Pair = tuple[Number, Number]


@command
def reconstruct(
    console: State,
    names: _Names,
    control: str = "",
    skip_damaged: bool = False,
    spectrum: str = "firefly",
    side: str = "back",
) -> None:
    """Sessions, studies, or a table that lists either or IVIS folders. Several are a cohort."""
    console.require_no_analysis()
    paths = [*map(console.folder.path, names)]
    files = [each.file for path in paths for each in listed_in(path, Ledger())]
    if any(file.is_dir() for file in files) and all(map(is_cohort_table, paths)):
        paths = [new_studies.of_listed_ivis(console.folder, it, spectrum, side) for it in paths]
        files = [each.file for path in paths for each in listed_in(path, Ledger())]
    if len(are_studies := {*map(is_settings, files)}) > 1:
        raise InputError("A cohort is either of sessions or of studies, and not of both.")
    function = "reconstruct" if True in are_studies else "replay"
    options = {"skip_damaged": skip_damaged} if function == "replay" else {}
    if len(paths) > 1 or is_cohort_table(paths[0]):
        console.analyse(
            function, paths, f"cohort-{date.today()}", "", control=control or None, **options
        )
    else:
        console.analyse(
            function, paths[0], f"{paths[0].stem.removesuffix('.toml')}-result", "", **options
        )


@command
def reconstruct_ivis(
    console: State,
    name: str,
    spectrum: str,
    side: str,
    animal: int | None = None,
    subject: str = "",
) -> None:
    console.require_no_analysis()
    images = console.folder.path(name)
    study = new_studies.of_ivis(console.folder, images, spectrum, side, animal, subject.strip())
    console.analyse("reconstruct", study, f"{study.stem}-result")


@command
def flux(
    console: State,
    names: _Names,
    region: str = "whole",
    background: str = "",
    control: str = "",
    scale: _Pair | None = None,
) -> None:
    drawn = console.folder.path(who.REGIONS_NAME)
    console.analyse(
        "flux",
        [*map(console.folder.path, names)],
        f"fluxes-{date.today()}",
        region=region,
        regions=drawn if drawn.exists() else None,
        background=background or None,
        control=control or None,
        scale=scale,
    )


@command
def export(console: State, name: str) -> None:
    path = console.folder.path(name)
    console.analyse("export", path, path.stem, ".ome.tif")


@command
def spectrum(console: State, name: str, cells: Number | None = None) -> None:
    path = console.folder.path(name)
    console.analyse("spectrum", path, f"{path.stem}-spectrum", ".csv", cells=cells)


@command
def segment(console: State, name: str, animal: int | None = None) -> None:
    path, which = console.folder.path(name), f"-animal-{animal}" if animal else ""
    stem = f"{path.name.partition('.')[0]}{which}-labels"
    console.analyse("segment", path, stem, ".nii.gz", animal=animal)


@command
def stop_analysis(console: State) -> None:
    if console.analysis:
        console.analysis.stop()


@command
def save_who(console: State, stamp: str, rows: list[who.WhoRow]) -> Facts:
    return who.save(console.folder, stamp, rows)


@command
def draw_region(console: State, name: str, region: str, corners_mm: tuple[_Pair, _Pair]) -> None:
    """The corners are right and down from the corner of the image called `name`."""
    mice = mice_in(console.folder.path(name))
    who.add_region(console.folder, mice.region(region.strip(), np.array(corners_mm)[:, ::-1]))


@command
def study_of_frames(
    console: State,
    name: str,
    anatomy: str,
    spectrum: str,
    distance_mm: Number,
    focal_length_px: Number,
    exposure_s: Number,
    slopes: dict[str, Number],
    looks_at_mm: tuple[Number, Number, Number] | None = None,
) -> Facts:
    tables: dict[str, dict[str, object]] = {
        "camera": {"distance_mm": distance_mm, "focal_length_px": focal_length_px},
        "calibration": {"exposure_s": exposure_s},
        "pose": {"looks_at_mm": [*looks_at_mm]} if looks_at_mm else {},
    }
    frames = console.folder.path(name)
    study = new_studies.of_frames(console.folder, frames, anatomy, spectrum, slopes, tables)
    return {"name": console.folder.name(study)}
