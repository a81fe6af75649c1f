"""COMSOL's text meshes. Versions differ in their fields, so these are found by their comments."""

import re
from pathlib import Path

import numpy as np

from bltomo.errors import InputError, decoding
from bltomo.formats.anatomy.cells import Cells, numbers
from bltomo.formats.ledger import Ledger
from bltomo.formats.limits import require_within

_OTHER_SOLIDS = {"hex", "hex2", "prism", "prism2", "pyr", "pyr2"}


def read_comsol(path: Path, ledger: Ledger) -> Cells:
    """Read a COMSOL text mesh. Each domain's number becomes its label."""
    text = ledger.text(path, has_names=False)
    if len(re.findall(r"#\s*sdim", text)) > 1:
        raise InputError(f"{path} holds several meshes. Export one, formed as a union.")
    head, *typed = re.split(r"(?m)^\d+ (\w+)[ \t]*# type name", text)
    blocks = dict(zip(typed[::2], typed[1::2], strict=True))
    if others := _OTHER_SOLIDS & set(blocks):
        raise InputError(f"{path} holds {', '.join(others)} cells. Mesh it in tetrahedra only.")
    with decoding(path, "a COMSOL mesh"):
        dimensions, _ = _field(head, "sdim")
        count, _ = _field(head, "number of mesh (?:points|vertices)")
        require_within(path, count, "nodes")
        first, rest = _field(head, "lowest mesh (?:point|vertex) index")
        nodes = numbers(rest, count, dimensions, float, "nodes")
        if _field(head, "number of element types")[0] != len(blocks) or not text[-1].isspace():
            raise ValueError("it ends early")
        kind = next((kind for kind in ("tet", "tet2", "tri", "tri2") if kind in blocks), None)
        if kind is None:
            raise ValueError("it has neither tetrahedra nor triangles")
        corners, labels = _elements(path, blocks[kind])
    # An element of second order lists its corners first.
    corners = corners[:, : 4 if kind.startswith("tet") else 3] - first
    return Cells(path, "COMSOL", nodes, corners, labels)


def _elements(path: Path, block: str) -> tuple[np.ndarray, np.ndarray | None]:
    width, _ = _field(block, "number of (?:nodes|vertices) per element")
    count, rest = _field(block, "number of elements")
    require_within(path, count, "elements")
    corners = numbers(rest, count, width, int, "elements")
    labelled, rest = _field(block, "number of (?:geometric entity indices|domains)")
    return corners, numbers(rest, labelled, 1, int, "domains").ravel() if labelled else None


def _field(text: str, comment: str) -> tuple[int, str]:
    """The number before that comment, and the lines of numbers that follow it."""
    if not (match := re.search(rf"(?m)^(\d+)[ \t]*#\s*{comment}.*\n(?:\s*#.*\n)*([^#]*)", text)):
        raise ValueError(f"it does not give its {re.sub(r'[(?:]|[|].*?[)]', '', comment)}")
    return int(match[1]), match[2]
