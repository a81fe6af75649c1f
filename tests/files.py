"""Write other programs' formats, from their descriptions and not from our readers."""

import struct

import nibabel
import numpy as np
import openpyxl
import tifffile

SECRET = "Zebedee-LICENCE-4417"


def write_nifti(path, values, affine, unit="mm"):
    image = nibabel.Nifti1Image(values, affine)
    image.header.set_xyzt_units(unit)
    image.header["descrip"] = SECRET
    image.to_filename(path)
    return path


def write_workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def write_nirfast(path, mesh, regions):
    flags = np.isin(np.arange(len(mesh.nodes_mm)), mesh.surface.triangles)
    np.savetxt(path, np.column_stack([flags, mesh.nodes_mm]), "%g", "\t", " \r\n")
    np.savetxt(path.with_suffix(".elem"), mesh.tetrahedra + 1, "%d")
    np.savetxt(path.with_suffix(".region"), regions, "%d")
    return path


def write_comsol(path, mesh):
    """Version 4, numbered from 1."""

    def block(values, form):
        return "\n".join(" ".join(format(v, form) for v in np.ravel(row)) for row in values)

    def elements(number, name, corners, entities):
        return (
            f"# Type #{number}\n\n3 {name} # type name\n\n\n"
            f"{corners.shape[1]} # number of vertices per element\n"
            f"{len(corners)} # number of elements\n# Elements\n{block(corners + 1, 'd')}\n\n"
            f"{len(entities)} # number of geometric entity indices\n# Geometric entity indices\n"
            f"{block(entities, 'd')}\n\n"
        )

    skin = mesh.surface.triangles
    path.write_text(
        "0 1\n1 # number of tags\n5 mesh1\n0 0 1\n4 Mesh # class\n4 # version\n3 # sdim\n"
        f"{len(mesh.nodes_mm)} # number of mesh vertices\n1 # lowest mesh vertex index\n\n"
        f"# Mesh vertex coordinates\n{block(mesh.nodes_mm, '.17g')}\n\n"
        "2 # number of element types\n\n"
        + elements(0, "tri", skin, [9] * len(skin))
        + elements(1, "tet", mesh.tetrahedra, mesh.labels)
    )
    return path


def write_spe(path, frames, exposure_s, version=2, stamp_bytes=0, summed=1, method="Sum"):
    count, rows, columns = frames.shape
    pixels = b"".join(frame.astype("<u2").tobytes() + b"\xff" * stamp_bytes for frame in frames)
    header, footer = bytearray(4100), ""
    for offset, form, value in (
        (42, "H", columns),
        (656, "H", rows),
        (108, "h", 3),
        (1446, "i", count),
    ):
        struct.pack_into(f"<{form}", header, offset, value)
    struct.pack_into("<f", header, 1992, version)
    if version == 2:
        struct.pack_into("<f", header, 10, exposure_s)
        struct.pack_into("<i", header, 668, summed)
    else:
        struct.pack_into("<Q", header, 678, 4100 + len(pixels))
        size = 2 * rows * columns
        footer = (
            '<SpeFormat version="3.0" xmlns="http://www.princetoninstruments.com/spe/2009">'
            f'<DataFormat><DataBlock type="Frame" count="{count}" size="{size}" '
            f'pixelFormat="MonochromeUnsigned16" stride="{size + stamp_bytes}">'
            f'<DataBlock type="Region" width="{columns}" height="{rows}" size="{size}"/>'
            f'</DataBlock></DataFormat><Origin creator="{SECRET}"><ShutterTiming>'
            f"<ExposureTime>{1000 * exposure_s}</ExposureTime></ShutterTiming>"
            f"<FrameCombination><FramesCombined>{summed}</FramesCombined><Method>{method}</Method>"
            "</FrameCombination></Origin></SpeFormat>"
        )
    path.write_bytes(header + pixels + footer.encode())
    return path


IVIS_FIELD_MM, IVIS_DISTANCE_MM = 66.0, 160.0
# Centre and width in nm, transmission, and the camera's response.
IVIS_FILTERS = {620: (619, 18.8, 0.98, 0.9), 660: (659, 19.5, 0.95, 0.8)}


def ivis_pixels_mm(binning, field_mm=IVIS_FIELD_MM):
    """Each pixel's place in the focal plane: right of, and above, the image's centre."""
    count = 480 // binning
    along_mm = (np.arange(count) + 0.5 - count / 2) * field_mm / count
    return np.meshgrid(along_mm, -along_mm)


def write_click(
    folder,
    radiance,
    nominal="Open",
    exposure_s=10.0,
    binning=4,
    extra="",
    *,
    after_s=0,
    photograph=None,
    field_mm=IVIS_FIELD_MM,
):
    """`radiance` is in photons/s/cm²/sr. The dark is 5 counts over a bias that has drifted by 2."""
    right_mm, up_mm = ivis_pixels_mm(binning, field_mm)
    field_cm, fall = field_mm / 10, 0.02 * (IVIS_FIELD_MM / field_mm) ** 2
    radius_cm = np.hypot(right_mm / 10 - 0.1, -up_mm / 10 - 0.3)
    efficiency = np.prod(IVIS_FILTERS.get(nominal, (1, 1, 1, 1))[2:])
    counts = radiance * efficiency * (1 - fall * radius_cm**2) * exposure_s * binning**2 / 7e5
    counts = np.random.default_rng(0).normal(counts + 507, np.sqrt(9 + counts / 4))
    folder.mkdir(parents=True)
    tifffile.imwrite(folder / "luminescent.TIF", counts.round().astype(np.uint16))
    tifffile.imwrite(folder / "background.TIF", np.full(counts.shape, 5050, np.uint16))
    if photograph is not None:
        tifffile.imwrite(folder / "photograph.TIF", photograph)
    filters = "".join(
        f"Spectral Imaging Filter {name}:\t{','.join(map(str, values))},0.5\n"
        for name, values in IVIS_FILTERS.items()
    )
    (folder / "ClickInfo.txt").write_text(
        f"*** ClickNumber:\tAB1\n\n*** User Input:\t\nUser:\t{SECRET} é\n\n"
        "*** darkcharge image:\tbackground.TIF\nData Multiplier:\t10\nRead Bias Level:\t500\n\n"
        "*** photographic image:\tphotograph.TIF\n\n"
        "*** luminescent image:\tluminescent.TIF\nAcquisition Time:\t11:42:59\n"
        f"Acquisition Seconds:\t{3724249379 + after_s}\nBinning Factor:\t{binning}\n{extra}"
        f"Luminescent Exposure (Seconds):\t{exposure_s}\nf Number:\t1\n"
        f"Field of View:\t{field_cm}\n"
        f"Read Bias Level:\t502\nEmission filter:\t{nominal}\nExcitation filter:\tBlock\n\n"
        f"*** Camera System Info:\t\n# Key: {SECRET}\n#Coef C-ccd at FOV 6.6, f1:\t1\n"
        f"CCD Saturation Level:\t61000\t# {SECRET}\nShelf Position A FOV:\t4\n"
        f"Shelf Position B FOV:\t{field_cm:.2f}\n{filters}Coef C-ccd at FOV 6.6, f2:\t2.8E+06\n"
        f"Coef C-ccd at FOV {field_cm}, f1:\t7.0E+05\n"
        f"Shelf Position B FF5 f/1 Coefs:\t1,0,{-fall},0,0,0.1,\t0.3\n"
        f"Shelf Position B Galvo Distance:\t{IVIS_DISTANCE_MM}\n",
        "latin-1",
        newline="\r\n",
    )
    (folder / "AnalyzedClickInfo.txt").write_text(
        f"*** ROIs:\t\nROI 1:\tShape=Circle;Xc=120;Yc=160;Width=100;Height=100;Label={SECRET};\n"
        "ROI 2:\tShape=Contour;Xc=1;Yc=1;\n"
    )
    return folder
