"""Nodes and elements as a file has them, or as meshio reads them, before they are checked."""

import io
import re
from collections.abc import Callable
from contextlib import redirect_stderr
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

import meshio
import numpy as np

from bltomo.errors import InputError, blame, decoding
from bltomo.formats.limits import require_within
from reconstruction.geometry.closed_surface import ClosedSurface
from reconstruction.geometry.mesh import Mesh, commonest
from reconstruction.types import Floats, Indices

_FLAT_SHARE = 1e-9
# In order of preference, and without case or punctuation.
_LABEL_NAMES = (
    *("label", "labels", "tissue", "region", "regions", "material", "materialid", "materialids"),
    *("gmshphysical", "gmshgeometrical", "tetgenref", "meditref", "cellentityids"),
)
_CORNERS = {"tetra": 4, "tetra10": 4, "triangle": 3, "triangle6": 3}


@dataclass(frozen=True, eq=False)
class Cells:
    """`nodes` (N, 3) in the file's own unit, and `corners`: (T, 4) of tetrahedra or (F, 3).

    `labels` are those of the elements, or of the nodes if `labelled_at_nodes`. `space` is the frame
    of reference that 3D Slicer notes in a model: LPS or RAS.
    """

    path: Path
    format: str
    nodes: Floats
    corners: Indices
    labels: np.ndarray | None = None
    labelled_at_nodes: bool = False
    space: str | None = None

    def __post_init__(self) -> None:
        nodes, corners = self.nodes, self.corners
        require_within(self.path, len(nodes), "nodes" if self.is_solid else "elements")
        require_within(self.path, len(corners), "elements")
        if nodes.ndim != 2 or not (len(nodes) and len(corners) and np.isfinite(nodes).all()):
            raise InputError(f"{self.path} lacks elements, or nodes with finite coordinates.")
        if corners.min() < 0 or corners.max() >= len(nodes):
            raise InputError(
                f"{self.path} is cut short or damaged: its elements name nodes that are not among "
                f"its {len(nodes)}."
            )
        extents = np.ptp(nodes, axis=0)
        if len(extents) < 3 or extents.min() <= _FLAT_SHARE * extents.max():
            raise InputError(
                f"{self.path} is a 2-D mesh: all its nodes lie in one plane. Tomography needs a "
                "3-D body, in tetrahedra or as a closed surface."
            )
        wanted = len(nodes if self.labelled_at_nodes else corners)
        if self.labels is not None and self.labels.shape != (wanted,):
            raise InputError(f"{self.path} has {self.labels.size} labels, and needs {wanted}.")

    @property
    def is_solid(self) -> bool:
        return self.corners.shape[1:] == (4,)

    def mesh(self, mm_per_unit: float) -> Mesh:
        """The mesh in mm. With labels at nodes, an element takes the commonest, or the lower."""
        labels = np.ones(len(self.corners), int) if self.labels is None else self.labels
        if self.labelled_at_nodes:
            labels = commonest(np.sort(labels[self.corners], axis=1))
        with blame(self.path):
            return Mesh.from_arrays(self.nodes.astype(float) * mm_per_unit, self.corners, labels)

    def surface(self, mm_per_unit: float) -> ClosedSurface:
        with blame(self.path):
            return ClosedSurface.from_corners(self.nodes[self.corners].astype(float) * mm_per_unit)


def stated_space(header: bytes) -> str | None:
    match = re.search(rb"(?i)\bSPACE ?[=:] ?(LPS|RAS)", header)
    return match[1].decode().upper() if match else None


def numbers(text: str, rows: int, columns: int, kind: type, what: str) -> np.ndarray:
    """(rows, columns) from the start of `text`. Raises `ValueError` if there are too few."""
    words = text.split(maxsplit=rows * columns)[: rows * columns]
    if len(words) < rows * columns:
        raise ValueError(f"it ends within its {what}")
    return np.array(words, dtype=kind).reshape(rows, columns)


def read_with(
    reader: Callable[[str], meshio.Mesh], path: Path, content: bytes, kind: str
) -> meshio.Mesh:
    """Parse `content`, which came from `path`. meshio needs a file, and prints its warnings."""
    with decoding(path, kind), TemporaryDirectory() as folder, redirect_stderr(io.StringIO()):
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
