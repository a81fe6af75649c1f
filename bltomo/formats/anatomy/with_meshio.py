"""VTU, Gmsh and TetGen meshes. meshio trusts the counts in a file, so they are checked first."""

import io
import re
from contextlib import redirect_stderr
from pathlib import Path

import meshio
import numpy as np

from bltomo.errors import InputError, decoding
from bltomo.formats.anatomy.cells import Cells
from bltomo.formats.ledger import Ledger
from bltomo.formats.limits import require_within

# In order of preference, and without case or punctuation.
_LABEL_NAMES = (
    *("label", "labels", "tissue", "region", "regions", "material", "materialid", "materialids"),
    *("gmshphysical", "gmshgeometrical", "tetgenref", "meditref", "cellentityids"),
)
_CORNERS = {"tetra": 4, "tetra10": 4, "triangle": 3, "triangle6": 3}


def read_vtu(path: Path, ledger: Ledger) -> Cells:
    content = path.read_bytes()
    for name, of in (b"Points", "nodes"), (b"Cells", "elements"):
        counts = re.findall(rb"NumberOf%b=.\s*(\d{1,18})" % name, content)
        require_within(path, sum(map(int, counts)), of)
    # meshio.read would print, and end the process, on a bad file.
    with decoding(path, "VTU"), redirect_stderr(io.StringIO()):
        stored = meshio.vtu.read(str(path))
    return _cells(path, "VTU", stored)


def read_gmsh(path: Path, ledger: Ledger) -> Cells:
    content = path.read_bytes()
    if b"$EndElements" not in content:
        raise InputError(f"{path} is cut short, or is not a Gmsh mesh: it has no $EndElements.")
    for name, of in (b"Nodes", "nodes"), (b"Elements", "elements"):
        if counts := re.search(rb"\$%b\s+((?:\d{1,18}[ \t]*)+)\r?\n" % name, content):
            require_within(path, max(map(int, counts[1].split())), of)
    with decoding(path, "a Gmsh mesh"), redirect_stderr(io.StringIO()):
        stored = meshio.gmsh.read(str(path))
    return _cells(path, "Gmsh", stored)


def read_tetgen(path: Path, ledger: Ledger) -> Cells:
    for suffix, of in (".node", "nodes"), (".ele", "elements"):
        text = ledger.text(part := path.with_suffix(suffix), has_names=False)
        if not (header := re.match(r"\s*(?:#.*\n\s*)*(\d{1,18})[ \t]+(\d{1,3})[ \t]+\d.*\n", text)):
            raise InputError(f"{part} does not begin with TetGen's counts. It may be damaged.")
        require_within(part, int(header[1]), of)
        if (of, header[2]) == ("nodes", "2"):
            raise InputError(f"{path} is a 2-D mesh. Tomography needs a 3-D body.")
    with decoding(path, "a TetGen mesh"):
        stored = meshio.tetgen.read(path.with_suffix(".node"))
    return _cells(path, "TetGen", stored)


def _cells(path: Path, kind: str, stored: meshio.Mesh) -> Cells:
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
    # TetGen and Gmsh mark nodes for their own ends.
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
