"""STL, PLY and OBJ surfaces."""

import io
import re
from pathlib import Path

import numpy as np

from bltomo.errors import InputError, decoding
from bltomo.formats.anatomy.cells import Cells
from bltomo.formats.ledger import Ledger
from bltomo.formats.limits import require_within

_STL_HEADER_BYTES, _STL_TRIANGLE_BYTES = 84, 50


def read_surface(path: Path, ledger: Ledger) -> Cells:
    """Textures, colours and any other file that it names are not read."""
    import trimesh

    kind, content = path.suffix[1:].upper(), path.read_bytes()
    if kind == "PLY":
        for count in re.findall(rb"element \w+ (\d{1,18})", content.partition(b"end_header")[0]):
            require_within(path, int(count), "elements")
    elif kind == "OBJ" or not _is_binary_stl(path, content):
        content = ledger.text(path, has_names=False).encode()
    with decoding(path, f"a surface in {kind}"), np.errstate(all="ignore"):
        found = trimesh.load_mesh(
            io.BytesIO(content), kind.lower(), process=False, skip_materials=True
        )
        nodes, corners = np.array(found.vertices), np.array(found.faces)
    return Cells(path, kind, nodes, corners)


def _is_binary_stl(path: Path, content: bytes) -> bool:
    count = int.from_bytes(content[_STL_HEADER_BYTES - 4 : _STL_HEADER_BYTES], "little")
    if len(content) == _STL_HEADER_BYTES + count * _STL_TRIANGLE_BYTES:
        require_within(path, count, "elements")
        return True
    if b"endsolid" not in content.replace(b"\0", b"").lower():
        raise InputError(f"{path} is cut short, or is not an STL file. Copy or export it again.")
    return False
