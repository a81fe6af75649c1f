"""TetGen's meshes: a .node and an .ele file that share a name."""

import re
from pathlib import Path

import meshio

from bltomo.errors import InputError, decoding
from bltomo.formats.anatomy.cells import Cells
from bltomo.formats.anatomy.meshio_cells import cells_of
from bltomo.formats.ledger import Ledger
from bltomo.formats.limits import require_within

_HEADER = re.compile(r"\s*(?:#.*\n\s*)*(\d{1,18})[ \t]+(\d{1,3})[ \t]+(\d{1,18}).*\n")


def read_tetgen(path: Path, ledger: Ledger) -> Cells:
    """Read a TetGen mesh. Its counts are checked first, because meshio hangs without them."""
    for suffix, of in (".node", "nodes"), (".ele", "elements"):
        text = ledger.text(part := path.with_suffix(suffix), has_names=False)
        if not (header := _HEADER.match(text)):
            raise InputError(f"{part} does not begin with TetGen's counts. It may be damaged.")
        count, width, attributes = map(int, header.groups())
        require_within(part, count, of)
        if (of, width) == ("nodes", 2):
            raise InputError(f"{path} is a 2-D mesh. Tomography needs a 3-D body.")
        if count * (width + attributes) > len(text):
            raise InputError(f"{part} is cut short. Copy it again.")
    with decoding(path, "a TetGen mesh"):
        stored = meshio.tetgen.read(path.with_suffix(".node"))
    return cells_of(path, "TetGen", stored)
