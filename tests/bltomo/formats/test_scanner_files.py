"""What CT scanners really write: DICOM in its many forms, SkyScan folders and Inveon volumes."""

import numpy as np
import pydicom
import pytest
import SimpleITK as sitk  # noqa: N813
from PIL import Image
from pydicom import uid
from pydicom.dataelem import RawDataElement
from pydicom.tag import Tag

import bltomo
from bltomo.formats.ledger import Ledger
from bltomo.formats.volumes import read_voxels
from tests.bltomo.formats.test_volume_files import (
    FIRST_LPS_MM,
    MARK_MM,
    STEPS_LPS_MM,
    VALUES,
    mark_mm,
    write_series,
)
from tests.helpers import assert_refused, run

SIZES_MM = [0.5, 0.4, 0.8]


def changed(folder, change, **saving):
    for file in folder.iterdir():
        change(each := pydicom.dcmread(file))
        each.save_as(file, **saving)
    return folder


def typed(dataset, name, text):
    text = text.encode() + b" " * (len(text) % 2)
    dataset[name] = RawDataElement(Tag(name), "DS", len(text), text, 0, False, True)


def item(**fields):
    (dataset := pydicom.Dataset()).update(fields)
    return [dataset]


def write_enhanced(path, indices, **top):
    """Each frame is stored on a scale of its own."""
    (each := pydicom.Dataset()).update({"SOPClassUID": uid.EnhancedCTImageStorage, **top})
    scales = 2.0 ** -(np.array(indices) % 3) if not top else np.ones(len(indices))
    stored = VALUES.T[indices] / scales[:, None, None] + 7 * (not top)
    each.set_pixel_data(stored.astype(np.uint16), "MONOCHROME2", 16)
    if not top:
        each.SharedFunctionalGroupsSequence = item(
            PlaneOrientationSequence=item(ImageOrientationPatient=[0, 1, 0, 0, 0, -1]),
            PixelMeasuresSequence=item(PixelSpacing=[0.4, 0.5]),
        )
        each.PerFrameFunctionalGroupsSequence = [
            item(
                PlanePositionSequence=item(
                    ImagePositionPatient=(FIRST_LPS_MM + index * STEPS_LPS_MM[2]).round(4).tolist()
                ),
                PixelValueTransformationSequence=item(RescaleSlope=it, RescaleIntercept=-7 * it),
            )[0]
            for index, it in zip(indices, scales, strict=True)
        ]
    each.save_as(path, enforce_file_format=True)
    return path


def test_each_frame_of_one_file_has_its_own_position_and_scale(tmp_path):
    path = write_enhanced(tmp_path / "a.dcm", [0, 2, 4, 6, 1, 3, 5, 7])
    assert mark_mm(path) == pytest.approx(MARK_MM)
    read_voxels(path, ledger := Ledger())
    assert not ledger.warnings
    write_enhanced(path, [*range(8)] * 2)
    assert_refused(run("inspect", path), "2 volumes at the same positions")
    write_enhanced(path, [0, 1, 2, 4, 5, 6, 7])
    assert_refused(run("inspect", path), "after frame 3", "Slices are missing")


def test_frames_without_positions_take_a_stated_step_and_never_a_default(tmp_path):
    top = {"PixelSpacing": [0.4, 0.5], "ImageOrientationPatient": [0, 1, 0, 0, 0, -1]}
    top["ImagePositionPatient"] = FIRST_LPS_MM.tolist()
    path = write_enhanced(tmp_path / "a.dcm", range(8), **top)
    assert_refused(run("inspect", path), "--voxel-mm")
    assert read_voxels(path, Ledger(), (1, 2, 3)).grid.voxel_mm == pytest.approx([1, 2, 3])
    write_enhanced(path, range(8), **top, SliceThickness=0.8)
    assert mark_mm(path) == pytest.approx(MARK_MM)
    assert "SliceThickness" in bltomo.inspect(path)["warnings"][0]


def test_a_decimal_comma_is_read_and_an_empty_spacing_is_asked_for(tmp_path):
    folder = changed(write_series(tmp_path), lambda it: typed(it, "PixelSpacing", "0,4\\0,5"))
    assert mark_mm(folder) == pytest.approx(MARK_MM)
    changed(folder, lambda it: typed(it, "PixelSpacing", "0.4,0.5"))
    assert_refused(run("inspect", folder), "PixelSpacing is not 2 numbers")
    changed(folder, lambda it: typed(it, "PixelSpacing", ""))
    assert_refused(run("inspect", folder), "--voxel-mm")


@pytest.mark.parametrize("decimals", [1, 2])
def test_rounded_positions_are_even_but_hide_no_lost_slice(tmp_path, decimals):
    def rounded(each):
        each.InstanceNumber = round((FIRST_LPS_MM[0] - each.ImagePositionPatient[0]) / 0.036)
        each.ImagePositionPatient = np.round([*each.ImagePositionPatient], decimals).tolist()
        each.SliceThickness = 0.036

    folder = changed(write_series(tmp_path, steps_mm=STEPS_LPS_MM * 0.045), rounded)
    stored = read_voxels(folder, Ledger())
    assert stored.grid.voxel_mm[2] == pytest.approx(0.036)
    assert (stored.values == VALUES).all()
    next(it for it in folder.iterdir() if pydicom.dcmread(it).InstanceNumber == 3).unlink()
    assert_refused(run("inspect", folder), "Slices are missing")


def test_slices_without_positions_go_by_their_locations(tmp_path):
    def located(each):
        each.SliceLocation = round(-each.ImagePositionPatient[0], 3)
        del each.ImagePositionPatient

    stored = read_voxels(changed(write_series(tmp_path), located), ledger := Ledger())
    assert stored.grid.voxel_mm == pytest.approx(SIZES_MM)
    assert (stored.values == VALUES).all()
    assert "mirrored" in ledger.warnings[0]


@pytest.mark.parametrize("is_implicit", [True, False])
def test_files_without_a_preamble_are_found_in_deep_folders(tmp_path, is_implicit):
    def bare(each):
        each.preamble, each.file_meta = None, pydicom.dataset.FileMetaDataset()

    (folder := tmp_path / "DICOM/PA1/ST1/SE1/1").mkdir(parents=True)
    changed(write_series(folder), bare, implicit_vr=is_implicit, little_endian=True)
    assert b"DICM" not in (folder / "IM0").read_bytes()
    assert mark_mm(tmp_path) == pytest.approx(MARK_MM)


@pytest.mark.parametrize("compressor", ["JPEG", "JPEG2000"])
def test_compressed_slices_keep_their_sign(tmp_path, compressor):
    values = np.random.default_rng(0).integers(-1000, 2000, (4, 40, 36), np.int16)
    for index, layer in enumerate(values):
        image, writer = sitk.GetImageFromArray(layer[None]), sitk.ImageFileWriter()
        image.SetSpacing([0.5, 0.4, 1])
        for tag, text in {
            "0020|0032": f"0\\0\\{index}",
            "0020|000e": "1.2",
            "0008|0060": "CT",
        }.items():
            image.SetMetaData(tag, text)
        writer.KeepOriginalImageUIDOn()
        writer.SetFileName(str(path := tmp_path / f"{index}.dcm"))
        writer.UseCompressionOn()
        writer.SetCompressor(compressor)
        writer.Execute(image)
        assert pydicom.dcmread(path).file_meta.TransferSyntaxUID.is_compressed
    assert (read_voxels(tmp_path, Ledger()).values == values.T).all()


@pytest.mark.parametrize(("suffix", "kind"), [("bmp", np.uint8), ("tif", np.uint16)])
def test_a_skyscan_folder(tmp_path, suffix, kind):
    for index, layer in enumerate(VALUES.T.astype(kind)):
        Image.fromarray(layer).save(tmp_path / f"m1_rec{96 + 2 * index:08}.{suffix}")
    Image.new("L", (3, 3)).save(tmp_path / "m1_rec_spr.bmp")
    (tmp_path / "m1_rec.log").write_text(
        "[Acquisition]\nImage Pixel Size (um)=50\n[Reconstruction]\nSection to Section Step=2\n"
        "Sections Count=8\nPixel Size (um)=400,0\n[File name convention]\n",
        newline="\r\n",
    )
    assert mark_mm(tmp_path) == pytest.approx([0.4, 0.8, 4])
    assert bltomo.inspect(tmp_path / "m1_rec.log")["voxel_mm"] == [0.4, 0.4, 0.8]
    (tmp_path / f"m1_rec00000100.{suffix}").unlink()
    assert_refused(run("inspect", tmp_path), "missing after m1_rec00000098")


@pytest.mark.parametrize(
    ("number", "kind", "sizes"),
    [
        (2, "<i2", "pixel_size_x 0.5\npixel_size_y 0.5\npixel_size_z 0.8\npixel_size 0.05"),
        (5, ">f4", "pixel_size 0.05\naxial_plane_size 0.08"),
    ],
)
def test_an_inveon_volume(tmp_path, number, kind, sizes):
    (data := tmp_path / "m1.ct.img").write_bytes((2 * VALUES).astype(kind).tobytes("F"))
    (header := tmp_path / "m1.ct.img.hdr").write_text(
        f"# data_type 1\nfile_type 5\ndata_type {number}\nx_dimension 6\ny_dimension 7\n"
        f"z_dimension 8\n{sizes}\nend_of_header\ndata_file_pointer 0 0\nscale_factor 0.5\n"
    )
    for path in data, header:
        assert mark_mm(path) == pytest.approx([0.5, 1, 4])
    data.write_bytes(data.read_bytes()[:-4])
    assert_refused(run("inspect", data), "its header says")
