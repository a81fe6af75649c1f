"""Every kind of image file gives the same frames, or a refusal that names the cause."""

import struct

import imageio.v3 as imageio
import numpy as np
import pytest
import tifffile
from astropy.io import fits
from PIL import Image

import bltomo
from bltomo import InputError
from bltomo.formats.frames_table import read_frames
from bltomo.formats.images import open_images
from bltomo.formats.ledger import Ledger
from tests.files import write_spe

COLUMNS = "file,kind,band_nm,angle_deg,exposure_s"
FRAMES = np.random.default_rng(0).integers(500, 65000, (5, 12, 16), np.uint16)


def ome(path):
    planes = {"ExposureTime": [2500] * 5, "ExposureTimeUnit": ["ms"] * 5}
    tifffile.imwrite(path, FRAMES, metadata={"axes": "TYX", "Plane": planes})


def lzw(path):
    first, *others = map(Image.fromarray, FRAMES)
    first.save(path, save_all=True, append_images=others, compression="tiff_lzw")


def fits_cube(path, frames=FRAMES, **cards):
    fits.PrimaryHDU(frames, fits.Header({"EXPTIME": 2.5, "ROWORDER": "TOP-DOWN", **cards})).writeto(
        path
    )


def packed_fits(path):
    fits.HDUList(
        [fits.PrimaryHDU(None, fits.Header({"EXPOSURE": 2.5})), fits.CompImageHDU(FRAMES)]
    ).writeto(path)


WRITERS = {
    "plain.tif": (lambda path: tifffile.imwrite(path, FRAMES, byteorder=">"), None),
    "imagej.TIF": (lambda path: tifffile.imwrite(path, FRAMES, imagej=True), None),
    "lzw.tiff": (lzw, None),
    "upside down.tif": (
        lambda path: tifffile.imwrite(
            path, FRAMES, compression="lzw", photometric="miniswhite", extratags=[(274, "H", 1, 3)]
        ),
        None,
    ),
    "one page.tif": (
        lambda path: tifffile.imwrite(path, FRAMES, truncate=True, byteorder=">"),
        None,
    ),
    "a.fits.gz": (fits_cube, 2.5),
    "a.ome.tif": (ome, 2.5),
    "2.SPE": (lambda path: write_spe(path, FRAMES, 2.5), 2.5),
    "3.spe": (lambda path: write_spe(path, FRAMES, 2.5, version=3, stamp_bytes=16), 2.5),
    "a.fits": (fits_cube, 2.5),
    "up.fit": (lambda path: fits_cube(path, FRAMES[:, ::-1], ROWORDER="BOTTOM-UP"), 2.5),
    "a.fits.fz": (packed_fits, 2.5),
}


@pytest.mark.parametrize("name", WRITERS)
def test_frames_come_whole_from_any_format_and_never_from_a_part_of_one(tmp_path, name):
    (write, exposure_s), path = WRITERS[name], tmp_path / name
    write(path)
    stack = open_images(path)
    assert (stack.frames, stack.shape, stack.exposure_s(4)) == (5, (12, 16), exposure_s)
    assert stack.read(4).dtype == np.uint16
    assert np.array_equal([*map(stack.read, range(5))], FRAMES)

    whole = path.read_bytes()
    for length in np.linspace(0, len(whole) - 1, 12).astype(int):
        path.write_bytes(whole[:length])
        try:
            stack = open_images(path)
            frames = [*map(stack.read, range(stack.frames))]
        except InputError as error:
            message = str(error)
            assert name in message
        else:  # only padding was lost
            assert np.array_equal(frames, FRAMES)
            assert stack.exposure_s(0) == exposure_s


def test_each_plane_keeps_its_own_exposure(tmp_path):
    planes = {"ExposureTime": [1, 1, 2, 2], "ExposureTimeUnit": ["min"] * 4}
    frames, about = FRAMES[:4].reshape(2, 2, 12, 16), {"axes": "CTYX", "Plane": planes}
    tifffile.imwrite(tmp_path / "a.ome.tif", frames, metadata=about)
    scan, _ = listed(tmp_path, "a.ome.tif,dark")
    assert {time_s: dark.frames for time_s, dark in scan.darks.items()} == {60: 2, 120: 2}
    assert bltomo.inspect(tmp_path / "a.ome.tif")["exposure_s"] == [60, 60, 120, 120]


def test_another_reader_agrees_with_how_these_tests_write_spe(tmp_path):
    path = write_spe(tmp_path / "a.spe", FRAMES, 1)
    assert np.array_equal(imageio.imread(path, plugin="SPE", index=3), FRAMES[3])


def test_what_is_not_raw_grey_counts_is_refused_or_warned_of(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", np.zeros((9, 9, 3), np.uint8))
    with pytest.raises(InputError, match="Save grey images"):
        open_images(tmp_path / "a.tif")
    content = bytearray(write_spe(path := tmp_path / "a.spe", FRAMES, 1).read_bytes())
    content[150] = 1
    path.write_bytes(content)
    assert "background subtraction" in bltomo.inspect(path)["warnings"][0]
    content[1510] = 2
    path.write_bytes(content)
    with pytest.raises(InputError, match="2 regions"):
        open_images(path)


def test_a_frame_beyond_the_limit_is_refused(tmp_path):
    tifffile.imwrite(path := tmp_path / "a.tif", FRAMES[0], metadata=None)
    content = bytearray(path.read_bytes())
    with tifffile.TiffFile(path) as file:
        for name in "ImageWidth", "ImageLength", "RowsPerStrip":
            struct.pack_into("<I", content, file.pages.first.tags[name].valueoffset, 900_000)
    path.write_bytes(content)
    with pytest.raises(InputError, match="pixels in a frame, and the limit is 100,000,000"):
        open_images(path)


def listed(folder, rows):
    write_spe(folder / "light.spe", FRAMES, 2.5)
    fits_cube(folder / "dark.fits")
    (folder / "frames.csv").write_text(f"File,Kind,band_nm,angle_deg,exposure_s,Frame\n{rows}")
    return read_frames(folder / "frames.csv", ledger := Ledger()), ledger.warnings


def test_a_table_picks_frames_and_takes_exposures_from_the_files(tmp_path):
    scan, warnings = listed(
        tmp_path, "light.spe,light,600,0,,2\nlight.spe,light,600,90,2500,5\ndark.fits,dark"
    )
    assert [frame.exposure_s for frame in scan.lights] == [2.5, 2500]
    assert np.array_equal([frame.read() for frame in scan.lights], FRAMES[[1, 4]])
    assert scan.darks[2.5].frames == 5
    (warning,) = warnings
    assert "line 3 gives an exposure of 2500 s" in warning


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ("light.spe,light,600,0,,", "It holds 5 frames"),
        ("light.spe,light,600,0,,0", "has frames 1 to 5"),
        ("light.spe,light,600,0,,1\nlight.spe,dark", "An earlier row lists it too"),
    ],
)
def test_a_table_that_leaves_the_frame_in_doubt_is_refused(tmp_path, rows, cause):
    with pytest.raises(InputError, match=cause):
        listed(tmp_path, rows)


SMALL = FRAMES[:1] // 8
COMBINED = {
    "two.spe": (lambda path: write_spe(path, SMALL * 4, 2.5, summed=4), False),
    "three.spe": (lambda path: write_spe(path, SMALL * 4, 2.5, 3, summed=4), False),
    "mean.spe": (lambda path: write_spe(path, SMALL, 2.5, 3, summed=4, method="Average"), False),
    "andor.fits": (lambda path: fits_cube(path, SMALL * 4, NUMACC=4), True),
    "single.fits": (lambda path: fits_cube(path, SMALL, NUMACC=4, ACQMODE="Single Scan"), False),
    "sum.fits": (lambda path: fits_cube(path, SMALL * 4, NCOMBINE=4, COMBTYPE="SUM"), True),
    "mean.fits": (lambda path: fits_cube(path, SMALL, NCOMBINE=4), True),
}


@pytest.mark.parametrize("typed_s", ["", 2.5])
@pytest.mark.parametrize("name", COMBINED)
def test_combined_exposures_give_the_light_of_one(tmp_path, name, typed_s):
    write, is_in_doubt = COMBINED[name]
    write(tmp_path / name)
    (table := tmp_path / "frames.csv").write_text(f"{COLUMNS}\n{name},light,650,0,{typed_s}\n")
    (frame,) = read_frames(table, ledger := Ledger()).lights
    assert frame.read() / frame.exposure_s == pytest.approx(SMALL[0] / 2.5)
    assert ["combines 4 exposures" in each for each in ledger.warnings] == [True] * is_in_doubt


def test_a_sum_keeps_its_saturation_and_may_be_listed_with_its_whole_time(tmp_path):
    write_spe(tmp_path / "a.spe", np.array([[[400, 65535]]]), 2.5, summed=4)
    (table := tmp_path / "frames.csv").write_text(f"{COLUMNS}\na.spe,light,650,0,10\n")
    (frame,) = read_frames(table, ledger := Ledger()).lights
    assert (frame.read().tolist(), frame.exposure_s, ledger.warnings) == ([[100, 65535]], 2.5, [])


def two_regions(path, layout):
    """Rows 0 to 4 and 5 to 11, or columns 0 to 5 and 6 to 15."""
    content = bytearray(write_spe(path, FRAMES, 2.5, 3 if layout == "three" else 2).read_bytes())
    spans = {
        "strips": (1, 16, 1, 1, 5, 1, 1, 16, 1, 101, 114, 2),
        "beside": (1, 6, 1, 1, 12, 1, 41, 60, 2, 1, 12, 1),
    }
    if layout in spans:
        struct.pack_into("<13H", content, 1510, 2, *spans[layout])
    second = b'"5" size="160" stride="160"/><DataBlock type="Region" width="16" height="7"'
    path.write_bytes(content.replace(b'"12" size="384"', second))
    return FRAMES[..., 6:] if layout == "beside" else FRAMES[:, 5:]


@pytest.mark.parametrize("layout", ["three", "strips", "beside"])
def test_a_table_picks_one_of_several_regions(tmp_path, layout):
    second = two_regions(tmp_path / "a.spe", layout)
    assert bltomo.inspect(tmp_path / "a.spe")["regions"][1]["shape"] == [*second.shape[1:]]
    (table := tmp_path / "frames.csv").write_text(f"{COLUMNS},frame,region\na.spe,light,650,0,,4,2")
    assert np.array_equal(read_frames(table, Ledger()).lights[0].read(), second[3])
    table.write_text(table.read_text()[:-1])
    with pytest.raises(InputError, match="2 regions of interest"):
        read_frames(table, Ledger())


@pytest.mark.parametrize(("name", "uuid"), [("b.ome.tif", ""), ("renamed.tif", 'UUID="urn:b"')])
def test_a_file_of_an_ome_set_has_its_own_exposure(tmp_path, name, uuid):
    images = "".join(
        '<Image><Pixels DimensionOrder="XYCZT" SizeX="16" SizeY="12" SizeC="1" SizeZ="1" SizeT="1">'
        '<Channel><DetectorSettings Integration="3"/></Channel>'
        f'<TiffData><UUID FileName="{key}.ome.tif">urn:{key}</UUID></TiffData>'
        f'<Plane TheC="0" TheZ="0" TheT="0" ExposureTime="{time_s}"/></Pixels></Image>'
        for key, time_s in (("a", 15), ("b", 60))
    )
    description = f'<?xml version="1.0"?><OME xmlns="urn:ome" {uuid}>{images}</OME>'
    tifffile.imwrite(tmp_path / name, FRAMES[0], description=description, metadata=None)
    facts = bltomo.inspect(tmp_path / name)
    assert facts["exposure_s"] == 60
    assert "combines 3 exposures" in facts["warnings"][0]


def test_a_tag_that_flips_a_tiff_is_told_of(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", FRAMES[0], extratags=[(274, "H", 1, 4, True)])
    assert "turn or flip" in bltomo.inspect(tmp_path / "a.tif")["warnings"][0]


def test_fits_that_does_not_say_which_row_is_the_top_may_be_mirrored(tmp_path):
    fits.PrimaryHDU(FRAMES).writeto(path := tmp_path / "a.fits")
    (warning,) = bltomo.inspect(path)["warnings"]
    assert "no ROWORDER" in warning
