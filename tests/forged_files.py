"""Files that are too large, or that state sizes which they do not have.

Each writer takes the file's path. The tests and benchmarks/large_inputs.py share them.
"""

import gzip
import io
import os
import shutil
import struct
import zipfile
import zlib
from base64 import b64encode
from contextlib import redirect_stderr

import h5py
import meshio
import nibabel
import numpy as np
import tifffile
from astropy.io import fits

from tests.files import write_spe, write_workbook
from tests.helpers import ROOT

CORNERS = np.vstack([np.zeros(3), 9 * np.eye(3)])
HUGE = 1_500_000_000


def hollow(path, start, size_bytes):
    """Zeros that take no room on the disk follow `start`."""
    path.write_bytes(start)
    os.truncate(path, size_bytes)


def deflated_zeros(megabytes):
    """A zlib stream without its end. One packed block is repeated, so it is made at once."""
    packer = zlib.compressobj(9)
    first, block = (packer.compress(bytes(2**20)) + packer.flush(zlib.Z_FULL_FLUSH) for _ in "ab")
    return first + block * (megabytes - 1)


def gzipped(path, start, megabytes):
    path.write_bytes(gzip.compress(start) + gzip.compress(bytes(2**20)) * megabytes)


def sheet(path, rows, after=b""):
    """`rows` yields pieces of the sheet's XML."""
    source = write_workbook(path.with_name("plain.xlsx"), a=[["x_mm", "y_mm", "z_mm"]])
    with (
        zipfile.ZipFile(source) as plain,
        zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as forged,
    ):
        for name in plain.namelist():
            with forged.open(name, "w", force_zip64=True) as part:
                head, end, tail = plain.read(name).partition(b"</sheetData>")
                for piece in (head, *(rows if end else ()), end, after * bool(end), tail):
                    part.write(piece)


def gmsh(path, version, is_binary):
    """The last node's number is forged."""
    mesh = meshio.Mesh(CORNERS, [("tetra", [[0, 1, 2, 3]])])
    with redirect_stderr(io.StringIO()):
        meshio.gmsh.write(path, mesh, version, binary=is_binary)
    head, mark, tail = path.read_bytes().partition(b"$EndNodes")
    form = "<i" if version == "2.2" else "<Q"
    last, forged = (struct.pack(form, n) if is_binary else b"\n%d" % n for n in (4, HUGE))
    path.write_bytes(forged.join(head.rsplit(last, 1)) + mark + tail)


def vtu_bomb(path):
    meshio.Mesh(CORNERS, [("tetra", [[0, 1, 2, 3]])]).write(path)
    head, mark, tail = path.read_bytes().partition(b'format="binary">')
    packed = deflated_zeros(4000)
    text = b64encode(struct.pack("<4I", 1, 96, 96, len(packed))) + b64encode(packed)
    path.write_bytes(head + mark + text + tail[tail.index(b"<") :])


def tiff_bomb(path):
    tifffile.imwrite(
        path, iter([deflated_zeros(4000)]), shape=(64, 64), dtype="u2", compression="zlib"
    )


def tiff_of_forged_size(path):
    tifffile.imwrite(path, np.ones((8, 8), "u2"))
    with tifffile.TiffFile(path, mode="r+") as file:
        for name in "ImageWidth", "ImageLength", "RowsPerStrip":
            file.pages.first.tags[name].overwrite(60000)


def nifti_header(side, kind="u1", offset=352):
    header = nibabel.Nifti1Header()
    header.set_data_shape((side,) * 3)
    header.set_data_dtype(kind)
    header["vox_offset"] = offset
    return header.binaryblock + bytes(4)


def nrrd_header(side):
    return (
        b"NRRD0004\ntype: uchar\ndimension: 3\nsizes: %d %d %d\nspacings: 1 1 1\nencoding: gzip\n\n"
    ) % ((side,) * 3)


def spe_of_forged_count(path):
    content = bytearray(write_spe(path, np.ones((1, 8, 8)), 1).read_bytes())
    struct.pack_into("<i", content, 1446, HUGE)
    path.write_bytes(content)


def hdf5_with_forged(path, name):
    shutil.copy(ROOT / "tests" / "data" / "v1" / path.name, path)
    with h5py.File(path, "r+") as file:
        kind, dimensions = file[name].dtype, file[name].ndim
        del file[name]
        shape = (40_000,) * dimensions if dimensions > 1 else (10 * HUGE,)
        file.create_dataset(name, shape, kind, chunks=True)


PLY = b"ply\nformat binary_little_endian 1.0\nelement vertex %d\nproperty float x\nend_header\n"
FITS = fits.PrimaryHDU(np.ones((8, 8), "i2")).header.tostring().encode()
WIDE_ROW = b'<row><c r="XFD1"><v>1</v></c></row>'

QUICK = {
    "nodes.ply": (lambda path: hollow(path, PLY % 3_000_000, 40_000_000), "3,000,000 nodes"),
    "short.ply": (lambda path: path.write_bytes(PLY % 1_000_000), "cut short"),
    "many.stl": (
        lambda path: hollow(path, bytes(80) + struct.pack("<I", 9_000_000), 84 + 450_000_000),
        "9,000,000 triangles",
    ),
    "huge.obj": (lambda path: hollow(path, b"v 0 0 0\n", 20 * HUGE), "bytes in a mesh"),
    "huge.csv": (lambda path: hollow(path, b"x_mm,y_mm,z_mm\n", 20 * HUGE), "bytes of text"),
    "long-line.csv": (
        lambda path: path.write_text("x_mm,y_mm,z_mm\n" + "1," * 3_000_000),
        "a million characters",
    ),
    "long-list.csv": (lambda path: path.write_text("file\n" + "a\n" * 300_000), "rows in a list"),
    "old-text.msh": (lambda path: gmsh(path, "2.2", False), "node's number"),
    "old-binary.msh": (lambda path: gmsh(path, "2.2", True), "node's number"),
    "new-text.msh": (lambda path: gmsh(path, "4.1", False), "node's number"),
    "new-binary.msh": (lambda path: gmsh(path, "4.1", True), "node's number"),
    "bomb.vtu": (vtu_bomb, "does not unpack to the size"),
    "bomb.tif": (tiff_bomb, "holds more than its pixels"),
    "size.tif": (tiff_of_forged_size, "pixels in a frame"),
    "count.spe": (spe_of_forged_count, "cut short or damaged"),
    "size.nii.gz": (lambda path: gzipped(path, nifti_header(2000), 1), "8,000,000,000 voxels"),
    "offset.nii.gz": (lambda path: gzipped(path, nifti_header(8, offset=3e9), 4000), "unpacked"),
    "size.nrrd": (lambda path: path.write_bytes(nrrd_header(2000)), "voxels"),
    "wide.xlsx": (lambda path: sheet(path, [WIDE_ROW * 1300]), "cells in a workbook"),
    "calibration.h5": (lambda path: hdf5_with_forged(path, "flats"), "bytes in a calibration"),
    "session.h5": (lambda path: hdf5_with_forged(path, "done"), "The limits are"),
}
"""By name: the writer, and what the refusal must say."""

SLOW = {
    "cells.xlsx": (
        lambda path: sheet(path, [b"<row>%b</row>" % (b"<c><v>1</v></c>" * 21) * 1000] * 1000),
        "cells in a workbook",
    ),
    "bomb.xlsx": (lambda path: sheet(path, [b" " * 2**20] * 3000), "bytes of text"),
    "rows.csv": (lambda path: path.write_text("x_mm,y_mm,z_mm\n" + "1,2,3\n" * 30_000_000), "rows"),
    "nodes.obj": (lambda path: path.write_text("v 0 0 0\n" * 30_000_000), "nodes"),
    "nodes.node": (
        lambda path: [
            path.with_suffix(it).write_text("0 1 2 3\n" * 9**7) for it in (".node", ".elem")
        ],
        "nodes",
    ),
    "bomb.fits.gz": (lambda path: gzipped(path, FITS, 20_000), "when unpacked"),
    "empty.nii.gz": (lambda path: gzipped(path, nifti_header(1000), 1000), "0 labels"),
    "bomb.nii.gz": (lambda path: gzipped(path, nifti_header(1250, "f8"), 16_000), "more memory"),
    "bomb.nrrd": (
        lambda path: path.write_bytes(nrrd_header(1250) + gzip.compress(bytes(2**20)) * 2000),
        "more memory",
    ),
    "huge.toml": (lambda path: path.write_text("a = [" + "1, " * 100_000_000), "bytes of settings"),
}
