"""STL, PLY and OBJ surfaces."""

import io
import re
from pathlib import Path

import numpy as np

from bltomo.errors import InputError, decoding
from bltomo.formats.anatomy.cells import Cells, stated_space
from bltomo.formats.ledger import Ledger
from bltomo.formats.limits import require_within

_STL_HEADER_BYTES, _STL_TRIANGLE_BYTES = 84, 50
_LONGEST_HEADER_BYTES = 2**16


def read_surface(path: Path, ledger: Ledger) -> Cells:
    """Read a surface, ignoring its textures, its colours and any other file that it names."""
    import trimesh

    kind, size_bytes = path.suffix[1:].upper(), path.stat().st_size
    with decoding(path, f"a surface in {kind}"), np.errstate(all="ignore"):
        with path.open("rb") as file:
            header = file.read(_LONGEST_HEADER_BYTES)
        if kind == "PLY":
            _check_ply(path, header := header.partition(b"end_header")[0], size_bytes)
            content = path.read_bytes()
        elif kind == "STL" and _is_binary_stl(path, header, size_bytes):
            header, content = header[:_STL_HEADER_BYTES], path.read_bytes()
        else:
            content = _checked_text(path, kind, ledger)
            header = content[:_LONGEST_HEADER_BYTES]
        found = trimesh.load_mesh(
            io.BytesIO(content), kind.lower(), process=False, skip_materials=True
        )
        nodes, corners = np.array(found.vertices), np.array(found.faces)
    return Cells(path, kind, nodes, corners, space=stated_space(header))


def _check_ply(path: Path, header: bytes, size_bytes: int) -> None:
    for name, count in re.findall(rb"element\s+(\w+)\s+(\d{1,18})", header):
        require_within(path, int(count), "nodes" if name == b"vertex" else "triangles")
        if int(count) > size_bytes:
            raise InputError(f"{path} is cut short. Copy or export it again.")


def _is_binary_stl(path: Path, header: bytes, size_bytes: int) -> bool:
    count = int.from_bytes(header[_STL_HEADER_BYTES - 4 : _STL_HEADER_BYTES], "little")
    if is_binary := size_bytes == _STL_HEADER_BYTES + count * _STL_TRIANGLE_BYTES:
        require_within(path, count, "triangles")
    return is_binary


def _checked_text(path: Path, kind: str, ledger: Ledger) -> bytes:
    require_within(path, path.stat().st_size, "bytes of text")
    if kind == "STL" and b"endsolid" not in path.read_bytes().replace(b"\0", b"").lower():
        raise InputError(f"{path} is cut short, or is not an STL file. Copy or export it again.")
    text = ledger.text(path, has_names=False)
    require_within(path, text.count("\nv "), "nodes")
    require_within(path, text.count("\nf " if kind == "OBJ" else "endfacet"), "triangles")
    return text.encode()
