"""What a header says of its frame of reference, its scaling and its air is obeyed."""

import struct
import zlib
from base64 import b64encode

import meshio
import nibabel
import numpy as np
import pytest
import tifffile
import trimesh

import bltomo
from bltomo import InputError
from bltomo.formats.ledger import Ledger
from bltomo.formats.volumes import read_voxels
from reconstruction.geometry.closed_surface import ClosedSurface
from reconstruction.types import ReconstructionError
from tests.files import write_nifti
from tests.helpers import run

LABELS = np.zeros((16, 14, 12), np.uint8)
LABELS[2:14, 2:12, 2:10], LABELS[4:8, 4:8, 4:7], LABELS[10:12, 5:8, 4:6] = 1, 2, 7
BODY, EYE = LABELS > 0, np.eye(4)
BOX = trimesh.creation.box((4, 4, 4)).apply_translation((-4, -2, 1))
CORNERS, TETRAHEDRON = np.vstack([np.zeros(3), 9 * np.eye(3)]), np.array([[0, 1, 2, 3]])
MARK = b"3D Slicer output. SPACE=LPS"


def volumes_mm3(facts):
    return {row["label"]: row["volume_mm3"] for row in facts["labels"]}


MARKED = {
    "binary.stl": lambda: MARK.ljust(80) + BOX.export(file_type="stl")[80:],
    "text.stl": lambda: (
        BOX.export(file_type="stl_ascii").encode().replace(b"solid", b"solid " + MARK, 1)
    ),
    "a.obj": lambda: b"# %b\n%b" % (MARK, BOX.export(file_type="obj").encode()),
    "a.ply": lambda: BOX.export(file_type="ply").replace(
        b"element", b"comment SPACE=LPS\nelement", 1
    ),
}


@pytest.mark.parametrize("name", MARKED)
def test_a_surface_in_lps_is_turned_to_ras(tmp_path, name):
    (path := tmp_path / name).write_bytes(MARKED[name]())
    assert np.mean(bltomo.inspect(path)["bounds_mm"], axis=0) == pytest.approx((4, 2, 1))
    path.write_bytes(path.read_bytes().replace(b"=LPS", b"=RAS"))
    assert np.mean(bltomo.inspect(path)["bounds_mm"], axis=0) == pytest.approx((-4, -2, 1))


@pytest.mark.parametrize("is_packed", [False, True])
def test_a_mesh_in_lps_is_turned_to_ras(tmp_path, is_packed):
    meshio.Mesh(CORNERS, [("tetra", TETRAHEDRON)]).write(path := tmp_path / "a.vtu")
    packed = zlib.compress(b"LPS\0")
    text = b64encode(struct.pack("<4I", 1, 4, 4, len(packed))) + b64encode(packed)
    field = b'<FieldData><Array type="String" Name="SPACE" format="%b">%b</Array></FieldData>' % (
        (b"binary", text) if is_packed else (b"ascii", b"76 80 83 0")
    )
    path.write_bytes(path.read_bytes().replace(b"<Piece", field + b"<Piece"))
    assert bltomo.inspect(path)["bounds_mm"] == [[-9, -9, 0], [0, 0, 9]]


@pytest.mark.parametrize("kind", ["u1", "i1", ">i2", "u2"])
def test_labels_that_nibabel_scaled_into_a_small_type(tmp_path, kind):
    image = nibabel.Nifti1Image(LABELS.astype(float), EYE, dtype=kind)
    image.to_filename(path := tmp_path / "a.nii.gz")
    assert volumes_mm3(bltomo.inspect(path)) == {1: 900, 2: 48, 7: 12}


MASKS = {
    "255": BODY * np.uint8(255),
    "65535": BODY * np.uint16(65535),
    "a large id": BODY * np.uint32(614454277),
    "signed": -BODY.astype(np.int8),
    "a fraction": BODY / np.float32(255),
    "NaN outside": np.where(BODY, 1, np.nan),
    "-1 outside": np.where(BODY, 1, -1).astype(np.int16),
    "inverted": ~BODY * np.uint8(255),
    "in colour": np.repeat(BODY[..., None] * np.uint8(255), 3, -1)
    .view("u1,u1,u1")[..., 0]
    .astype([("R", "u1"), ("G", "u1"), ("B", "u1")]),
}


@pytest.mark.parametrize("name", MASKS)
def test_a_mask_in_any_type_is_the_same_body(tmp_path, name):
    path = write_nifti(tmp_path / "a.nii", MASKS[name], EYE)
    assert [*volumes_mm3(bltomo.inspect(path)).values()] == [960]
    meshed = bltomo.mesh(path, tmp_path / "a.vtu", size_mm=2).mesh
    assert meshed.volumes_mm3.sum() == pytest.approx(960, rel=0.1)


def test_a_stack_of_one_bit_and_imagejs_offsets(tmp_path):
    tifffile.imwrite(path := tmp_path / "bits.tif", BODY.T, photometric="minisblack")
    assert read_voxels(path, Ledger(), (1, 1, 1)).values.sum() == 960
    notes = {"axes": "ZYX", "unit": "mm", "xorigin": 4, "cf": 0, "c0": -32768, "c1": 1}
    stored = LABELS.T + np.uint16(32768)
    tifffile.imwrite(path, stored, imagej=True, resolution=(1, 1), metadata=notes)
    facts = bltomo.inspect(path)
    assert volumes_mm3(facts) == {1: 900, 2: 48, 7: 12}
    assert facts["bounds_mm"][0] == [-2.5, 1.5, 1.5]


def test_analyze_in_micrometres(tmp_path):
    image = nibabel.AnalyzeImage(LABELS, np.diag([-1000.0, 1000, 1000, 1]))
    image.header["vox_units"] = b"um"
    image.to_filename(tmp_path / "a.hdr")
    assert bltomo.inspect(tmp_path / "a.hdr")["volume_mm3"] == pytest.approx(960)


def study_of(folder, keys):
    write_nifti(folder / "a.nii", LABELS + 1, EYE)
    (folder / "optics.csv").write_text(
        "label,tissue,band_nm,mua_per_mm,musp_per_mm\n"
        + "".join(f"{label},background,650,0.01,1\n" for label in (1, 2, 3, 8))
    )
    (path := folder / "study.toml").write_text(
        f'[subject]\nanatomy = "a.nii"\nsize_mm = 2\n{keys}\n[spectrum]\n650 = 1\n'
    )
    return path


NAMES = 'tissues = { 1 = "%s", 2 = "muscle", 3 = "liver", 8 = "lung" }'


@pytest.mark.parametrize(
    ("keys", "volume_mm3"),
    [
        (NAMES % "Background", 960),
        (NAMES % "Room air" + '\nstand_ins."*" = "muscle"', 960),
        (NAMES % "muscle" + "\nair = 1", 960),
        (NAMES % "muscle", LABELS.size),
        (NAMES % "background" + '\nstand_ins.background = "muscle"', LABELS.size),
        ('optics = "optics.csv"', LABELS.size),
    ],
)
def test_a_study_tells_the_air_from_a_block_of_tissue(tmp_path, keys, volume_mm3):
    facts = bltomo.inspect(study := study_of(tmp_path, keys))
    assert facts["volume_mm3"] == pytest.approx(volume_mm3, rel=0.1)
    assert not any("air" in warning for warning in facts["warnings"])
    meshed = bltomo.mesh(study, tmp_path / "a.vtu").mesh
    assert meshed.volumes_mm3.sum() == pytest.approx(facts["volume_mm3"])


def test_a_bare_volumes_air_is_guessed_aloud_and_can_be_given(tmp_path):
    path = write_nifti(tmp_path / "a.nii", LABELS + 1, EYE)
    facts = bltomo.inspect(path)
    assert volumes_mm3(facts) == {2: 900, 3: 48, 8: 12}
    assert "Label 1 of a.nii surrounds all the others" in facts["warnings"][0]
    assert "warning" not in run("mesh", path, "-o", tmp_path / "a.vtu", "--air", 0).output
    assert bltomo.inspect(tmp_path / "a.vtu")["volume_mm3"] > 2500
    with pytest.raises(InputError, match="no label 5"):
        bltomo.mesh(path, tmp_path / "a.vtu", air=5)
    block = write_nifti(tmp_path / "b.nii", (LABELS == 2) + np.uint8(1), EYE)
    assert volumes_mm3(bltomo.inspect(block)) == {1: LABELS.size - 48, 2: 48}


def test_air_inside_a_border_of_zeros(tmp_path):
    study = study_of(tmp_path, NAMES % "air" + '\nstand_ins."*" = "muscle"')
    path = write_nifti(tmp_path / "a.nii", np.pad(LABELS + 1, 2), EYE)
    assert bltomo.inspect(study)["volume_mm3"] == pytest.approx(960, rel=0.1)
    assert "If it is the air, write air = 1" in bltomo.inspect(path)["warnings"][0]


@pytest.mark.parametrize("air", [np.nan, 9])
def test_a_tissue_of_label_0_is_not_dropped_in_silence(tmp_path, air):
    study = study_of(tmp_path, 'tissues = { 0 = "muscle", 1 = "liver", 6 = "lung", 9 = "air" }')
    write_nifti(tmp_path / "a.nii", np.where(BODY, LABELS - 1.0, air), EYE)
    with pytest.raises(InputError, match="has muscle as label 0"):
        bltomo.inspect(study)


def test_air_is_never_offered_the_optics_of_muscle(tmp_path):
    study = study_of(tmp_path, NAMES % "background" + "\nair = 0")
    with pytest.raises(InputError, match="write air = 1 under"):
        bltomo.inspect(study)


PARAMETRIC = {
    "2.2": "$ParametricNodes\n4\n1 0 0 0 0 1\n2 9 0 0 1 1 0.5\n3 0 9 0 2 1 0.1 0.2\n4 0 0 9 3 1\n"
    "$EndParametricNodes\n$Elements\n1\n1 4 2 1 1 1 2 3 4\n$EndElements\n",
    "4": "$Nodes\n1 4\n1 1 1 4\n1 0 0 0 0.1\n2 9 0 0 0.2\n3 0 9 0 0.3\n4 0 0 9 0.4\n$EndNodes\n"
    "$Elements\n1 1\n1 3 4 1\n1 1 2 3 4\n$EndElements\n",
    "4.1": "$Nodes\n2 4 1 4\n1 1 1 2\n1\n2\n0 0 0 0.1\n9 0 0 0.2\n2 1 1 2\n3\n4\n0 9 0 1 2\n"
    "0 0 9 3 4\n$EndNodes\n$Elements\n1 1 1 1\n3 1 4 1\n1 1 2 3 4\n$EndElements\n",
}


@pytest.mark.parametrize("version", PARAMETRIC)
def test_gmsh_nodes_may_have_parametric_coordinates(tmp_path, version):
    text = f"$MeshFormat\n{version} 0 8\n$EndMeshFormat\n{PARAMETRIC[version]}"
    (path := tmp_path / "a.msh").write_text(text)
    assert bltomo.inspect(path)["volume_mm3"] == pytest.approx(9**3 / 6)


def test_a_flap_is_told_from_a_hole():
    flap = [*BOX.triangles[0, :2], (9, 9, 9)]
    with pytest.raises(ReconstructionError, match=r"open surface: 2 edges .* 1 non-manifold"):
        ClosedSurface.from_corners(np.concatenate([BOX.triangles, [flap]]))
