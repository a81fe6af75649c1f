"""Tetrahedral meshes as VTU files."""

from collections.abc import Mapping
from pathlib import Path

import meshio
import numpy as np

from bltomo.errors import InputError, blame
from bltomo.formats.ledger import Ledger
from reconstruction.mesh import Mesh
from reconstruction.types import Floats

_LAST: dict[str, Mesh] = {}


def read_mesh(path: Path, ledger: Ledger) -> Mesh:
    """The same file gives the same `Mesh` as last time, and with it all that was worked out."""
    ledger.enter(path)
    if path.suffix.lower() != ".vtu":
        raise InputError(
            f'{path} is not a .vtu file. The anatomy must be tetrahedra with cell data "label".'
        )
    checksum = ledger.checksums[path.as_posix()]
    if (mesh := _LAST.get(checksum)) is None:
        _LAST.clear()
        mesh = _LAST[checksum] = _read_mesh(path)
    return mesh


def _read_mesh(path: Path) -> Mesh:
    try:
        # meshio.read would print, and end the process, on a bad file.
        stored = meshio.vtu.read(str(path))
    except Exception as error:  # a damaged file can fail anywhere in the parser
        raise InputError(f"{path} cannot be read as VTU; it may be damaged. {error}") from error

    solids = {block.type for block in stored.cells if block.dim == 3}
    if solids != {"tetra"}:
        kinds = ", ".join(sorted({block.type for block in stored.cells}))
        raise InputError(f"{path} holds {kinds} cells. Mesh the body in four-node tetrahedra only.")
    name = next((name for name in stored.cell_data if name.casefold() == "label"), None)
    if name is None:
        raise InputError(
            f'{path} has no cell data "label" (it has: {", ".join(stored.cell_data) or "none"}). '
            "Give each tetrahedron its tissue's label."
        )
    labels = np.ravel(stored.cell_data_dict[name]["tetra"])
    with blame(path):
        return Mesh.from_arrays(stored.points, stored.cells_dict["tetra"], labels)


def write_mesh(path: Path, mesh: Mesh, at_nodes: Mapping[str, Floats] | None = None) -> None:
    meshio.Mesh(
        mesh.nodes_mm,
        [("tetra", mesh.tetrahedra)],
        point_data=dict(at_nodes or {}),
        cell_data={"label": [mesh.labels]},
    ).write(path, file_format="vtu", compression=None)
