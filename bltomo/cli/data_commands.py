"""The commands that look at, and prepare, a lab's own files."""

import json
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

import bltomo
from bltomo.cli.display import show_facts, show_fluxes, show_table, warn
from bltomo.cli.options import (
    Control,
    NoReport,
    OtherCalibration,
    ResultFolder,
    VoxelSize,
    parse_numbers,
)
from bltomo.cli.running import BAD_INPUT, running


def mesh(
    anatomy: Annotated[
        Path, Argument(metavar="ANATOMY", help="A label volume, a surface, a mesh or a study.")
    ],
    out: Annotated[Path, Option("--out", "-o", metavar="FILE.vtu", help="The mesh to write.")],
    size_mm: Annotated[
        float | None,
        Option(metavar="H", help="The length of an element's edge in mm. By default, 1.5 or less."),
    ] = None,
    crop_mm: Annotated[
        str | None,
        Option(
            metavar="X,Y,Z,X,Y,Z",
            help="Mesh only the box between these two opposite corners, in mm.",
        ),
    ] = None,
    voxel_mm: VoxelSize = None,
    unit: Annotated[
        str | None,
        Option(metavar="NAME", help="The unit of length in a surface or mesh: mm, cm, m or um."),
    ] = None,
    air: Annotated[
        int | None, Option(metavar="LABEL", help="The label of the air, if it is not 0.")
    ] = None,
) -> None:
    """Make a tetrahedral mesh of a label volume or a surface."""
    from bltomo.inspection.anatomy import describe_mesh

    with running():
        box = crop_mm and parse_numbers("--crop-mm", crop_mm, {6: "X,Y,Z,X,Y,Z"})
        made = bltomo.mesh(
            anatomy,
            out,
            size_mm=size_mm,
            crop_mm=(box[:3], box[3:]) if box else None,
            voxel_mm=_voxel_mm(voxel_mm),
            unit=unit,
            air=air,
        )
    show_facts(describe_mesh(made.mesh))
    warn(made.warnings)
    print(f"Mesh: {out}")


def inspect(
    file: Annotated[Path, Argument(metavar="FILE", help="Any file or folder that bltomo reads.")],
    as_json: Annotated[bool, Option("--json", help="Print the description as JSON.")] = False,
) -> None:
    """Say what a file or folder holds."""
    with running():
        facts = bltomo.inspect(file)
    if as_json:
        print(json.dumps(facts, indent=2))
    else:
        show_facts({key: value for key, value in facts.items() if key != "warnings"})
    warn(facts["warnings"])


def segment(
    ct: Annotated[Path, Argument(metavar="CT", help="A grey-level volume, or a folder of slices.")],
    out: Annotated[
        Path,
        Option(
            "--out",
            "-o",
            metavar="FILE.nii.gz",
            help="The label volume to write. It may also be FILE.seg.nrrd.",
        ),
    ],
    atlas: Annotated[
        Path | None, Option(metavar="FILE", help="A label volume, in place of the built-in mouse.")
    ] = None,
    tissues: Annotated[
        Path | None, Option(metavar="FILE", help="A table of the names of the atlas's labels.")
    ] = None,
    voxel_mm: VoxelSize = None,
    animal: Annotated[
        int | None, Option(metavar="N", help="Which to label, if the CT holds several animals.")
    ] = None,
) -> None:
    """Segment a raw CT into tissues, with the help of an atlas."""
    with running():
        made = bltomo.segment(
            ct, out, atlas=atlas, tissues=tissues, voxel_mm=_voxel_mm(voxel_mm), animal=animal
        )
    rows = [
        [str(label), made.names[label], f"{mm3:.0f}"] for label, mm3 in made.volumes_mm3.items()
    ]
    show_table([["Label", "Tissue", "Volume (mm³)"], *rows])
    warn(made.warnings)
    print(f"Labels: {made.file}\nNames: {made.names_file}\nSlices to look at: {made.picture}")


def flux(
    folders: Annotated[
        list[Path],
        Argument(metavar="FOLDER...", help="IVIS folders or sessions, or a table that lists them."),
    ],
    out: ResultFolder,
    no_report: NoReport = False,
    region: Annotated[
        str,
        Option(metavar="NAME", help="The region for curves: such as head, ROI, or a drawn one."),
    ] = "whole",
    regions: Annotated[
        Path | None, Option(metavar="FILE", help="A table of regions drawn on the body.")
    ] = None,
    background: Annotated[
        str | None, Option(metavar="NAME", help="A region or a group whose light is subtracted.")
    ] = None,
    control: Control = None,
    scale: Annotated[
        str | None, Option(metavar="LOW,HIGH", help="The figure's range of radiance.")
    ] = None,
) -> None:
    """Find each animal in IVIS images or sessions, and give its flux by region."""
    with running() as screen:
        ends = scale and parse_numbers("--scale", scale, {2: "LOW,HIGH"})
        fluxes = bltomo.flux(
            folders,
            out,
            region=region,
            regions=regions,
            background=background,
            control=control,
            scale=(ends[0], ends[1]) if ends else None,
            report=not no_report,
            progress=screen.progress,
        )
    show_fluxes(fluxes, has_report=not no_report)
    if fluxes.failures:
        raise Exit(BAD_INPUT)


def spectrum(
    images: Annotated[
        Path, Argument(metavar="IMAGES", help="A session or an IVIS sequence of a dish of cells.")
    ],
    out: Annotated[Path, Option("--out", "-o", metavar="FILE.csv", help="The table to write.")],
    cells: Annotated[
        float | None, Option(metavar="N", help="The number of cells in the dish.")
    ] = None,
) -> None:
    """Measure a reporter's spectrum from a dish of cells."""
    with running():
        found = bltomo.spectrum(images, out, cells=cells)
    rows = [[band, f"{share:.2%} ± {sd:.2%}"] for band, (share, sd) in found.shares.items()]
    show_table([["Band", "Share of the power"], *rows])
    print(*found.sentences(), sep="\n")
    warn(found.warnings)


def export(
    session: Annotated[Path, Argument(metavar="SESSION", help="The session file.")],
    out: Annotated[Path, Option("--out", "-o", metavar="FILE.ome.tif", help="The file to write.")],
    calibration: OtherCalibration = None,
) -> None:
    """Write a session's calibrated frames as OME-TIFF."""
    with running() as screen:
        bltomo.export(session, out, calibration=calibration, operator=screen.operator)
    print(f"Frames: {out}")


def _voxel_mm(typed: str | None) -> list[float] | None:
    return (parse_numbers("--voxel-mm", typed, {1: "X", 3: "X,Y,Z"}) * 3)[:3] if typed else None


COMMANDS = (inspect, mesh, segment, flux, spectrum, export)
