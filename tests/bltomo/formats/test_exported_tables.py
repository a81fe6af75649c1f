"""Spectra, filters and lists of labels, laid out as their own programs export them."""

import json

import numpy as np
import pytest

import bltomo
from bltomo import InputError
from bltomo.formats.exitance_table import parse_exitance
from bltomo.formats.label_tables import parse_tissue_names
from bltomo.formats.ledger import Ledger
from bltomo.formats.optics_table import parse_tissues
from bltomo.formats.spectrum_tables import parse_filter, parse_filters, parse_power_spectrum
from bltomo.study import read_study
from tests.files import write_workbook

NM = np.arange(500, 785, 5.0)
LIGHT = np.exp(-(((NM - 640) / 35) ** 2) / 2).round(6)
PASSED = np.where(abs(NM - 650) <= 20, 0.8, 1e-4)


def rows(form, values=LIGHT, wavelengths=NM):
    return "".join(form.format(*pair) + "\n" for pair in zip(wavelengths, values, strict=True))


SPECTRA = {
    "bare": rows("{:g}\t{:f}"),
    "aligned": rows("  {:8.2f}   {:.6e} "),
    "numpy": "# Wavelength (nm) Intensity (a.u.)\n" + rows("{:.18e} {:.18e}"),
    "comma and space": rows("{:g}, {:f}"),
    "decimal commas": rows("{:.1f};{:f}").replace(".", ","),
    "decimal commas and spaces": rows("{:.1f} {:f}").replace(".", ","),
    "FPbase": "wavelength,Luc ex,Luc em\n480,1,\n490,0.5,\n" + rows("{:g},,{:f}"),
    "OceanView": "Data from a.txt Node\n\nDate: Mon Mar 04 10:00:00 CET 2024\n"
    "Integration Time (sec): 1.0E-1\nNumber of Pixels in Spectrum: 57\n"
    ">>>>>Begin Spectral Data<<<<<\n" + rows("{:.2f}\t{:f}") + ">>>>>End Spectral Data<<<<<\n",
    "Avantes": "Integration time [ms]: 100,00\nWave   ;Sample   ;Dark ;Scope\n"
    "[nm]   ;[counts] ;[counts] ;[counts]\n" + rows("{:.2f}; 9; 1; {:f}").replace(".", ","),
    "JASCO": "TITLE\ta\nXUNITS\tNANOMETERS\nNPOINTS\t57\nXYDATA\n"
    + rows("{:g}\t{:f}")
    + "\n##### Extended Information\n[Comments]\nScan speed\t200 nm/min\n",
    "Cary": "Sample 1,,\nWavelength (nm),Intensity (a.u.),\n"
    + rows("{:g},{:f},", LIGHT[::-1], NM[::-1])
    + "\nSample 1\nCollection Time: 3/4/2024\nStart (nm),780\n",
    "micrometres": "Wavelength [µm],Counts\n" + rows("{:.4f},{:f}", wavelengths=NM / 1000),
    "other axes": "nm,Energy (eV),Counts,SD of intensity\n" + rows("{:g},2,{:f},1"),
    "other names": "x,y\n" + rows("{:g},{:f}"),
    "an index first": ",wavelength,intensity\n" + rows("7,{:g},{:f}"),
    "a long preamble": "Setting: on\n" * 120 + "nm,counts\n" + rows("{:g},{:f}"),
}


@pytest.mark.parametrize("layout", SPECTRA)
def test_a_spectrum_that_does_not_say_what_it_counts_is_power_with_a_warning(tmp_path, layout):
    power = parse_power_spectrum(SPECTRA[layout], "a.txt", warnings := [])
    assert power.wavelengths_nm == pytest.approx(NM)
    assert power.values == pytest.approx(LIGHT)
    assert "it was taken as power" in warnings[0]
    (path := tmp_path / "a.txt").write_text(SPECTRA[layout], "utf-8")
    assert bltomo.inspect(path)["kind"] == "table of spectra"


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("Power (a.u.)", LIGHT),
        ("Spectral irradiance (µW/cm²/nm)", LIGHT),
        ("Radiance [photons/s/sr]", LIGHT * NM),
    ],
)
def test_a_unit_in_the_columns_name_says_what_it_counts(name, values):
    text = f"Wavelength (nm),{name}\n" + rows("{:g},{:f}", values)
    assert parse_power_spectrum(text, "a", warnings := []).values == pytest.approx(LIGHT, abs=1e-6)
    assert warnings == []


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("nm,a,b\n" + rows("{:g},{:f},1"), "one column named power or photons"),
        ("wavelength,Luc ex\n" + rows("{:g},{:f}"), "one column named power or photons"),
        (rows("{:g},{:f}").replace("600,", "6OO,"), "line 21"),
        (rows("{:g},{:f}").replace("780,", "78O,"), "line 57"),
        (rows("{:g},{:f}").replace("500,", "5OO,"), "line 1"),
        (rows("{:g},{:f}") + "Second sample\n" + rows("{:g},{:f}"), "line 58"),
        ("pixel,counts\n" + rows("{:g},{:f}", wavelengths=range(57)), "in nm"),
    ],
)
def test_a_spectrum_in_doubt_is_refused(text, cause):
    with pytest.raises(InputError, match=cause):
        parse_power_spectrum(text, "a", [])


@pytest.mark.parametrize(
    "text",
    [
        rows("{:g}\t{:f}", PASSED),
        "Wavelength (nm),% Transmission,% Reflectance\n" + rows("{:g},{:f},3", 100 * PASSED),
        "Typical data\nData format: Wavelength (nm)\tTransmission (0 to 1)\n"
        + rows("{:g}\t{:f}", PASSED)
        + "---\n",
        '"Wavelength nm.","Abs."\n' + rows("{:g},{:f}", -np.log10(PASSED)),
        "nm, A\n" + rows("{:g},{:f}", -np.log10(PASSED)),
        rows("{:g},{:.4%}", PASSED),
        "Wavelength (nm),OD\n" + rows("{:g},{:f}", -np.log10(PASSED)),
    ],
)
def test_a_filter_as_its_maker_gives_it(text):
    values = parse_filter(text, "a").values
    assert values / values.max() == pytest.approx(PASSED / 0.8, rel=1e-4)


def test_a_filter_beside_its_makers_notes_in_a_workbook(tmp_path):
    data = [[None, None, nm, 100 * share] for nm, share in zip(NM, PASSED, strict=True)]
    data[1][:2], data[4][0] = ["Item #", "FB650-40"], "The data are typical."
    sheet = [["Raw data"], [None, None, "Wavelength (nm)", "% Transmission"], *data]
    path = write_workbook(tmp_path / "a.xlsx", notes=[["Read me"]], data=sheet)
    assert parse_filter(Ledger().table(path), path).values == pytest.approx(100 * PASSED)


def test_units_may_follow_the_names_of_bands_and_coefficients():
    text = "nm,630-670 (%T),700\n" + rows("{:g},{:f},1", PASSED)
    assert parse_filters(text, "a", ["630-670"])["630-670"].values == pytest.approx(PASSED)
    light = parse_exitance("X (mm),Y (mm),Z (mm),600-650 nm (nW/mm²)\n1,2,3,0.5\n", "a", [])
    assert light["600-650"].exitance_nw_per_mm2.tolist() == [0.5]
    text = "Label,Tissue,Band (nm),mua (1/mm),musp [mm^-1]\n1,resin,650,0.01,1.2\n"
    assert parse_tissues(text, "a")[1].bands["650"].musp_per_mm == 1.2


@pytest.mark.parametrize("band", ["red", "630-670"])
def test_a_filters_leak_counts_only_where_the_source_has_light(tmp_path, band):
    def study(leak_nm):
        wide_nm = np.arange(200, 1400, 5.0)
        passed = 70.0 * (abs(wide_nm - 650) <= 20) + 90 * (wide_nm > leak_nm)
        (tmp_path / "filter.csv").write_text(rows("{:g},{:f}", passed, wide_nm))
        return read_study(tmp_path / "study.toml", Ledger())

    (tmp_path / "light.csv").write_text("nm,power\n" + rows("{:g},{:f}"))
    (tmp_path / "study.toml").write_text(
        "[subject]\nphantom.box = { from_mm = [0, 0, 0], to_mm = [9, 9, 9] }\nsize_mm = 3\n"
        f'tissues = {{ 1 = "muscle" }}\n[emission]\nspectrum = "light.csv"\nbands = ["{band}"]\n'
        f'filters."{band}" = "filter.csv"\n'
    )
    leaky, tight = study(1000), study(2000)
    assert leaky.warnings == ()
    assert leaky.settings.spectrum == pytest.approx(tight.settings.spectrum)
    if band != "red":
        assert "of the transmission of filter" in study(700).warnings[0]


LABEL_LISTS = {
    "snap.txt": '#####\n# IDX -R- -G- -B- -A-- VIS MSH LABEL\n 0 0 0 0 0 0 0 "Clear Label"\n'
    '    1   255    0    0        1  1  1    "muscle"\n 2 0 255 0 0.5 1 1 "left lung"\n',
    "slicer.ctbl": "# Color table file\n0 Background 0 0 0 0\n1 muscle 1 2 3 255\n"
    "2 left_lung 4 5 6 255\n",
    "slicer.csv": "LabelValue,Name,Color_R\n1,muscle,3\n2,left lung,4\n",
    "freesurfer.txt": "#No. Label Name: R G B A\n\n1   muscle   7 8 9 0\n2   left_lung 1 2 3 0\n",
    "bids.tsv": "index\tname\tcolor\n1\tmuscle\t#fff\n2\tleft lung\t#000\n",
    "statistics.csv": "Label Id,Label Name,Volume (mm^3)\n1,muscle,5\n2,left lung,3\n",
    "indexed.csv": "ID,Label\n1,muscle\n2,left lung\n",
    "counted.csv": "No.,Organ,Grey value\n1,left lung,2\n2,muscle,1\nTotal,,\n",
    "commented.txt": "1 muscle 1 2 3 0 # red\n2 left lung 1 2 3 0\n",
    "bare.csv": '1,muscle\n2,"left lung"\n',
    "bare.txt": "1 muscle\n2 left lung\n",
    "arrows.txt": "The atlas's labels\n1 --> muscle\n2 --> left lung\n1+2 --> everything\n",
    "reversed.csv": "muscle;1\nleft lung;2\n",
    "dataset.json": json.dumps({"name": "mice", "labels": {"muscle": 1, "left lung": 2}}),
}


@pytest.mark.parametrize("name", LABEL_LISTS)
def test_labels_as_their_own_programs_list_them(tmp_path, name):
    (path := tmp_path / name).write_text(LABEL_LISTS[name])
    names = {row["label"]: row["tissue"] for row in bltomo.inspect(path)["labels"] if row["label"]}
    assert names == {1: "muscle", 2: "left lung"}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("1 muscle\n2 255 0 0\n", "line 2: '2 255 0 0' is not a label and its name"),
        ("index,id,name\n0,1,muscle\n1,2,liver\n", "either id or index"),
        (" ,Label,Area,Mean\n1,liver,64,2\n2,muscle,400,1\n", "which column holds the labels"),
    ],
)
def test_labels_in_doubt_are_refused(text, cause):
    with pytest.raises(InputError, match=cause):
        parse_tissue_names(text, "a")


def test_an_optical_density_that_does_not_say_so_is_refused():
    with pytest.raises(InputError, match="name the column OD"):
        parse_filter(rows("{:g},{:f}", -np.log10(PASSED)), "a")
