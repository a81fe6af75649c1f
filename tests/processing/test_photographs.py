"""Animals in photographs, their poses, and an atlas fitted to them."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from bltomo.formats.ledger import Ledger
from bltomo.study import read_study
from bltomo.study.registration import register
from calibration.line import Line
from calibration.record import Calibration, Sensor
from processing.photographs.animals import find_animals
from processing.photographs.atlas_fit import fit_atlas
from processing.photographs.locating import MirroredError, locate_animal
from processing.pose import Pose
from processing.recording import Recording
from processing.types import Frame, ProcessingError
from reconstruction.anatomy.atlas.orientation import moved
from reconstruction.anatomy.atlas.upright import Atlas, with_bowel
from reconstruction.anatomy.mouse.dimensions import LABELS, NAMES
from reconstruction.anatomy.mouse.drawing import draw_mouse
from reconstruction.anatomy.voxel_meshing import mesh_voxels
from reconstruction.geometry.voxels import LabelVolume
from tests.animals import (
    CAMERA,
    SHAPE,
    centre_mm,
    from_above,
    lit,
    other_mouse,
    other_skin,
    outlines,
)
from tests.files import write_nifti

PIXEL_MM = 1 / 3
MOUSE = Atlas(draw_mouse(), NAMES)


@pytest.mark.parametrize(("coat", "backdrop"), [(0.8, 0.1), (0.06, 0.5)], ids=["white", "black"])
def test_mice_are_found_between_dividers_and_under_a_manifold(coat, backdrop):
    mice = from_above([-45, 0, 45])
    clutter = mice.copy()
    clutter[90:400, [170, 171, 172, 305, 306, 307]] = clutter[20:85, 60:420] = True
    found = find_animals(lit(clutter, coat, backdrop), PIXEL_MM)
    assert [each.touches for each in found] == [False] * 3
    for each, right_mm in zip(found, (-45, 0, 45), strict=True):
        true = from_above([right_mm])
        assert (each.mask & true).sum() > 0.95 * (each.mask | true).sum()


def test_a_photograph_with_no_animal_says_so():
    with pytest.raises(ProcessingError, match="shows no animal"):
        find_animals(lit(from_above([])), PIXEL_MM)


def test_two_mice_that_touch_are_parted_or_refused():
    found = find_animals(lit(from_above([-14, 14])), PIXEL_MM)
    assert [each.touches for each in found] == [True, True]
    assert found[0].trunk.sum() == pytest.approx(found[1].trunk.sum(), rel=0.1)
    with pytest.raises(ProcessingError, match="Two probably touch"):
        find_animals(lit(from_above([-9, 9])), PIXEL_MM)


def test_an_atlas_in_any_orientation_stands_upright_and_gets_a_bowel():
    frame, labels = np.eye(4), draw_mouse().labels
    frame[:3, :3] = Rotation.from_euler("xyz", [100, -35, 170], degrees=True).as_matrix()
    gutless = LabelVolume(np.where(labels == LABELS["bowel"], 1, labels), draw_mouse().grid)
    atlas = Atlas.of(moved(gutless, frame), {k: v for k, v in NAMES.items() if v != "bowel"})
    assert (atlas.is_mirrored, atlas.mirrored().is_mirrored) == (False, True)
    assert with_bowel(MOUSE) is None
    for organ in "brain", "spleen", "bowel":
        expected_mm = centre_mm(draw_mouse(), organ)
        assert centre_mm(with_bowel(atlas).volume, organ) == pytest.approx(expected_mm, abs=2)


def test_an_atlas_takes_the_animals_size_bend_and_bulge_from_four_views():
    skin, bulge_mm = other_skin(), np.array([13.0, -2.0, -16.0])
    heights_mm = 2.5 * np.exp(-np.sum((skin.nodes_mm - bulge_mm) ** 2, axis=1) / 25)
    skin = skin.moved(skin.nodes_mm + heights_mm[:, None] * skin.node_normals)
    pose = Pose((0, 0, 0), (186, 4, 85), (2, -1, 3))  # head down, and rolled
    fit = fit_atlas(MOUSE, outlines((0, 90, 180, 270), pose, skin))
    assert not fit.warnings
    for organ in "brain", "liver", "spleen":
        true_mm = pose.to_stage_mm(centre_mm(other_mouse(), organ)[None], 0)[0]
        assert centre_mm(fit.volume, organ) == pytest.approx(true_mm, abs=1.6)
    top = heights_mm.argmax()
    either_side_mm = skin.nodes_mm[top] + np.outer([-0.8, 0.8], skin.node_normals[top])
    assert fit.volume.contains(pose.to_stage_mm(either_side_mm, 0)).tolist() == [True, False]
    assert np.median(np.linalg.norm(fit.skin_modes.moves_mm, axis=(0, 2))) < 0.7


def test_one_view_leaves_the_skins_height_unsure_and_a_misfit_is_refused():
    (seen,) = outlines([180])
    fit = fit_atlas(MOUSE, [seen])
    assert "One view cannot show" in fit.warnings[0]
    across_mm = (centre_mm(fit.volume, "kidney") - centre_mm(other_mouse(), "kidney"))[::2]
    assert across_mm == pytest.approx([0, 0], abs=1.2)
    assert np.median(np.linalg.norm(fit.skin_modes.moves_mm, axis=(0, 2))) > 2

    slipped = outlines([0], Pose((0, 0, 0), shift_mm=(7, 0, 0)))
    with pytest.raises(ProcessingError, match="does not fit the photographs"):
        fit_atlas(MOUSE, [seen, *slipped])


def test_a_pose_is_found_with_no_guess_and_a_mirrored_anatomy_is_named():
    mesh, pose = mesh_voxels(other_mouse(), 2.0).mesh, Pose((1, -2, 3), (5, 175, 70))
    seen, ends_mm = outlines((0, 90), pose), np.array([[0.0, 8, 30], [10, 0, -30]])
    fit = locate_animal(seen, replace(mesh, voxels=None), NAMES, None, "back", np.zeros(3))
    assert fit.pose.to_stage_mm(ends_mm, 0) == pytest.approx(pose.to_stage_mm(ends_mm, 0), abs=0.4)

    flipped = mesh_voxels(moved(other_mouse(), np.diag([-1.0, 1, 1, 1])), 2.0).mesh
    with pytest.raises(MirroredError, match="anatomy is mirrored"):
        locate_animal(seen, flipped, NAMES, pose, "back", np.zeros(3))


@pytest.mark.parametrize(
    ("stretch", "cause"),
    [((0.9, 0.9, 0.9), "looks about 1.% larger. Check the camera's"), ((1.25, 0.8, 1), "another")],
)
def test_a_wrong_scale_is_told_from_another_animals_anatomy(stretch, cause):
    mesh = mesh_voxels(moved(other_mouse(), np.diag([*stretch, 1])), 2.0).mesh
    with pytest.raises(ProcessingError, match=cause):
        locate_animal(outlines((0, 90)), mesh, NAMES, None, "back", np.zeros(3))


@pytest.mark.parametrize(("backdrop", "half_width"), [(0.25, 18), (0.25, 99), (0.8, 18)])
def test_shaved_skin_is_part_of_a_black_mouse(backdrop, half_width):
    mice, (rows, columns) = from_above([-45, 0, 45]), np.indices((480, 480))
    is_shaved = (abs(rows - 270) < 35) & (abs((columns - 105 + 67) % 135 - 67) < half_width)
    found = find_animals(lit(mice, np.where(is_shaved, 0.8, 0.06), backdrop), PIXEL_MM)
    assert len(found) == 3
    for each, right_mm in zip(found, (-45, 0, 45), strict=True):
        assert each.mask[from_above([right_mm])].mean() > 0.93


@pytest.mark.parametrize("has_a_pose", [True, False])
def test_photographs_that_fail_are_never_passed_over_in_silence(tmp_path, has_a_pose):
    write_nifti(tmp_path / "a.nii", other_mouse().labels.clip(max=1), other_mouse().grid.affine_mm)
    (path := tmp_path / "study.toml").write_text(
        '[subject]\nanatomy = "a.nii"\ntissues.1 = "muscle"\n[spectrum]\n"620-640" = 0.2\n'
        + "[pose]\nlooks_at_mm = [0, 0, 0]" * has_a_pose
    )
    study = read_study(path, Ledger(), size_mm=2.5)
    empty = [Frame("", 0, 1, lit(np.zeros(SHAPE, bool)).copy)]
    calibration = Calibration(1.0, {"": Line(1, 0)}, {}, Sensor(1, 1, 65535), CAMERA)
    recording = Recording.of([], {}, calibration, photographs=empty)
    if has_a_pose:
        placed = register(study, recording)
        assert "shows no animal" in placed.warnings[0]
        assert placed.uncertainty.pose_sd_mm == 2
    else:
        with pytest.raises(ProcessingError, match="shows no animal"):
            register(study, recording)


def test_a_black_mouse_is_not_joined_to_the_shaded_side_of_its_backdrop():
    mouse = from_above([0], 400, 114)[:, 104:296]
    rows, columns = np.indices(mouse.shape) / np.array(mouse.shape)[:, None, None] - 0.5
    lamp = np.exp(0.5 * rows - 0.9 * columns - rows**2)
    photograph = np.random.default_rng(0).poisson(4000 * lamp * np.where(mouse, 0.1, 0.7)) + 600
    (found,) = find_animals(photograph, 114 / 400)
    assert (found.mask ^ mouse).sum() < 0.1 * mouse.sum()
