"""VTU, as ParaView reads and writes it."""

import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import meshio

from bltomo.errors import InputError, decoding
from bltomo.formats.anatomy.cells import Cells, stated_space
from bltomo.formats.anatomy.meshio_cells import cells_of, read_with
from bltomo.formats.anatomy.vtu_arrays import Arrays
from bltomo.formats.ledger import Ledger
from bltomo.formats.limits import require_within
from reconstruction.geometry.mesh import Mesh
from reconstruction.types import Floats

_SIGNATURE = b"<!-- bltomo mesh -->\n"


def read_vtu(path: Path, ledger: Ledger) -> Cells:
    head, _, appended = path.read_bytes().partition(b"<AppendedData")
    items = 0
    for name, of in (b"Points", "nodes"), (b"Cells", "elements"):
        counts = re.findall(rb"NumberOf%b=.\s*(\d{1,18})" % name, head)
        require_within(path, count := sum(map(int, counts)), of)
        items += count
    if head.count(b"<Piece") > 1:  # meshio would keep only the last
        raise InputError(
            f"{path} is in several pieces. Merge them, as by Clean to Grid, and save it again."
        )
    if b"vtkLZ4" in head:
        raise InputError(f"{path} is compressed by LZ4. Save it with ZLib, or uncompressed.")
    with decoding(path, "VTU"):
        arrays = Arrays(path, head, appended, items)
        space, content = stated_space(b"SPACE=" + arrays.text_of(b"SPACE")), arrays.plain_file()
    cells = cells_of(path, "VTU", read_with(meshio.vtu.read, path, content, "VTU"))
    return replace(cells, space=space)


def write_mesh(path: Path, mesh: Mesh, at_nodes: Mapping[str, Floats] | None = None) -> None:
    meshio.Mesh(
        mesh.nodes_mm,
        [("tetra", mesh.tetrahedra)],
        point_data=dict(at_nodes or {}),
        cell_data={"label": [mesh.labels]},
    ).write(path, file_format="vtu", compression=None)


def write_meshed(path: Path, mesh: Mesh) -> None:
    """Write a mesh with a signature, by which `bltomo mesh` knows that it may replace the file."""
    write_mesh(path, mesh)
    with path.open("ab") as file:
        file.write(_SIGNATURE)


def is_from_mesh_command(path: Path) -> bool:
    return path.read_bytes().endswith(_SIGNATURE)
