"""Volumes in other formats than NIfTI. Each must put one marked voxel at the same place."""

import gzip

import nibabel
import numpy as np
import pydicom
import pytest
from pydicom import uid
from scipy.spatial.transform import Rotation

import bltomo
from bltomo.formats.ledger import Ledger
from bltomo.formats.volumes import read_voxels
from bltomo.formats.volumes.nifti import write_labels
from reconstruction.geometry.voxels import Grid
from tests.files import SECRET
from tests.helpers import assert_refused, run

VALUES = np.ones((6, 7, 8), np.int16)
VALUES[1, 2, 5] = 9
# In DICOM's coordinates: a row for each axis's step, and the first voxel's place.
STEPS_LPS_MM, FIRST_LPS_MM = (
    np.array([[0, 0.5, 0], [0, 0, -0.4], [-0.8, 0, 0]]),
    np.array([3, -4, 5]),
)
MARK_MM = ([1, 2, 5] @ STEPS_LPS_MM + FIRST_LPS_MM) * [-1, -1, 1]


def mark_mm(path, voxel_mm=None):
    stored = read_voxels(path, Ledger(), voxel_mm)
    assert np.sort(stored.values, axis=None).tolist() == np.sort(VALUES, axis=None).tolist()
    return stored.grid.to_mm(np.argwhere(stored.values == 9)[0])


def write_nrrd(path, values=VALUES, space="left-posterior-superior", times=(1, 1, 1), extra=""):
    steps = " ".join(f"({x},{y},{z})" for x, y, z in STEPS_LPS_MM * times)
    kinds = "list " * (values.ndim - 3) + "domain domain domain"
    header = (
        f"NRRD0004\ntype: short\ndimension: {values.ndim}\nspace: {space}\nkinds: {kinds}\n"
        f"sizes: {' '.join(map(str, values.shape))}\nendian: little\nencoding: gzip\n"
        f"space directions: {'none ' * (values.ndim - 3)}{steps}\n"
        f"space origin: ({','.join(map(str, FIRST_LPS_MM * times))})\n{extra}\n"
    )
    path.write_bytes(header.encode() + gzip.compress(values.tobytes("F")))
    return path


def write_series(folder, values=VALUES, steps_mm=STEPS_LPS_MM, prefix="IM"):
    """Its files have no suffix, and neither their names nor their numbers are in order."""
    folder.mkdir(exist_ok=True)
    series = uid.generate_uid()
    for number, index in enumerate(np.random.default_rng(0).permutation(values.shape[2])):
        each = pydicom.Dataset()
        each.SOPClassUID, each.Modality, each.PatientName = uid.CTImageStorage, "CT", SECRET
        each.SeriesInstanceUID, each.InstanceNumber = series, number
        sizes_mm = np.linalg.norm(steps_mm[:2], axis=1)
        each.ImageOrientationPatient = (steps_mm[:2] / sizes_mm[:, None]).ravel().tolist()
        each.ImagePositionPatient = (FIRST_LPS_MM + index * steps_mm[2]).round(4).tolist()
        each.PixelSpacing, each.SliceThickness = sizes_mm[::-1].tolist(), 3
        each.RescaleSlope, each.RescaleIntercept = 1, -1000
        each.set_pixel_data((values[:, :, index].T + 1000).astype(np.uint16), "MONOCHROME2", 16)
        each.save_as(folder / f"{prefix}{number}", enforce_file_format=True)
    return folder


def test_nrrd_in_either_space_and_any_unit(tmp_path):
    microns = 'space units: "microns" "microns" "microns"\n'
    for path in (
        write_nrrd(tmp_path / "a.nrrd"),
        write_nrrd(tmp_path / "b.NRRD", space="right-anterior-superior", times=(-1, -1, 1)),
        write_nrrd(tmp_path / "c.nrrd", times=(1000, 1000, 1000), extra=microns),
    ):
        assert mark_mm(path) == pytest.approx(MARK_MM), path
    path.write_bytes(path.read_bytes()[:-30])
    assert_refused(run("inspect", path), "cannot be read as NRRD")


def test_a_segmentations_layers_merge_with_the_smaller_on_top(tmp_path):
    layers = np.array([VALUES == 9, VALUES > 0], np.int16)
    names = "".join(
        f"Segment{i}_Name:={name}\nSegment{i}_LabelValue:=1\nSegment{i}_Layer:={i}\n"
        for i, name in enumerate(["Left lung", "muscle"])
    )
    lung, muscle = bltomo.inspect(write_nrrd(tmp_path / "a.seg.nrrd", layers, extra=names))[
        "labels"
    ]
    assert (lung["name"], muscle["name"]) == ("Left lung", "muscle")
    assert lung["centre_mm"] == pytest.approx(MARK_MM)


def test_metaimage_with_its_voxels_beside_it(tmp_path):
    sizes_mm = np.linalg.norm(STEPS_LPS_MM, axis=1)
    fields = {
        "NDims": [3],
        "DimSize": VALUES.shape,
        "TransformMatrix": (STEPS_LPS_MM / sizes_mm[:, None]).ravel(),
        "Offset": FIRST_LPS_MM,
        "ElementSpacing": sizes_mm,
        "ElementType": ["MET_SHORT"],
        "ElementDataFile": ["a.raw"],
    }
    lines = [f"{key} = {' '.join(map(str, values))}\r\n" for key, values in fields.items()]
    (path := tmp_path / "a.mhd").write_text("".join(lines), newline="")
    assert_refused(run("inspect", path), "a.raw: there is no such file")
    (tmp_path / "a.raw").write_bytes(VALUES.tobytes("F")[:-40])
    assert_refused(run("inspect", path), "cannot be read as MetaImage")
    (tmp_path / "a.raw").write_bytes(VALUES.tobytes("F"))
    assert mark_mm(path) == pytest.approx(MARK_MM)
    path.write_text("".join(line for line in lines if "Spacing" not in line), newline="")
    assert_refused(run("inspect", path), "how large its voxels are")


def test_analyze_warns_of_its_orientation_and_a_nifti_pair_has_one(tmp_path):
    nibabel.AnalyzeImage(VALUES, np.diag([0.5, 0.4, 0.8, 1])).to_filename(tmp_path / "a.img")
    facts = bltomo.inspect(tmp_path / "a.hdr")
    assert (facts["shape"], facts["voxel_mm"]) == ([6, 7, 8], [0.5, 0.4, 0.8])
    assert "mirrored" in facts["warnings"][0]
    affine_mm = nibabel.affines.from_matvec(
        (STEPS_LPS_MM * [-1, -1, 1]).T, FIRST_LPS_MM * [-1, -1, 1]
    )
    nibabel.Nifti1Pair(VALUES, affine_mm).to_filename(tmp_path / "b.img")
    assert mark_mm(tmp_path / "b.img") == pytest.approx(MARK_MM)


def test_a_dicom_series_goes_by_its_slices_positions(tmp_path):
    folder = write_series(tmp_path / "ct")
    (folder / "README.txt").write_text("notes")
    write_series(folder, VALUES[:, :, :1], prefix="scout")
    assert mark_mm(folder) == pytest.approx(MARK_MM)
    outcome = run("inspect", tmp_path)
    assert "scouts" in outcome.stderr
    assert SECRET not in outcome.output

    tilt_mm = np.array([[0, 0, 0], [0, 0, 0], [0, 0.2, 0]])
    tilted = write_series(tmp_path / "tilted", steps_mm=STEPS_LPS_MM + tilt_mm)
    assert mark_mm(tilted) == pytest.approx(MARK_MM - [0, 1, 0], abs=1e-5)


def test_two_series_a_lost_slice_and_a_damaged_one_are_named(tmp_path):
    write_series(tmp_path)
    write_series(tmp_path, 2 * VALUES[:, :, :5], prefix="other")
    assert_refused(run("segment", tmp_path, "-o", tmp_path / "a.nii"), "2 DICOM series", "5 slices")
    assert mark_mm(tmp_path / "IM3") == pytest.approx(MARK_MM)
    (tmp_path / "IM0").write_bytes((tmp_path / "IM0").read_bytes()[:-30])
    assert_refused(run("inspect", tmp_path / "IM3"), "IM0 cannot be read as DICOM")
    (tmp_path / "IM0").unlink()
    assert_refused(run("inspect", tmp_path / "IM3"), "Slices are missing")


@pytest.mark.parametrize(
    ("name", "highest"), [("a.nii.gz", 1), ("b.nii", 300), ("c.NII.GZ", 70_000)]
)
@pytest.mark.parametrize("form", ["upright", "turned", "half a turn", "mirrored", "sheared"])
def test_nibabel_reads_the_labels_that_we_write(tmp_path, name, highest, form):
    random, affine_mm = np.random.default_rng(0), np.diag([0.2, 0.3, 0.5, 1])
    turn = Rotation.random(random_state=random).as_matrix()
    axes = {
        "turned": turn,
        "half a turn": np.diag([-1, -1, 1]),
        "mirrored": -turn,
        "sheared": np.eye(3) + 0.2 * np.eye(3, k=1),
    }.get(form, np.eye(3))
    affine_mm[:3] = np.column_stack([axes @ affine_mm[:3, :3], [-7, 2, 30]])
    labels = random.integers(0, 2, (3, 4, 5)) * highest
    write_labels(path := tmp_path / name, Grid(labels.shape, affine_mm), labels)

    image = nibabel.load(path)
    assert np.array_equal(image.dataobj, labels)
    assert image.header.get_xyzt_units()[0] == "mm"
    assert image.get_sform() == pytest.approx(affine_mm, abs=1e-5)
    qform, code = image.get_qform(coded=True)
    assert code == (form != "sheared")
    assert not code or qform == pytest.approx(affine_mm, abs=1e-5)
    assert not nibabel.Nifti1Header.diagnose_binaryblock(image.header.binaryblock)
