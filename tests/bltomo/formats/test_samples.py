"""Real files from other people's instruments and programs, against their known values."""

import os
from pathlib import Path

import pytest

import bltomo
from tests.helpers import ROOT

SAMPLES = Path(os.environ.get("BLTOMO_SAMPLES", ROOT.parent / "shared" / "samples"))
pytestmark = pytest.mark.skipif(not SAMPLES.is_dir(), reason="BLTOMO_SAMPLES names no folder")

KNOWN = {
    "digimouse/digimouse.nii.gz": {"volume_mm3": 22387, "voxel_mm": [0.2] * 3},
    "nirfast/Mouse_head_mesh.node": {"nodes": 5524, "elements": 28405, "volume_mm3": 2224.3},
    "spe/small_roi.spe": {"frames": 1, "shape": [638, 705], "exposure_s": 1},
    "spe/spestack_test.spe": {"frames": 5, "shape": [128, 128], "counts": [127, 7914]},
    "meshes/msh_tetra.msh": {"nodes": 66, "elements": 127},
    "meshes/octahedron.node": {"nodes": 330, "elements": 1224, "volume_mm3": 256 / 3},
    "meshes/modellingDomain3D.mphtxt": {"nodes": 198, "elements": 440},
}


@pytest.mark.parametrize("name", KNOWN)
def test_the_known_values(name):
    facts = bltomo.inspect(SAMPLES / name)
    for key, value in KNOWN[name].items():
        assert facts[key] == pytest.approx(value, rel=3e-5)


def test_the_circle_is_refused_as_flat():
    with pytest.raises(bltomo.InputError, match="2-D mesh"):
        bltomo.inspect(SAMPLES / "nirfast/circle2000_86_stnd.node")


def test_an_ivis_image_against_the_vendors_flux():
    facts = bltomo.inspect(SAMPLES / "ivis/AB20220105114235")
    ours = [roi["flux_photons_per_s"] for roi in facts["rois"]]
    assert ours == pytest.approx([2.370e5, 9.330e6, 7.892e6, 4.445e5, 7.398e4], rel=0.08)
    assert "(background.TIF) is corrupt" in facts["warnings"][0]
    hits = {tuple(pixel) for pixel in facts["cosmic_ray_pixels"]}
    assert hits >= {(186, 67), (39, 233), (31, 232), (23, 238)}
    assert not any(abs(row - 49) + abs(column - 78) < 20 for row, column in hits)
    assert facts["peak_pixel"] == [49, 78]


def test_five_real_mice_and_the_flux_of_their_heads(tmp_path):
    animals = bltomo.flux(SAMPLES / "ivis", tmp_path, report=False).animals
    heads = [each.regions["head"].photons_per_s for each in animals]
    assert len(heads) == 5
    assert heads[1:3] == pytest.approx([9.330e6, 7.892e6], rel=0.15)


def test_a_real_head_without_a_hounsfield_scale(tmp_path):
    made = bltomo.segment(SAMPLES / "ct/mouse-head.nii.gz", tmp_path / "head.nii.gz")
    volumes_mm3 = {made.names[label]: each for label, each in made.volumes_mm3.items()}
    assert volumes_mm3.keys() == {"muscle", "bone", "brain"}
    assert 380 < volumes_mm3["brain"] < 520  # an adult mouse's
    assert "holds no chest" in made.warnings[0]


def test_slicers_own_segmentation_has_its_names_and_its_place():
    facts = bltomo.inspect(SAMPLES / "ct/Segmentation.seg.nrrd")
    labels = {each["name"]: each["centre_mm"] for each in facts["labels"]}
    assert facts["shape"] == [128, 128, 34]
    assert labels["right lung"][0] > labels["left lung"][0]  # NIfTI's x points to the right


def test_a_real_nude_mouse_needs_nothing_brought_and_its_shadows_are_no_pigment(tmp_path):
    (study := tmp_path / "study.toml").write_text(
        '[subject]\natlas = "mouse"\nsize_mm = 2.0\n[emission]\nspectrum = "firefly"\n'
        'bands = ["open"]\n[ivis]\nanimal = 2\n'
        f"[measurement]\nivis = '{SAMPLES.resolve() / 'ivis/AB20220105114235'}'\n"
    )
    result = bltomo.reconstruct(study, tmp_path / "out", model="diffusion", report=False)
    assert {"brain", "liver"} <= {each.tissue for each in result.sources}
    assert [*result.corrections] == ["atlas"]
    assert "taken to show the animal's back" in " ".join(result.warnings)
