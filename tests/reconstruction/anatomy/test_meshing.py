"""Voxels and closed surfaces become meshes of the right size, shape and tissues."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage
from scipy.spatial.transform import Rotation

from reconstruction import Box, Ellipsoid, Mesh, ReconstructionError
from reconstruction.anatomy.lattice import fill, fill_along
from reconstruction.anatomy.meshing import mesh_body
from reconstruction.anatomy.voxel_meshing import mesh_surface, mesh_voxels
from reconstruction.geometry.closed_surface import ClosedSurface
from reconstruction.geometry.mesh import dihedral_angles_deg
from reconstruction.geometry.resampling import on_grid
from reconstruction.geometry.shapes import Cylinder
from reconstruction.geometry.voxels import Grid, LabelVolume
from reconstruction.light_models.elements import Elements
from reconstruction.light_models.layers import Layers

CENTRE_MM, ORGAN_MM = np.array([30.0, -20, 5]), np.array([32.0, -21, 6])
BALL_MM3 = 4 / 3 * np.pi * 8**3


def ball(axes_mm=None, organ=2):
    """Of radius 8 mm, with an organ of 3 mm off its centre."""
    axes_mm = 0.4 * np.eye(3) if axes_mm is None else axes_mm
    shape = tuple(int(20 / size_mm) for size_mm in np.linalg.norm(axes_mm, axis=0))
    affine = np.eye(4)
    affine[:3] = np.column_stack([axes_mm, CENTRE_MM - axes_mm @ np.array(shape) / 2])
    at_mm = np.moveaxis(np.indices(shape), 0, -1) @ axes_mm.T + affine[:3, 3]
    labels = (np.linalg.norm(at_mm - CENTRE_MM, axis=-1) < 8).astype(int)
    labels[np.linalg.norm(at_mm - ORGAN_MM, axis=-1) < 3] = organ
    return LabelVolume.from_array(labels, Grid(shape, affine))


def assert_sound(mesh):
    angles_deg = dihedral_angles_deg(mesh.nodes_mm, mesh.tetrahedra)
    assert 8 < angles_deg.min() < angles_deg.max() < 168
    # Overlaps, or faces that do not match, would part the skin's volume from the elements'.
    skin = mesh.surface
    enclosed_mm3 = np.vecdot(skin.centres_mm, skin.normals) @ skin.areas_mm2 / 3
    assert enclosed_mm3 == pytest.approx(mesh.volumes_mm3.sum())


OBLIQUE = Rotation.from_rotvec([0.3, -0.5, 0.8]).as_matrix() @ np.diag([-0.3, 0.3, 0.7])


@pytest.mark.parametrize("axes_mm", [None, OBLIQUE], ids=["upright", "oblique and mirrored"])
def test_a_ball_comes_out_smooth_whole_and_in_place(axes_mm):
    meshed = mesh_voxels(ball(axes_mm), 1.2)
    mesh, skin = meshed.mesh, meshed.mesh.surface
    assert_sound(mesh)
    assert not meshed.warnings
    assert mesh.volumes_mm3.sum() == pytest.approx(BALL_MM3, rel=0.02)
    assert skin.areas_mm2.sum() == pytest.approx(4 * np.pi * 8**2, rel=0.015)  # steps add half
    assert np.linalg.norm(skin.corners_mm - CENTRE_MM, axis=2) == pytest.approx(8, abs=0.3)
    assert skin.edge_mm == pytest.approx(1.2, rel=0.2)
    organ = mesh.part(mesh.labels == 2)
    assert organ.volumes_mm3.sum() == pytest.approx(4 / 3 * np.pi * 3**3, rel=0.06)
    assert np.average(organ.centres_mm, 0, organ.volumes_mm3) == pytest.approx(ORGAN_MM, abs=0.1)


@settings(max_examples=12)
@given(st.integers(0, 10**6), st.floats(0.9, 2))
def test_no_shape_makes_a_sliver(seed, size_mm):
    lumps = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=(24, 24, 24)), 2.5)
    volume = LabelVolume.from_array(
        lumps > np.median(lumps), Grid(lumps.shape, np.diag([0.5, 0.5, 0.5, 1]))
    )
    assert_sound(mesh_voxels(volume, size_mm).mesh)


def test_a_crop_cuts_flat():
    meshed = mesh_voxels(ball(), 1.2, Box.between((0, -50, 5), (50, 0, 50)))
    assert meshed.mesh.nodes_mm[:, 2].min() == pytest.approx(5, abs=1e-3)
    assert meshed.mesh.volumes_mm3.sum() == pytest.approx(BALL_MM3 / 2, rel=0.03)
    with pytest.raises(ReconstructionError, match="holds none of the body"):
        mesh_voxels(ball(), 1.2, Box((0, 0, 0), (1, 1, 1)))


def test_enclosed_air_is_filled_and_loose_pieces_are_dropped_with_warnings():
    volume = ball(organ=0)
    volume.labels[:7, :7, :7] = 3
    meshed = mesh_voxels(LabelVolume(volume.labels, volume.grid), 1.2)
    assert meshed.mesh.volumes_mm3.sum() == pytest.approx(BALL_MM3, rel=0.02)
    assert set(meshed.mesh.labels) == {1}
    hollow, pieces, lost = meshed.warnings
    assert "mm³ of air" in hollow
    assert "in pieces" in pieces
    assert "Label 3 is not in the mesh" in lost


@pytest.mark.parametrize(("size_mm", "cause"), [(0.01, "the limit is 2,000,000"), (90, "too thin")])
def test_a_size_that_cannot_be_met_is_refused(size_mm, cause):
    with pytest.raises(ReconstructionError, match=cause):
        mesh_voxels(ball(), size_mm)


def test_a_surface_is_filled_however_it_is_wound_and_its_shells_overlap():
    bodies = Box((0, 0, 0), (10, 10, 10)), Box((5.1, 0, 0), (10, 4, 4)), Cylinder((0, 0, 0), 2, 3)
    corners_mm = np.vstack([mesh_body(body, 2).surface.corners_mm for body in bodies])
    corners_mm[::3] = corners_mm[::3, ::-1]
    meshed = mesh_surface(ClosedSurface.from_corners(corners_mm), 1.0)
    assert_sound(meshed.mesh)
    assert meshed.mesh.volumes_mm3.sum() == pytest.approx(1000 + 5.1 * 16, rel=0.025)
    assert "3 closed pieces" in meshed.warnings[0]
    with pytest.raises(ReconstructionError, match="open surface: 3 edges"):
        ClosedSurface.from_corners(corners_mm[1:])


@pytest.mark.parametrize(
    ("other", "volume_mm3"), [(Box((2, 2, 2), (4, 4, 4)), 512), (Box((8, 0, 0), (8, 8, 8)), 1024)]
)
def test_solids_may_share_a_corner_or_a_face(other, volume_mm3):
    skins = [mesh_body(body, 8).surface for body in (Box((0, 0, 0), (8, 8, 8)), other)]
    corners_mm = np.vstack([skin.corners_mm for skin in skins])
    assert ClosedSurface.from_corners(corners_mm).volume_mm3 == pytest.approx(volume_mm3)


@pytest.mark.parametrize("scale", [1, 6], ids=["fine voxels", "voxels wider than the source"])
def test_a_density_keeps_its_power_and_place_on_a_grid(scale):
    grid, mesh = ball(OBLIQUE * scale).grid, mesh_body(Box(tuple(CENTRE_MM), (12, 12, 12)), 1.5)
    density = np.maximum(0, 2.5 - np.linalg.norm(mesh.nodes_mm - ORGAN_MM, axis=1))
    power = density * mesh.node_volumes_mm3
    voxels = on_grid(mesh, density, grid)
    assert voxels.sum() * grid.voxel_mm3 == pytest.approx(power.sum(), rel=1e-5)
    centre_mm = grid.to_mm(np.array(ndimage.center_of_mass(voxels)))
    assert centre_mm == pytest.approx(np.average(mesh.nodes_mm, 0, power), abs=0.01 * scale**2)
    assert not on_grid(mesh, 0 * density, grid).any()


@pytest.mark.parametrize("axis", range(3))
def test_a_long_body_is_meshed_as_well_in_layers_that_are_far_smaller(axis):
    axes_mm = np.roll([30.0, 9, 7], axis)
    body = Ellipsoid(tuple(CENTRE_MM), tuple(axes_mm))

    def meshed(how):
        nodes_mm, tetrahedra = how(body.contains, CENTRE_MM + np.outer([-1, 1], axes_mm), 1.5)
        mesh = Mesh.from_arrays(nodes_mm, tetrahedra, np.ones(len(tetrahedra), int))
        pattern = (elements := Elements.of(mesh)).matrix(elements.boundary_mass)
        return mesh, sum(len(each.unknowns) ** 3 for each in Layers.of(pattern).each)

    (_, upright_work), (mesh, work) = meshed(fill), meshed(fill_along)
    assert_sound(mesh)
    assert mesh.volumes_mm3.sum() == pytest.approx(4 / 3 * np.pi * axes_mm.prod(), rel=0.02)
    assert work < 0.7 * upright_work
