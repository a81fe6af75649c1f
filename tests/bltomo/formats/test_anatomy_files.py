"""Every kind of anatomy file gives the same body, or a refusal that names the cause."""

import gzip
import json
import struct
from dataclasses import replace

import meshio
import nibabel
import numpy as np
import pytest
import tifffile
import trimesh

import bltomo
from bltomo import InputError
from bltomo.formats.anatomy.vtu import write_mesh
from reconstruction import Box
from reconstruction.anatomy.meshing import mesh_body
from tests.files import write_comsol, write_nifti, write_nirfast
from tests.helpers import assert_refused, edit, run

BLOCK = mesh_body(Box((3, 4, 5), (6, 8, 10)), 2, [(7, Box((3, 4, 8), (6, 8, 4)))])
LABELS = np.zeros((14, 18, 12), np.uint8)
LABELS[1:-1, 1:-1, 1:-1], LABELS[1:-1, 1:-1, 7:-1] = 1, 7
VOXEL_MM = 0.5, 0.5, 1.0


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def untidy():
    """With half its tetrahedra flipped, and a node that none uses."""
    corners = BLOCK.tetrahedra + 1
    corners[::2] = corners[::2, [1, 0, 2, 3]]
    return np.vstack([[99, 99, 99], BLOCK.nodes_mm]), corners


def with_meshio(name, labels, **options):
    def write(folder):
        nodes_mm, corners = untidy()
        data = {key: [values] for key, values in labels.items()}
        meshio.write_points_cells(
            folder / name, nodes_mm, [("tetra", corners)], cell_data=data, **options
        )
        return folder / name

    return write


def write_raw_vtu(path):
    """As ParaView saves by default, with the arrays in another order than their tags."""
    arrays = {
        "label": BLOCK.labels, "types": ZEROS + 10, "offsets": 4 + 4 * np.arange(len(ZEROS)),
        "connectivity": BLOCK.tetrahedra, "nodes": BLOCK.nodes_mm,
    }  # fmt: skip
    raw, tags = b"", {}
    for name, values in arrays.items():
        kind = 'Float64" NumberOfComponents="3' if name == "nodes" else "Int64"
        tags[name] = (
            f'<DataArray type="{kind}" Name="{name}" format="appended" offset="{len(raw)}" />'
        )
        raw += struct.pack("<Q", values.nbytes) + values.tobytes()
    head = (
        '<VTKFile type="UnstructuredGrid" version="1.0" header_type="UInt64"><UnstructuredGrid>'
        f'<Piece NumberOfPoints="{len(BLOCK.nodes_mm)}" NumberOfCells="{len(ZEROS)}">'
        "<Points>{nodes}</Points><Cells>{connectivity}{offsets}{types}</Cells>"
        '<CellData>{label}</CellData></Piece></UnstructuredGrid><AppendedData encoding="raw">\n_'
    )
    path.write_bytes(head.format(**tags).encode() + raw + b"\n</AppendedData></VTKFile>")
    return path


def write_gmsh_4(path, groups=("1 1", "1 7")):
    """Volumes 5 and 6, and a surface that is in no physical group."""

    def lines(rows):
        return "".join(" ".join(map(str, np.ravel(row))) + "\n" for row in rows)

    count, numbered = (
        len(BLOCK.nodes_mm),
        np.column_stack([1 + np.arange(len(ZEROS)), 1 + BLOCK.tetrahedra]),
    )
    blocks = [numbered[BLOCK.labels == label] for label in (1, 7)]
    path.write_text(
        "$MeshFormat\n4.1 0 8\n$EndMeshFormat\n$Entities\n0 0 1 2\n1 0 0 0 1 1 1 0 0\n"
        f"5 0 0 0 1 1 1 {groups[0]} 1 1\n6 0 0 0 1 1 1 {groups[1]} 0\n$EndEntities\n"
        f"$Nodes\n1 {count} 1 {count}\n3 5 0 {count}\n{lines(1 + np.arange(count))}"
        f"{lines(BLOCK.nodes_mm)}$EndNodes\n$Elements\n3 {len(ZEROS) + 1} 1 999\n"
        "2 1 2 1\n999 1 2 3\n"
        + "".join(
            f"3 {tag} 4 {len(it)}\n{lines(it)}" for tag, it in zip((5, 6), blocks, strict=True)
        )
        + "$EndElements\n"
    )
    return path


ZEROS = 0 * BLOCK.labels
MESHES = {
    "VTU": with_meshio("a.vtu", {"heat": ZEROS, "Material_ID": BLOCK.labels * 1.0}),
    "Gmsh": with_meshio(
        "a.msh",
        {"gmsh:physical": BLOCK.labels, "gmsh:geometrical": ZEROS + 1},
        file_format="gmsh22",
    ),
    "Gmsh without groups": with_meshio(
        "a.msh",
        {"gmsh:physical": ZEROS, "gmsh:geometrical": BLOCK.labels},
        file_format="gmsh22",
        binary=False,
    ),
    "raw VTU": lambda folder: write_raw_vtu(folder / "a.vtu"),
    "Gmsh 4": lambda folder: write_gmsh_4(folder / "a.msh"),
    "COMSOL": lambda folder: write_comsol(folder / "a.mphtxt", BLOCK),
    "TetGen": lambda folder: write_tetgen(folder / "a.node"),
}


def write_tetgen(path):
    nodes_mm, corners = untidy()
    for file, rows, header in (
        (path, nodes_mm, "3 0 0"),
        (path.with_suffix(".ele"), np.column_stack([corners + 1, BLOCK.labels]), "4 1"),
    ):
        numbered = np.column_stack([1 + np.arange(len(rows)), rows])
        np.savetxt(file, numbered, "%g", header=f"# made here\n{len(rows)} {header}", comments="")
    return path


def volumes(facts):
    return {row["label"]: row["volume_mm3"] for row in facts["labels"]}


@pytest.mark.parametrize("write", MESHES.values(), ids=MESHES)
def test_a_mesh_in_any_format(tmp_path, write):
    facts = json.loads(run("inspect", write(tmp_path), "--json").stdout)
    assert (facts["nodes"], facts["elements"]) == (len(BLOCK.nodes_mm), len(BLOCK.tetrahedra))
    assert volumes(facts) == pytest.approx({1: 288, 7: 192})
    assert not facts["warnings"]


def test_a_mesh_whose_tissues_are_in_doubt_is_refused_or_warned_of(tmp_path):
    assert_refused(
        run("inspect", write_gmsh_4(tmp_path / "a.msh", ("1 1", "2 1 7"))), "in 2 physical"
    )
    path = write_raw_vtu(tmp_path / "a.vtu")
    path.write_bytes(path.read_bytes().replace(b"</Piece>", b"</Piece><Piece></Piece>"))
    assert_refused(run("inspect", path), "several pieces")
    write_mesh(path, BLOCK.part(~Box((3, 4, 5), (2, 4, 2)).contains(BLOCK.centres_mm)))
    assert "encloses 16 mm³ of air" in bltomo.mesh(path, "b.vtu").warnings[0]
    write_mesh(path, BLOCK.part(abs(BLOCK.centres_mm[:, 2] - 5) > 1))
    assert "in 2 pieces" in bltomo.inspect(path)["warnings"][0]


def test_a_volume_at_the_wrong_scale_is_noticed_and_can_be_corrected(tmp_path):
    path = write_nifti(tmp_path / "a.nii", LABELS, np.diag([20, 20, 40, 1]))
    assert "400 mm long" in bltomo.inspect(path)["warnings"][0]
    assert_refused(run("mesh", path, "-o", "a.vtu"), "voxel_mm")
    mesh = bltomo.mesh(path, "a.vtu", voxel_mm=VOXEL_MM, size_mm=1).mesh
    assert mesh.volumes_mm3.sum() == pytest.approx(480, rel=0.05)


def test_labels_at_the_nodes_go_by_the_majority(tmp_path):
    regions = 3 * (BLOCK.nodes_mm[:, 2] > 5)
    meshio.write_points_cells(
        "a.vtu", BLOCK.nodes_mm, [("tetra", BLOCK.tetrahedra)], {"label": regions}
    )
    for file in write_nirfast(tmp_path / "b.node", BLOCK, regions), "a.vtu":
        # Of the layer between 4 and 6 mm, a third has three nodes on top, and a third is a tie.
        assert volumes(bltomo.inspect(file)) == pytest.approx({0: 192 + 64, 3: 192 + 32})


def test_a_nirfast_mesh_that_lost_elements_or_is_flat_is_refused(tmp_path):
    path = write_nirfast(tmp_path / "a.node", BLOCK, 0 * BLOCK.nodes_mm[:, 0])
    np.savetxt("a.elem", BLOCK.tetrahedra[:200] + 1, "%d")
    assert_refused(run("inspect", path), "a.elem is cut short")
    path.write_text("1 0 0 0\n1 9 0 0\n1 0 9 0\n")
    (tmp_path / "a.elem").write_text("1 2 3\n")
    assert_refused(run("mesh", path, "-o", "a.vtu"), "a.node is a 2-D mesh")


def test_a_mesh_in_metres_is_described_and_needs_its_unit(tmp_path):
    path = write_comsol(tmp_path / "a.mphtxt", replace(BLOCK, nodes_mm=BLOCK.nodes_mm / 1000))
    assert "metres" in bltomo.inspect(path)["warnings"][0]
    assert_refused(run("mesh", path, "-o", "a.vtu"), "metres", "--unit")
    assert run("mesh", path, "-o", "a.vtu", "--unit", "m").exit_code == 0
    assert bltomo.inspect("a.vtu")["volume_mm3"] == pytest.approx(480)


@pytest.mark.parametrize("kind", ["stl", "stl_ascii", "ply", "obj"])
def test_a_surface_in_any_format(tmp_path, kind):
    path, skin = tmp_path / f"a.{kind[:3]}", BLOCK.surface
    trimesh.Trimesh(skin.nodes_mm, skin.triangles).export(path, kind)
    assert bltomo.mesh(path, "a.vtu", size_mm=1).mesh.volumes_mm3.sum() == pytest.approx(
        480, rel=0.03
    )
    trimesh.Trimesh(skin.nodes_mm, skin.triangles[1:]).export(path, kind)
    assert_refused(run("mesh", path, "-o", "a.vtu"), path.name, "open surface")


def scaled_floats(path):
    image = nibabel.Nifti2Image(LABELS[..., None] * np.float32(1), np.diag([*VOXEL_MM, 1]))
    image.set_data_dtype(np.int16)
    image.to_filename(path)


def stack(**options):
    return lambda path: tifffile.imwrite(path, LABELS.T, **options)


VOLUMES = {
    "a.nii.gz": lambda path: write_nifti(path, LABELS, np.diag([*VOXEL_MM, 1])),
    "floats.nii": scaled_floats,
    "microns.nii": lambda path: write_nifti(path, LABELS, np.diag([500, 500, 1000, 1]), "micron"),
    "imagej.tif": stack(
        imagej=True, resolution=(2, 2), metadata={"axes": "ZYX", "unit": "mm", "spacing": 1}
    ),
    "a.ome.tif": stack(
        metadata={"axes": "ZYX", "PhysicalSizeX": 500, "PhysicalSizeY": 500, "PhysicalSizeZ": 1000}
    ),
}


@pytest.mark.parametrize("name", VOLUMES)
def test_a_label_volume_in_any_format(tmp_path, name):
    VOLUMES[name](tmp_path / name)
    facts = bltomo.inspect(name)
    assert volumes(facts) == pytest.approx({1: 288, 7: 192})
    assert facts["labels"][1]["centre_mm"] == pytest.approx([3.25, 4.25, 8.5])


def test_a_plain_stack_needs_its_voxel_size():
    tifffile.imwrite("a.tif", LABELS.T)
    assert_refused(run("mesh", "a.tif", "-o", "a.vtu"), "--voxel-mm")
    options = "--voxel-mm", "0.5,0.5,1", "--size-mm", "1", "--crop-mm", "-9,-9,7,9,9,20"
    assert run("mesh", "a.tif", "-o", "a.vtu", *options).exit_code == 0
    assert volumes(bltomo.inspect("a.vtu")) == pytest.approx({7: 168}, rel=0.08)


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        (LABELS * 0.3, "A voxel is 0.3"),
        (LABELS - 1000.0, "A voxel is -99"),
        (LABELS * np.nan, "0 labels"),
        (np.random.default_rng(0).integers(60, size=(9, 9, 9), dtype="u1"), "as in a scan"),
        (LABELS * 0, "0 labels"),
        (LABELS[..., :1], "not a 2-D slice"),
        (np.stack([LABELS] * 2, axis=-1), "or a series"),
    ],
)
def test_a_volume_that_is_no_segmentation_is_refused(tmp_path, values, cause):
    with pytest.raises(InputError, match=cause):
        bltomo.mesh(write_nifti(tmp_path / "a.nii", values, np.eye(4)), tmp_path / "a.vtu")


def test_a_volume_that_is_damaged_or_huge_is_refused(tmp_path):
    whole = write_nifti(tmp_path / "a.nii", LABELS, np.eye(4)).read_bytes()
    stored = gzip.compress(whole, compresslevel=0)
    for content, cause in (
        (whole[:-9], "cut short"),
        (stored[:-900] + b"\5" + stored[-899:], "CRC"),
        (whole[:42] + struct.pack("<3h", 9000, 9000, 9000) + whole[48:], "the limit is"),
    ):
        (tmp_path / "a.nii.gz").write_bytes(content)
        assert_refused(run("inspect", "a.nii.gz"), "a.nii.gz", cause)


def test_a_count_beyond_the_limit_is_refused(tmp_path):
    nodes = len(BLOCK.nodes_mm)
    for name, count in (
        ("VTU", nodes + 1),
        ("Gmsh without groups", nodes + 1),
        ("COMSOL", nodes),
        ("TetGen", nodes + 1),
    ):
        path = MESHES[name](tmp_path)
        path.write_text(path.read_text().replace(str(count), "9000000000", 1))
        assert_refused(run("inspect", path), "9,000,000,000 nodes, and the limit is 2,000,000")


def test_mesh_replaces_only_what_it_wrote(tmp_path):
    source = MESHES["VTU"](tmp_path)
    assert_refused(run("mesh", MESHES["COMSOL"](tmp_path), "-o", source), "never overwritten")
    for _ in range(2):
        assert run("mesh", source, "-o", "b.vtu").exit_code == 0
    assert_refused(run("mesh", "b.vtu", "-o", "b.vtu"), "the anatomy itself")
    assert_refused(run("mesh", source, "-o", "c.vtu", "--size-mm", "1"), "is a mesh already")
    assert_refused(run("mesh", source, "-o", "c.vtu", "--size-mm", "-1"), "size_mm")


def test_a_phantom_written_in_the_study(tmp_path):
    organ = mesh_body(Box((0, 0, 8), (4, 4, 4)), 2).surface
    trimesh.Trimesh(organ.nodes_mm, organ.triangles).export("organ.stl")
    (tmp_path / "study.toml").write_text(
        '[subject]\nsize_mm = 0.5\ntissues = "not yet written.csv"\n'
        "phantom.cylinder = { centre_mm = [0, 0, 6], radius_mm = 6, height_mm = 12 }\n"
        "[[subject.inclusions]]\nlabel = 2\nsphere = { centre_mm = [1, 1, 3], radius_mm = 2 }\n"
        '[[subject.inclusions]]\nlabel = 5\nsurface = "organ.stl"\n'
    )
    bltomo.mesh("study.toml", "a.vtu")
    ball_mm3 = 4 / 3 * np.pi * 8
    expected = {1: np.pi * 36 * 12 - ball_mm3 - 64, 2: ball_mm3, 5: 64}
    assert volumes(bltomo.inspect("a.vtu")) == pytest.approx(expected, rel=0.03)
    edit(tmp_path / "study.toml", r"\[1, 1, 3\]", "[1, 1, 30]")
    assert_refused(run("mesh", "study.toml", "-o", "a.vtu"), "inclusion 1 holds no tetrahedron")
