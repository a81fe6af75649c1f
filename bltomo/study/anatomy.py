"""The subject's mesh, from whatever kind of anatomy the study gives."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

from bltomo.errors import InputError, blame
from bltomo.formats.anatomy import is_one_file, read_anatomy
from bltomo.formats.anatomy.cells import Cells
from bltomo.formats.ledger import Ledger
from bltomo.formats.volumes import is_volume
from bltomo.formats.volumes.air import AirClues
from bltomo.formats.volumes.stored import MM_PER_UNIT, StoredVolume
from bltomo.settings.subject_table import Anatomy, Inclusion, TypedPhantom
from bltomo.study.atlases import read_atlas, segment_file
from bltomo.study.tissues import air_clues, typed_names
from reconstruction.anatomy.meshing import mesh_body, with_inclusions
from reconstruction.anatomy.voxel_meshing import Meshed, mesh_surface, mesh_voxels, usual_size_mm
from reconstruction.geometry.mesh import Mesh, size_warnings
from reconstruction.geometry.shapes import Solid
from reconstruction.geometry.topology import connectivity_warnings
from reconstruction.types import Caution, ReconstructionError


@dataclass(frozen=True, eq=False)
class MeshedAnatomy:
    """A subject's mesh, with what else was learnt from its anatomy file.

    `grid_header` is the NIfTI header of a label volume's grid. `names` maps labels to tissue names,
    if those come from somewhere other than the study. `measured` are the tissues that a CT showed.
    """

    mesh: Mesh
    grid_header: bytes | None = None
    names: Mapping[int, str] = field(default_factory=dict)
    warnings: tuple[Caution, ...] = ()
    measured: tuple[str, ...] = ()


_OPTIONS = set(Anatomy.model_fields) - {"anatomy", "ct", "atlas", "tissues"}
_BODY_CACHE: dict[Hashable, MeshedAnatomy] = {}


def build_body(
    wanted: Anatomy, source: Path, ledger: Ledger, size_mm: float | None = None
) -> MeshedAnatomy:
    """Mesh the anatomy. Paths are relative to the file `source`, and `size_mm` overrides `wanted`.

    The last body is cached, so the same files give the same `Mesh`, with all its cached results.
    """
    surfaces = [each.surface for each in wanted.inclusions]
    names = [wanted.anatomy, wanted.ct, wanted.atlas_file, *surfaces]
    paths = [source.parent / name for name in names if name]
    for path in filter(is_one_file, paths):
        ledger.enter(path, None if is_volume(path) else "bytes in a mesh or surface")
    options = wanted.model_dump_json(include=_OPTIONS)
    is_labelled = wanted.atlas_file or (wanted.anatomy and is_volume(paths[0]))
    air = air_clues(wanted, source, ledger) if is_labelled else AirClues()
    contents = ((path.name, ledger.checksums.get(path.as_posix())) for path in paths)
    key = options, size_mm, wanted.is_fitted, bool(wanted.ct), str(air), *contents
    if (body := _BODY_CACHE.get(key)) is None:
        own = Ledger(ledger.checksums)  # its warnings are kept with the body
        body = _body_without_inclusions(wanted, source, own, size_mm or wanted.size_mm, air)
        mesh = _with_inclusions(body.mesh, wanted, source, own)
        body = replace(body, mesh=mesh, warnings=tuple(own.warnings))
        _BODY_CACHE.clear()
        if all(map(is_one_file, paths)):
            _BODY_CACHE[key] = body
    ledger.warnings += body.warnings
    return body


def _body_without_inclusions(
    wanted: Anatomy, source: Path, ledger: Ledger, size_mm: float | None, air: AirClues
) -> MeshedAnatomy:
    if wanted.phantom:
        with blame(f"{source}, [subject.phantom]"):
            return MeshedAnatomy(_phantom(wanted.phantom, size_mm))
    if wanted.ct or wanted.atlas:
        return _by_atlas(wanted, source, ledger, size_mm)
    path = source.parent / (wanted.anatomy or "")
    found = read_anatomy(path, ledger, wanted.voxel_mm, air)
    if wanted.air is not None and not isinstance(found, StoredVolume):
        raise InputError(f"{path} is not a label volume, so it has no label for air. Remove air.")
    crop = wanted.crop.shape() if wanted.crop else None
    with blame(path):
        if isinstance(found, StoredVolume):
            if wanted.unit != "mm":
                raise InputError(f"{path} is a volume, which takes voxel_mm and no unit.")
            meshed = mesh_voxels(found.volume, size_mm, crop)
        elif found.is_solid:
            meshed = _as_given(found, wanted)
        else:
            meshed = mesh_surface(found.surface(MM_PER_UNIT[wanted.unit]), size_mm, crop)
    ledger.warnings += meshed.warnings
    ledger.warnings += size_warnings(meshed.mesh.nodes_mm)
    if isinstance(found, StoredVolume):
        return MeshedAnatomy(meshed.mesh, found.header, {} if wanted.tissues else found.names)
    return MeshedAnatomy(meshed.mesh)


def _by_atlas(
    wanted: Anatomy, source: Path, ledger: Ledger, size_mm: float | None
) -> MeshedAnatomy:
    """The body of a segmented CT or, without a CT, of the upright atlas before it is fitted."""
    file = source.parent / wanted.atlas_file if wanted.atlas_file else None
    names = typed_names(wanted, source, ledger)
    atlas = read_atlas(file, names, ledger, None if wanted.ct else wanted.voxel_mm, wanted.air)
    if not wanted.ct:
        with blame(file or source):
            return MeshedAnatomy(atlas.mesh(size_mm), None, atlas.names)
    stored, found = segment_file(path := source.parent / wanted.ct, atlas, ledger, wanted.voxel_mm)
    with blame(path):
        meshed = mesh_voxels(found.volume, size_mm, wanted.crop.shape() if wanted.crop else None)
    ledger.warnings += meshed.warnings
    return MeshedAnatomy(
        meshed.mesh, stored.header, {**atlas.names, **found.names}, measured=found.measured
    )


def _phantom(phantom: TypedPhantom, size_mm: float | None) -> Mesh:
    body = phantom.body()
    if not body.volume_mm3:
        raise ReconstructionError(
            "The phantom's box is flat. Its from_mm and to_mm must differ on each axis."
        )
    return mesh_body(body, size_mm or usual_size_mm(body.volume_mm3))


def _as_given(cells: Cells, wanted: Anatomy) -> Meshed:
    if wanted.size_mm or wanted.crop:
        raise InputError(
            f"{cells.path} is a mesh already, and is used as it is. A size and a crop are for "
            "label volumes and surfaces."
        )
    unlabelled = Caution(
        "mesh", f"{cells.path.name} has no tissue labels, so all of it has label 1."
    )
    mesh = cells.mesh(MM_PER_UNIT[wanted.unit])
    warnings = tuple(connectivity_warnings(mesh))
    return Meshed(mesh, (unlabelled, *warnings) if cells.labels is None else warnings)


def _with_inclusions(mesh: Mesh, wanted: Anatomy, source: Path, ledger: Ledger) -> Mesh:
    for number, each in enumerate(wanted.inclusions, start=1):
        with blame(place := f"{source}, inclusion {number}"):
            solid = _solid(each, source, MM_PER_UNIT[wanted.unit], ledger)
            if not solid.contains(mesh.centres_mm).any():
                raise InputError(
                    f"{place} holds no tetrahedron of the body, which spans {mesh.extent}. Move it "
                    "inside, or choose a smaller size_mm."
                )
            mesh = with_inclusions(mesh, [(each.label, solid)])
    return mesh


def _solid(inclusion: Inclusion, source: Path, mm_per_unit: float, ledger: Ledger) -> Solid:
    if inclusion.surface is None:
        return inclusion.shape()
    found = read_anatomy(path := source.parent / inclusion.surface, ledger)
    if isinstance(found, StoredVolume) or found.is_solid:
        raise InputError(f"{path} is not a surface. Give an inclusion as STL, PLY or OBJ.")
    return found.surface(mm_per_unit)
