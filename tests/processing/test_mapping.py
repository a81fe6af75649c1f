import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from calibration.geometry import CameraGeometry
from hardware_sims.lens import Lens
from hardware_sims.phantoms import CYLINDER
from hardware_sims.scenes import PhantomScene
from processing.mapping import MappedFrame, merged, overlaps
from processing.pose import Pose
from processing.raster import enclosed, rasterise
from processing.types import Frame, Image, ProcessingError
from processing.view import render_view
from reconstruction import Cylinder, Mesh
from reconstruction.anatomy.meshing import mesh_body
from reconstruction.geometry.shapes import Box
from reconstruction.measurement import sampling_matrix
from tests.helpers import LOPSIDED, glow_of

SHAPE = (200, 200)
LENS = (130, 600, (104.0, 95.5))
CAMERA = CameraGeometry.side_on(*LENS)
CENTRED = Pose((0, 0, 0))
CUBE = mesh_body(Box((0, 0, 0), (20, 20, 20)), 2.5).surface


def frame_at(angle_deg, started_s=0):
    return Frame("625-675", angle_deg, 2, None, started_s)


def image_of(brightness, variance=1.0, usable=True):
    full = [np.broadcast_to(each, SHAPE) for each in (brightness, variance, 0, usable, False)]
    return Image(*full, cosmic_ray_pixels=0)


def test_every_pixel_sees_the_point_that_projects_onto_it():
    view = render_view(CUBE, CENTRED, CAMERA, 30, SHAPE)
    # The documented geometry, written out afresh.
    x, y, z = view.points_mm.T
    turned = (x + 1j * y) * np.exp(1j * np.radians(30))
    row, column = np.divmod(view.pixel, SHAPE[1])
    assert column == pytest.approx(104.0 + 600 * turned.real / (130 + turned.imag))
    assert row == pytest.approx(95.5 - 600 * z / (130 + turned.imag))


def test_rendered_light_maps_back_to_the_exitance_that_made_it():
    glow, surface = glow_of(LOPSIDED), CYLINDER.mesh(2.0).surface
    scene, mapped = PhantomScene(glow, Lens(SHAPE, *LENS)), []
    for angle_deg in 0, 100, 200, 290:
        view = render_view(surface, Pose((0, 0, 15)), CAMERA, angle_deg, SHAPE)
        image = image_of(scene.brightness_nw_per_mm2("625-675", angle_deg, 1), variance=1e-12)
        mapped.append(MappedFrame.of(frame_at(angle_deg), image, view, 1.37))
    light = merged(mapped, np.zeros((0, 4)))
    dimmed = [*overlaps([mapped[0], mapped[1].scaled(0.8)])]
    assert [np.exp(each.log_ratio) for each in dimmed] == pytest.approx([0.8], rel=0.02)
    true = sampling_matrix(glow.mesh.surface, light.points_mm) @ glow.exitance_nw_per_mm2("625-675")
    assert light.exitance_nw_per_mm2 == pytest.approx(true, rel=0.04)
    assert len(true) == (np.abs(surface.normals[:, 2]) < 0.5).sum()  # the wall, and neither end


def test_hidden_surface_is_not_seen():
    back, front = (
        mesh_body(Box((0, 5, 0), (20, 4, 20)), 2),
        mesh_body(Box((0, -8, 0), (6, 2, 6)), 2),
    )
    both = Mesh.from_arrays(
        np.vstack([back.nodes_mm, front.nodes_mm]),
        np.vstack([back.tetrahedra, front.tetrahedra + len(back.nodes_mm)]),
        np.concatenate([back.labels, front.labels]),
    )
    x, y, z = render_view(both.surface, CENTRED, CAMERA, 0, SHAPE).points_mm.T
    assert set(y.round(6)) == {-9, 3}
    shadow_mm = 3 * 133 / 121
    assert np.maximum(abs(x), abs(z))[y > 0].min() == pytest.approx(shadow_mm + 0.3, abs=0.2)


@pytest.mark.parametrize(("angle_deg", "faces"), [(15, 1), (35, 2)])
def test_grazing_faces_are_dropped(angle_deg, faces):
    view = render_view(CUBE, CENTRED, CAMERA, angle_deg, SHAPE)
    assert len(np.unique(CUBE.normals[view.triangle].round(6) + 0.0, axis=0)) == faces


def test_views_merge_by_their_variance_and_masked_pixels_count_for_nothing():
    view = render_view(CUBE, CENTRED, CAMERA, 0, SHAPE)
    images = image_of(1.0), image_of(6.0, variance=4.0), image_of(1e9, usable=False)
    views = [MappedFrame.of(frame_at(0, 10 * n), it, view, 1.37) for n, it in enumerate(images)]
    alone, together = merged(views[:1], np.zeros((0, 1))), merged(views, np.zeros((0, 3)))
    frames = together.frames
    assert frames.shares == pytest.approx(np.tile([0.8, 0.2, 0], (len(frames.shares), 1)))
    assert frames.share_of(360, time_s=11) == pytest.approx(0.2)
    assert alone.exitance_nw_per_mm2 == pytest.approx(1 / 1.107, rel=0.002)
    assert together.exitance_nw_per_mm2 == pytest.approx(2 / 1.107, rel=0.002)
    assert together.variance == pytest.approx(0.8 * alone.variance)


def test_a_subject_whose_long_axis_is_y_can_be_stood_up():
    pose = Pose((0, 10, 0), rotation_deg=(90, 0, 0))
    assert pose.to_stage_mm(np.array([[1.0, 15, 0]]), 90)[0] == pytest.approx([0, 1, 5])


def test_the_nearest_triangle_wins_and_those_off_screen_are_skipped():
    triangle = np.array([[-1.0, -1], [20, -1], [-1, 20]])
    depths_mm = np.repeat([[9.0], [5.0], [1.0]], 3, axis=1)
    hits = rasterise(np.array([triangle, triangle, triangle + 100]), depths_mm, (4, 5))
    assert (hits.pixel.tolist(), set(hits.triangle)) == (list(range(20)), {1})


@pytest.mark.parametrize(("point_mm", "cause"), [((0, 0, 200), "miss"), ((0, 125, 0), "behind")])
def test_a_camera_that_cannot_see_the_subject_is_refused(point_mm, cause):
    with pytest.raises(ProcessingError, match=cause):
        render_view(CUBE, Pose(point_mm), CAMERA, 0, SHAPE)


@pytest.mark.parametrize("shift_px", [(20.3, 30.1), (-4.2, 51.6)])
def test_the_border_of_the_facing_triangles_encloses_the_pixels_that_they_cover(shift_px):
    surface = mesh_body(Cylinder((0, 0, 0), 9, 30), 3).surface
    turned = surface.moved(Rotation.from_rotvec([0.9, 0.4, 0.2]).apply(surface.nodes_mm))
    nodes_px, is_facing = turned.nodes_mm[:, :2] + shift_px, turned.normals[:, 2] < 0
    corners_px, covered = nodes_px[surface.triangles[is_facing]], np.zeros((60, 45), bool)
    covered.flat[rasterise(corners_px, np.ones(corners_px.shape[:2]), covered.shape).pixel] = True
    assert covered.any()
    assert (enclosed(*nodes_px[surface.border_of(is_facing).T], covered.shape) == covered).all()
