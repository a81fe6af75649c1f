"""The commands that look at, and prepare, a lab's own files."""

import json
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import bltomo
from bltomo.cli.display import show_facts, warn
from bltomo.cli.options import parse_numbers
from bltomo.cli.running import running


def mesh(
    anatomy: Annotated[
        Path, Argument(metavar="ANATOMY", help="A label volume, a surface, a mesh or a study.")
    ],
    out: Annotated[Path, Option("--out", "-o", metavar="FILE.vtu", help="The mesh to write.")],
    size_mm: Annotated[
        float | None, Option(metavar="H", help="The length of an edge; by default 1.5 at most.")
    ] = None,
    crop_mm: Annotated[
        str | None, Option(metavar="X,Y,Z,X,Y,Z", help="Keep only the box between these corners.")
    ] = None,
    voxel_mm: Annotated[
        str | None, Option(metavar="X[,Y,Z]", help="A volume's voxel size, in place of its own.")
    ] = None,
    unit: Annotated[
        str | None, Option(metavar="NAME", help="Of a surface or mesh: mm, cm, m or um.")
    ] = None,
) -> None:
    """Mesh a label volume or a closed surface."""
    from bltomo.inspection.anatomy import describe_mesh

    with running():
        box = crop_mm and parse_numbers("--crop-mm", crop_mm, {6: "X,Y,Z,X,Y,Z"})
        voxel = voxel_mm and parse_numbers("--voxel-mm", voxel_mm, {1: "X", 3: "X,Y,Z"})
        made = bltomo.mesh(
            anatomy,
            out,
            size_mm=size_mm,
            crop_mm=(box[:3], box[3:]) if box else None,
            voxel_mm=(voxel * 3)[:3] if voxel else None,
            unit=unit,
        )
    show_facts(describe_mesh(made.mesh))
    warn(made.warnings)
    print(f"Mesh: {out}")


def inspect(
    file: Annotated[Path, Argument(metavar="FILE", help="Any file or folder that bltomo reads.")],
    as_json: Annotated[bool, Option("--json", help="Print it as JSON.")] = False,
) -> None:
    """Say what a file or folder holds."""
    with running():
        facts = bltomo.inspect(file)
    if as_json:
        print(json.dumps(facts, indent=2))
    else:
        show_facts({key: value for key, value in facts.items() if key != "warnings"})
    warn(facts["warnings"])


COMMANDS = (inspect, mesh)
