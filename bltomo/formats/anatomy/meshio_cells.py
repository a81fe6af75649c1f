"""From what meshio reads to our cells and their labels."""

import io
import re
from collections.abc import Callable
from contextlib import redirect_stderr
from pathlib import Path
from tempfile import TemporaryDirectory

import meshio
import numpy as np

from bltomo.errors import InputError, decoding
from bltomo.formats.anatomy.cells import Cells

# In order of preference, and without case or punctuation.
_LABEL_NAMES = (
    *("label", "labels", "tissue", "region", "regions", "material", "materialid", "materialids"),
    *("gmshphysical", "gmshgeometrical", "tetgenref", "meditref", "cellentityids"),
)
_CORNERS = {"tetra": 4, "tetra10": 4, "triangle": 3, "triangle6": 3}


def read_with(
    reader: Callable[[str], meshio.Mesh], path: Path, content: bytes, kind: str
) -> meshio.Mesh:
    """Parse `content`, which came from `path`. meshio needs a file, and prints its warnings."""
    with TemporaryDirectory() as folder, decoding(path, kind), redirect_stderr(io.StringIO()):
        (copy := Path(folder, "mesh")).write_bytes(content)
        return reader(str(copy))


def cells_of(path: Path, kind: str, stored: meshio.Mesh) -> Cells:
    """The cells of the highest dimension. Others are faces and edges of those."""
    dimension = max((block.dim for block in stored.cells), default=0)
    kept = [i for i, block in enumerate(stored.cells) if block.dim == dimension]
    types = {stored.cells[i].type for i in kept}
    if not types or types - set(_CORNERS):
        raise InputError(
            f"{path} {'is a 2-D mesh: it ' * (dimension == 2)}holds "
            f"{', '.join(sorted(types)) or 'no'} cells. Mesh the body in tetrahedra only."
        )
    blocks = [stored.cells[i].data[:, : _CORNERS[stored.cells[i].type]] for i in kept]
    nodes, corners = stored.points, np.vstack(blocks).astype(np.int64)
    if dimension == 2:
        return Cells(path, kind, nodes, corners)

    at_cells = {
        name: np.concatenate([np.ravel(values[i]) for i in kept])
        for name, values in stored.cell_data.items()
        if len(values) == len(stored.cells)
    }
    # The node data of TetGen and Gmsh are not tissue labels.
    at_nodes = stored.point_data if kind == "VTU" else {}
    for wanted in _LABEL_NAMES:
        for arrays in at_cells, at_nodes:
            for name, labels in arrays.items():
                # Without physical groups Gmsh writes zeros, and its volumes are the tissues.
                is_blank = name == "gmsh:physical" and not labels.any()
                if re.sub(r"[\W_]", "", name.casefold()) == wanted and not is_blank:
                    return Cells(path, kind, nodes, corners, np.ravel(labels), arrays is at_nodes)
    if names := [*at_cells, *at_nodes]:
        raise InputError(
            f'{path} has no cell data "label" (it has: {", ".join(names)}). Give that name to the '
            "tissue labels."
        )
    return Cells(path, kind, nodes, corners)
