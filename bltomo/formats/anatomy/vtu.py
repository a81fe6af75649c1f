"""Write tetrahedra as VTU, for ParaView and for studies."""

from collections.abc import Mapping
from pathlib import Path

import meshio

from reconstruction.mesh import Mesh
from reconstruction.types import Floats

_SIGNATURE = b"<!-- bltomo mesh -->\n"


def write_mesh(path: Path, mesh: Mesh, at_nodes: Mapping[str, Floats] | None = None) -> None:
    meshio.Mesh(
        mesh.nodes_mm,
        [("tetra", mesh.tetrahedra)],
        point_data=dict(at_nodes or {}),
        cell_data={"label": [mesh.labels]},
    ).write(path, file_format="vtu", compression=None)


def write_meshed(path: Path, mesh: Mesh) -> None:
    """Signed, so that a later run may replace it."""
    write_mesh(path, mesh)
    with path.open("ab") as file:
        file.write(_SIGNATURE)


def is_from_mesh_command(path: Path) -> bool:
    return path.read_bytes().endswith(_SIGNATURE)
