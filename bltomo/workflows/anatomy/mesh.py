"""Mesh an anatomy, and write it as VTU."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bltomo.errors import InputError
from bltomo.formats.anatomy.vtu import is_from_mesh_command, write_meshed
from bltomo.formats.ledger import Ledger, require_readable
from bltomo.outputs import PathLike, prepare_folder, writing_to
from bltomo.settings.subject_table import Anatomy, SubjectTable
from bltomo.settings.toml_file import Section, check_settings, parse_toml
from bltomo.staging import staged_file
from bltomo.study.anatomy import build_body
from reconstruction import Mesh

_OTHER_KEYS = SubjectTable.model_fields.keys() - Anatomy.model_fields.keys()


@dataclass(frozen=True, eq=False)
class MeshFile:
    """The mesh that `mesh` wrote.

    Attributes
    ----------
    file
        The VTU file.
    mesh
        Its nodes, tetrahedra and tissue labels.
    warnings
        Warnings from reading and meshing the anatomy.
    """

    file: Path
    mesh: Mesh
    warnings: tuple[str, ...]


class _Subject(Section):
    subject: Anatomy


def mesh(
    anatomy: PathLike,
    out: PathLike,
    *,
    size_mm: float | None = None,
    crop_mm: tuple[Sequence[float], Sequence[float]] | None = None,
    voxel_mm: float | Sequence[float] | None = None,
    unit: str | None = None,
    air: int | None = None,
) -> MeshFile:
    """Make a tetrahedral mesh of an anatomy, and write it as a VTU file.

    If `anatomy` is a study, any option given here replaces the same key of its `[subject]` table.

    Parameters
    ----------
    anatomy
        A label volume, a closed surface, another program's tetrahedral mesh, or a study file. An
        existing mesh is only converted, so it takes neither `size_mm` nor `crop_mm`.
    out
        The mesh to write, whose name must end in `.vtu`. An existing file is replaced only if this
        function wrote it.
    size_mm
        The approximate length of an element's edge, in mm. By default it is chosen to give about
        8,000 nodes, and is at most 1.5 mm.
    crop_mm
        Two opposite corners of a box, as `((x0, y0, z0), (x1, y1, z1))`. They are in mm, in the
        coordinates of the mesh that is written, after any `voxel_mm` or `unit` is applied. Only the
        largest piece of the body inside the box is meshed. The light model treats a cut face as
        skin, so crop at least 10 mm away from any source.
    voxel_mm
        The voxel size of a label volume in mm, in place of the size that its file states: one
        number, or three for the volume's first, second and third axes.
    unit
        The unit of length in a surface or mesh file: `"mm"` (the default), `"cm"`, `"m"` or `"um"`.
    air
        The label of the air in a label volume. By default it is 0, unless another label clearly
        surrounds the body.

    Returns
    -------
    MeshFile
        It has the `file` that was written, the `mesh` as a `reconstruction.Mesh`, and a tuple of
        `warnings`.

    Raises
    ------
    InputError
        If the anatomy cannot be read or meshed, an option does not apply to its kind, or `out` may
        not be replaced.
    """
    source, path, ledger = Path(anatomy), Path(out), Ledger()
    crop = crop_mm and {"from_mm": crop_mm[0], "to_mm": crop_mm[1]}
    options = {"size_mm": size_mm, "crop": crop, "voxel_mm": voxel_mm, "unit": unit, "air": air}
    options = {name: value for name, value in options.items() if value is not None}
    if source.suffix.casefold() == ".toml":
        typed = parse_toml(ledger.text(source), source).get("subject")
        if not isinstance(typed, dict):
            raise InputError(f"{source} has no [subject] table. Give a study, or an anatomy.")
        # The rest of a study need not be written yet.
        kept = {key: typed[key] for key in typed if key not in _OTHER_KEYS}
        wanted = check_settings({"subject": kept | options}, source, _Subject).subject
        with suppress(InputError):  # if it is complete, its optics tell tissue from air
            wanted = _with_optics(typed | options, source)
    else:
        wanted = check_settings(options | {"anatomy": source.name}, "The options", Anatomy)

    if path.suffix.casefold() != ".vtu":
        raise InputError(
            f"{path} is not the name of a .vtu file, which is what a mesh is written as."
        )
    with writing_to(path):
        if path.exists() and not is_from_mesh_command(path):
            raise InputError(
                f"{path} exists and is not from bltomo mesh, so it is never overwritten. Choose "
                "another name."
            )
    prepare_folder(path.parent)
    body = build_body(wanted, source, ledger)
    if path.exists() and any(map(path.samefile, ledger.checksums)):
        raise InputError(f"{path} is the anatomy itself. Choose another name.")
    with staged_file(path) as draft:
        write_meshed(draft, body.mesh)
    return MeshFile(path, body.mesh, tuple(ledger.warnings))


def _with_optics(typed: dict[str, Any], source: Path) -> SubjectTable:
    subject = check_settings(typed, source, SubjectTable)
    if subject.optics:
        require_readable(source.parent / subject.optics)
    return subject
