"""An animal that moves between its views."""

from dataclasses import replace

import numpy as np
import pytest

from bltomo.formats.ledger import Ledger
from bltomo.study import read_study
from bltomo.study.registration import register
from calibration.line import Line
from calibration.record import Calibration, Sensor
from processing.photographs.atlas_fit import fit_atlas
from processing.pose import Pose, Slip
from processing.recording import Recording
from processing.types import Frame
from reconstruction.anatomy.atlas.upright import Atlas
from reconstruction.anatomy.mouse.dimensions import NAMES
from reconstruction.anatomy.mouse.drawing import draw_mouse
from tests.animals import CAMERA, other_mouse, outlines
from tests.files import write_nifti

ANGLES_DEG = 0, 90, 180, 270
SLIPS = (
    Slip(90, (0.3, 0.9, -1.2), (2, 0, 0)),
    Slip(180, (1.2, 0.4, 0.8), (0, -2, 1)),
    Slip(270, (0.5, -1.0, 0.2), (-1, 1, 0)),
)
STILL, SLIPPING = Pose((0, 0, 0)), Pose((0, 0, 0), slips=SLIPS)
ENDS_MM = np.array([[0.0, 0, 25], [0, 0, -25]])


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder, mouse = tmp_path_factory.mktemp("mouse"), other_mouse()
    write_nifti(folder / "a.nii", mouse.labels.clip(max=1), mouse.grid.affine_mm)
    (path := folder / "study.toml").write_text(
        '[subject]\nanatomy = "a.nii"\ntissues.1 = "muscle"\n[spectrum]\n"620-640" = 0.2\n'
        "[pose]\nlooks_at_mm = [0, 0, 0]"
    )
    return read_study(path, Ledger(), size_mm=1.6)


def recording_of(pose, light_angles_deg=ANGLES_DEG, photographed_s=np.nan):
    photographs = [
        Frame("", it.angle_deg, 1, it.photograph.copy, photographed_s)
        for it in outlines(ANGLES_DEG, pose)
    ]
    lights = [replace(photographs[0], band="620-640", angle_deg=it) for it in light_angles_deg]
    calibration = Calibration(1.0, {"": Line(1, 0)}, {}, Sensor(1, 1, 65535), CAMERA)
    return Recording.of(lights, {}, calibration, photographs=photographs)


def in_image_mm(pose, angle_deg):
    return pose.to_stage_mm(ENDS_MM, angle_deg)[:, ::2]


def test_each_view_of_an_animals_own_anatomy_is_placed_by_its_photograph(study):
    placed = register(study, recording_of(SLIPPING))
    for angle_deg in ANGLES_DEG:
        true_mm = in_image_mm(SLIPPING, angle_deg)
        assert in_image_mm(placed.pose, angle_deg) == pytest.approx(true_mm, abs=0.3)
    assert not placed.warnings
    assert 1 < placed.corrections["slips"]["largest_mm"] < 2
    # An outline hardly shows a roll, which moves the skin by a few tenths of a millimetre.
    sds_mm = np.linalg.norm(placed.uncertainty.slips.moves_mm, axis=(0, 2))
    assert 0.1 < np.median(sds_mm) < 0.5


def test_an_animal_that_lies_still_has_one_pose(study):
    placed = register(study, recording_of(STILL))
    assert (placed.pose.slips, placed.uncertainty.slips) == ((), None)
    assert [*placed.corrections] == ["pose"]


@pytest.mark.parametrize("apart", [{"photographed_s": 900}, {"light_angles_deg": (0, 45)}])
def test_photographs_that_were_not_taken_with_the_light_only_widen_the_bars(study, apart):
    placed = register(study, recording_of(SLIPPING, **apart))
    assert placed.pose.slips == ()
    assert "The animal moved by up to 1." in placed.warnings[0]
    assert placed.uncertainty.pose_sd_mm > 1


@pytest.mark.slow
def test_an_atlas_lies_where_the_first_view_saw_the_animal():
    fit = fit_atlas(Atlas(draw_mouse(), NAMES), outlines(ANGLES_DEG, SLIPPING))
    found = replace(STILL, slips=tuple(each.slip for each in fit.slips))
    assert in_image_mm(found, 0) == pytest.approx(in_image_mm(STILL, 0))
    # Only the side views show the place along the first one's line of sight, and both slipped.
    assert in_image_mm(found, 180) == pytest.approx(in_image_mm(SLIPPING, 180), abs=0.5)
    heights_mm = [[in_image_mm(it, angle)[:, 1] for angle in (90, 270)] for it in (found, SLIPPING)]
    np.testing.assert_allclose(*heights_mm, atol=0.5)
