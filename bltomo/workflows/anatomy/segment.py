"""Label a raw CT, and write the labels so that 3D Slicer can correct them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from bltomo.errors import InputError
from bltomo.formats.label_tables import parse_tissue_names
from bltomo.formats.ledger import Ledger
from bltomo.formats.volumes.nifti import write_labels
from bltomo.formats.volumes.slicer import (
    SEGMENTATION_SUFFIX,
    write_colour_table,
    write_segmentation,
)
from bltomo.formats.written_tables import write_csv
from bltomo.outputs import PathLike, require_new
from bltomo.settings.subject_table import Anatomy
from bltomo.settings.toml_file import check_settings
from bltomo.staging import staged_file
from bltomo.study.atlases import read_atlas, segment_file
from reconstruction.optics.tissue_library import library_name

_SUFFIXES = (".nii.gz", ".nii", SEGMENTATION_SUFFIX)


@dataclass(frozen=True)
class Segmented:
    """The files that `segment` wrote, and the tissues that it found.

    Attributes
    ----------
    file
        The label volume.
    names_file
        The CSV table of the labels' names.
    picture
        A PNG picture of slices through the CT, with and without the labels.
    names
        Each label's tissue name.
    volumes_mm3
        Each label's volume.
    warnings
        Warnings from reading and segmenting the CT.
    animals
        How many animals the CT holds. One of them was labelled.
    """

    file: Path
    names_file: Path
    picture: Path
    names: Mapping[int, str]
    volumes_mm3: Mapping[int, float]
    warnings: tuple[str, ...]
    animals: int = 1


def segment(
    ct: PathLike,
    out: PathLike,
    *,
    atlas: PathLike | None = None,
    tissues: PathLike | None = None,
    voxel_mm: float | Sequence[float] | None = None,
    animal: int | None = None,
) -> Segmented:
    """Find the body and the organs that a grey-level CT shows, and add the others from an atlas.

    Three more files with the same stem are written beside `out`: the labels' names (`.csv`), a
    colour table for 3D Slicer (`.ctbl`), and a picture of slices to check (`.png`).

    Parameters
    ----------
    ct
        A volume file, or a folder of DICOM or SkyScan slices. It need not be in Hounsfield units.
    out
        The label volume to write: a new `.nii.gz`, `.nii` or `.seg.nrrd` file. It has the CT's own
        grid.
    atlas
        A label volume of another animal, in place of the built-in mouse.
    tissues
        The table of the atlas's label names. By default it is a CSV file beside the atlas, with the
        atlas's own name or called `labels.csv` or `tissues.csv`.
    voxel_mm
        The CT's voxel size in mm, in place of the size that its file states: one number, or three
        for the volume's first, second and third axes.
    animal
        Which to label, if the CT holds several. They count from 1 along their row, in the order of
        the volume's indices. By default it is the largest, and a warning says where each lies.

    Returns
    -------
    Segmented
        It has the paths `file`, `names_file` and `picture`, the dictionaries `names` and
        `volumes_mm3` by label, and a tuple of `warnings`.

    Raises
    ------
    InputError
        If a file cannot be read, the CT shows no animal, or an output exists already.
    """
    from bltomo.report.segmentation import draw_segmentation, label_colours

    path, ledger = Path(out), Ledger()
    options = {"ct": str(ct), "atlas": atlas and str(atlas), "voxel_mm": voxel_mm}
    wanted = check_settings(options, "The options", Anatomy)
    if not path.name.casefold().endswith(_SUFFIXES):
        raise InputError(f"{path} must end in {', '.join(_SUFFIXES[:-1])} or {_SUFFIXES[-1]}.")
    names_file, colour_file, picture = (_beside(path, it) for it in (".csv", ".ctbl", ".png"))
    require_new(path, names_file, colour_file, picture)
    atlas_file = Path(wanted.atlas_file) if wanted.atlas_file else None
    names = _atlas_names(atlas_file, Path(tissues) if tissues else None, ledger)
    guide = read_atlas(atlas_file, names, ledger)
    if library_name(guide.names[guide.bulk]) == "skin":  # Digimouse's name for unassigned tissue
        guide = replace(guide, names={**guide.names, guide.bulk: "muscle"})
    stored, found = segment_file(Path(ct), guide, ledger, wanted.voxel_mm, animal)

    volume, colours = found.on(stored.grid), label_colours(found)
    with staged_file(path, is_new=True) as draft:
        if path.name.casefold().endswith(SEGMENTATION_SUFFIX):
            write_segmentation(draft, volume, found.names, colours)
        else:
            write_labels(draft, volume.grid, volume.labels)
        write_csv(draft.with_name(names_file.name), [("label", "name"), *found.names.items()])
        write_colour_table(draft.with_name(colour_file.name), found.names, colours)
        draw_segmentation(stored.values, stored.grid, found, draft.with_name(picture.name))
    volumes_mm3, warnings = found.volume.volumes_mm3, tuple(ledger.warnings)
    return Segmented(path, names_file, picture, found.names, volumes_mm3, warnings, found.animals)


def _beside(volume: Path, suffix: str) -> Path:
    """The path of `volume` with another suffix. A double suffix is replaced whole."""
    own = next((it for it in _SUFFIXES if volume.name.casefold().endswith(it)), volume.suffix)
    return volume.with_name(volume.name[: len(volume.name) - len(own)] + suffix)


def _atlas_names(atlas: Path | None, table: Path | None, ledger: Ledger) -> Mapping[int, str]:
    if atlas is None:
        if table:
            raise InputError(f"{table} names an atlas's labels, but no atlas is given.")
        return {}
    if table is None and not atlas.name.casefold().endswith(SEGMENTATION_SUFFIX):
        tables = (
            _beside(atlas, ".csv"),
            atlas.with_name("labels.csv"),
            atlas.with_name("tissues.csv"),
        )
        if table := next(filter(Path.is_file, tables), None):
            ledger.warn("atlas", f"The names of the atlas's labels were read from {table}.")
    return parse_tissue_names(ledger.table(table), table) if table else {}
