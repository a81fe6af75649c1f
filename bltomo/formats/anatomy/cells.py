"""Nodes and elements as a file has them, before they are checked."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bltomo.errors import InputError, blame
from bltomo.formats.limits import require_within
from reconstruction.geometry.closed_surface import ClosedSurface
from reconstruction.geometry.mesh import Mesh, commonest
from reconstruction.types import Floats, Indices

_FLAT_SHARE = 1e-9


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
