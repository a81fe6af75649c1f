"""From a raw CT to labels, and back into a study."""

import nibabel
import numpy as np
import pytest

import bltomo
from bltomo.formats.ledger import Ledger
from bltomo.study import read_study
from bltomo.study.atlases import read_atlas
from reconstruction import ReconstructionError
from reconstruction.anatomy.ct import segmentation
from reconstruction.anatomy.ct.segmentation import segment_ct
from reconstruction.anatomy.mouse.dimensions import LABELS
from reconstruction.geometry.voxels import Grid
from tests.animals import centre_mm, other_ct, other_mouse
from tests.files import write_nifti
from tests.helpers import assert_refused, run

LIGHT = '\n[spectrum]\n"620-640" = 0.2\n'


def dice(first, second):
    return 2 * (first & second).sum() / (first.sum() + second.sum())


@pytest.mark.slow
def test_a_mouse_on_a_bed_in_any_orientation_and_on_any_scale(tmp_path):
    hu, labels, grid = other_ct()
    grey = ((hu.transpose(2, 0, 1)[::-1] + 1200) / 12).clip(0, 255).astype(np.uint8)
    reordered = np.array([[0, 1, 0, 0], [0, 0, 1, 0], [-1, 0, 0, len(grey) - 1], [0, 0, 0, 1]])
    write_nifti(ct := tmp_path / "ct.nii.gz", grey, grid.affine_mm @ reordered)
    outcome = run("segment", ct, "-o", out := tmp_path / "labels.nii.gz")
    assert (outcome.exit_code, outcome.stderr) == (0, "")
    assert nibabel.load(out).affine == pytest.approx(nibabel.load(ct).affine)
    found = np.asarray(nibabel.load(out).dataobj)[::-1].transpose(1, 2, 0)
    assert dice(found > 0, labels > 0) > 0.985
    assert found[:, :14].sum() == 0  # the bed
    for organ, least in {
        "bone": 0.8,
        "lung": 0.9,
        "brain": 0.85,
        "liver": 0.85,
        "kidney": 0.8,
    }.items():
        assert dice(found == LABELS[organ], labels == LABELS[organ]) > least, organ
    assert bltomo.inspect(ct)["kind"] == "grey-level volume"
    assert "3,brain" in (tmp_path / "labels.csv").read_text()
    assert (tmp_path / "labels.png").read_bytes().startswith(b"\x89PNG")
    assert_refused(run("segment", ct, "-o", out), "never overwritten")


@pytest.mark.slow
def test_a_mirrored_chest_is_named_in_a_study(tmp_path):
    hu, _, grid = other_ct()
    chest = hu[:, :, 90:215]
    affine_mm = grid.part(chest.shape, np.array([0, 0, 90]), np.ones(3)).affine_mm
    write_nifti(tmp_path / "ct.nii", chest, np.diag([-1, 1, 1, 1]) @ affine_mm)
    (path := tmp_path / "study.toml").write_text(f'[subject]\nct = "ct.nii"\nsize_mm = 2{LIGHT}')
    study = read_study(path, Ledger())
    said = " ".join(study.warnings)
    assert "seems to be mirrored" in said
    assert "beyond the edge of the CT" in said
    assert "brain" not in [each.name for each in study.optics.tissues.values()]
    true_mm = centre_mm(other_mouse(), "stomach") * [-1, 1, 1]
    assert centre_mm(study.mesh.voxels, "stomach") == pytest.approx(true_mm, abs=1.5)


def test_a_head_goes_to_slicer_and_comes_back_with_its_names(tmp_path):
    hu, _, grid = other_ct()
    head = hu[:, :, 205:]
    affine_mm = grid.part(head.shape, np.array([0, 0, 205]), np.ones(3)).affine_mm
    write_nifti(tmp_path / "ct.nii", head, affine_mm)
    made = bltomo.segment(tmp_path / "ct.nii", tmp_path / "head.seg.nrrd")
    assert [*made.names.values()] == ["muscle", "bone", "brain"]
    (path := tmp_path / "study.toml").write_text(f'[subject]\nanatomy = "head.seg.nrrd"{LIGHT}')
    study = read_study(path, Ledger(), size_mm=1.5)
    at_brain = study.mesh.label_at(centre_mm(other_mouse(), "brain"))
    assert study.optics.tissues[at_brain].like == "brain"


@pytest.mark.parametrize(
    ("spoil", "voxel_mm", "cause"),
    [
        (np.zeros_like, 0.6, "shows no animal"),
        (lambda hu: np.random.default_rng(0).normal(size=hu.shape), 0.6, "shows no animal"),
        (lambda hu: hu > -500, 0.6, "no skeleton"),
        (np.copy, 600, "size of its voxels"),
    ],
)
def test_what_is_no_ct_of_an_animal_is_refused(spoil, voxel_mm, cause):
    values = spoil(other_ct()[0][::2, ::2, ::2]).astype(np.float32)
    grid = Grid.upright(values.shape, np.full(3, voxel_mm), np.zeros(3))
    with pytest.raises(ReconstructionError, match=cause):
        segment_ct(values, grid, read_atlas(None, {}, Ledger()))


@pytest.mark.parametrize(
    ("subject", "cause"),
    [
        ('ct = "a.nii"\nanatomy = "b.nii"', "Give one of"),
        ('atlas = "Mouse"\ntissues = "a.csv"', "names its own tissues"),
        ('atlas = "a.nii"', "Give optics"),
        ('atlas = "rat"', "only built-in atlas"),
        ('atlas = "mouse"\n[pose]\nuse_photographs = false', "fitted to the photographs"),
    ],
)
def test_keys_that_cannot_go_together_are_refused(tmp_path, subject, cause):
    (path := tmp_path / "study.toml").write_text(f"[subject]\n{subject}{LIGHT}")
    assert_refused(run("inspect", path), cause)


def coarse_ct():
    hu, labels, grid = other_ct()
    return hu[::2, ::2, ::2], labels[::2, ::2, ::2], grid.affine_mm * [2, 2, 2, 1]


def tissues_in(hu, affine_mm, animal=None):
    ct, seen = segmentation._tissues(hu, Grid(hu.shape, affine_mm), animal)
    return seen, " ".join(ct.warnings)


def volume_mm3(seen, mask):
    return mask.sum() * seen.grid.voxel_mm3


@pytest.mark.parametrize("gap", [12, -3])
def test_one_of_two_mice_is_chosen_whether_they_touch_or_not(gap):
    hu, labels, affine_mm = coarse_ct()
    width = np.ptp(np.nonzero(labels)[0]) + gap
    both = np.maximum(
        *(np.pad(hu, (it, (0, 0), (0, 0)), "edge") for it in ((0, width), (width, 0)))
    )
    seen, said = tissues_in(both, affine_mm)
    assert ("shows 2 animals" in said, "touches" in said) == (True, gap < 0)
    centres_mm = []
    for animal in 1, 2:
        seen, said = tissues_in(both, affine_mm, animal)
        assert "largest" not in said
        assert volume_mm3(seen, seen.body) == pytest.approx((labels > 0).sum() * 0.6**3, rel=0.06)
        centres_mm.append(seen.grid.to_mm(np.argwhere(seen.body)).mean(axis=0))
    assert np.diff(centres_mm, axis=0)[0] == pytest.approx([0.6 * width, 0, 0], abs=1)
    with pytest.raises(ReconstructionError, match="no animal 3: the CT shows 2"):
        tissues_in(both, affine_mm, 3)


def test_a_contrast_agent_is_not_taken_for_bone():
    hu, labels, affine_mm = coarse_ct()
    plain, said = tissues_in(hu, affine_mm)
    assert not said
    seen, said = tissues_in(hu + 350 * (labels == LABELS["liver"]), affine_mm)
    assert "contrast agent" in said
    assert volume_mm3(seen, seen.bone) == pytest.approx(volume_mm3(plain, plain.bone), rel=0.1)


def test_a_rib_cage_is_not_taken_for_a_skull():
    """Its ribs lie so close that they wall the heart in."""
    x, y, z = 0.4 * (np.indices((70, 70, 80)) - 35)
    radius_mm = np.sqrt(x**2 + y**2 + z**2)
    hu = np.select([radius_mm < 6.5, radius_mm < 7.3, x**2 + y**2 < 144], [0, 900, 0], -1000.0)
    affine_mm = np.diag([0.4, 0.4, 0.4, 1])
    assert tissues_in(hu, affine_mm)[0].brain.any()
    seen, _ = tissues_in(np.where((radius_mm < 6.5) & (x > 1), -550, hu), affine_mm)
    assert (seen.brain.any(), seen.lungs.any()) == (False, True)
