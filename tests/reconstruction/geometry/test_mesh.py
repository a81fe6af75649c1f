import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hardware_sims.phantoms import CUBE, CYLINDER
from reconstruction import Ellipsoid, Mesh, ReconstructionError
from reconstruction.anatomy.meshing import mesh_body
from reconstruction.geometry.shapes import Box

BOX = mesh_body(Box((0, 0, 0), (4, 6, 8)), 1.0)
POINTS = st.tuples(*[st.floats(-7, 7)] * 3).map(np.array)


def test_a_box_has_its_exact_volume_and_area():
    assert BOX.volumes_mm3.sum() == pytest.approx(192)
    assert BOX.node_volumes_mm3.sum() == pytest.approx(192)
    assert BOX.surface.areas_mm2.sum() == pytest.approx(208)


@pytest.mark.parametrize(("phantom", "volume_mm3"), [(CYLINDER, np.pi * 144 * 30), (CUBE, 8000)])
def test_phantom_meshes_are_closed_outward_and_free_of_slivers(phantom, volume_mm3):
    mesh = phantom.mesh(1.5)
    surface = mesh.surface
    enclosed_mm3 = surface.areas_mm2 @ np.vecdot(surface.centres_mm, surface.normals) / 3
    assert enclosed_mm3 == pytest.approx(mesh.volumes_mm3.sum())
    assert enclosed_mm3 == pytest.approx(volume_mm3, rel=0.005)
    assert mesh.volumes_mm3.min() > 0.5 * np.median(mesh.volumes_mm3)
    assert set(mesh.labels) == set(phantom.optics.tissues)


def test_the_lungs_have_their_volume():
    mesh = CYLINDER.mesh(1.0)
    lungs_mm3 = 2 * 4 / 3 * np.pi * 4.5 * 3.6 * 7.5
    assert mesh.volumes_mm3[mesh.labels == 3].sum() == pytest.approx(lungs_mm3, rel=0.02)


@given(POINTS)
def test_locate_tells_inside_from_outside_and_reproduces_the_point(point_mm):
    (element,), (weights,) = BOX.locate(point_mm[None])
    assert weights @ BOX.nodes_mm[BOX.tetrahedra[element]] == pytest.approx(point_mm, abs=1e-9)
    beyond_mm = (np.abs(point_mm) - [2, 3, 4]).max()
    if abs(beyond_mm) > 1e-6:
        assert (weights.min() > -1e-8) == (beyond_mm < 0)


@given(POINTS)
def test_the_gap_to_the_surface_matches_the_closed_form(point_mm):
    beyond_mm = np.abs(point_mm) - [2, 3, 4]
    expected_mm = np.linalg.norm(beyond_mm.clip(0)) - min(beyond_mm.max(), 0)
    place = BOX.surface.nearest(point_mm[None])
    nearest_mm = place.weights[0] @ BOX.surface.corners_mm[place.triangle[0]]
    assert place.gap_mm[0] == pytest.approx(expected_mm, abs=1e-9)
    assert np.linalg.norm(nearest_mm - point_mm) == pytest.approx(expected_mm, abs=1e-9)


def test_flipped_tetrahedra_spare_nodes_and_repeated_nodes_are_repaired():
    loose_mm = np.vstack([BOX.nodes_mm[BOX.tetrahedra].reshape(-1, 3), [[5000, 0, 0]]])
    corners = np.arange(BOX.tetrahedra.size).reshape(-1, 4)
    corners[::2] = corners[::2, [1, 0, 2, 3]]
    mesh = Mesh.from_arrays(loose_mm, corners, BOX.labels)
    assert len(mesh.nodes_mm) == len(BOX.nodes_mm)
    assert mesh.volumes_mm3 == pytest.approx(BOX.volumes_mm3)
    assert mesh.surface.areas_mm2.sum() == pytest.approx(208)


@pytest.mark.parametrize(
    ("nodes_mm", "tetrahedra", "labels", "cause"),
    [
        (BOX.nodes_mm / 1000, BOX.tetrahedra, BOX.labels, "in metres"),
        (BOX.nodes_mm * 1000, BOX.tetrahedra, BOX.labels, "in micrometres"),
        (BOX.nodes_mm * [1, 1, 0], BOX.tetrahedra, BOX.labels, "no volume"),
        (BOX.nodes_mm * np.nan, BOX.tetrahedra, BOX.labels, "finite"),
        (BOX.nodes_mm, BOX.tetrahedra + 1, BOX.labels, "name nodes 1 to"),
        (
            BOX.nodes_mm * 5,
            BOX.tetrahedra[[0, 1, 0]],
            BOX.labels[:3],
            "1 tetrahedra are listed twice",
        ),
        (BOX.nodes_mm, BOX.tetrahedra, BOX.labels / 2, "whole-number"),
    ],
)
def test_a_bad_mesh_is_refused(nodes_mm, tetrahedra, labels, cause):
    with pytest.raises(ReconstructionError, match=cause):
        Mesh.from_arrays(nodes_mm, tetrahedra, labels)


@pytest.mark.parametrize(
    ("body", "size_mm", "cause"),
    [
        (Ellipsoid((0, 0, 0), (5, 5, 5)), 1, "must be a Box or a Cylinder"),
        (Box((0, 0, 0), (5, 0, 5)), 1, "with a volume"),
        (Box((0, 0, 0), (5, 5, 5)), 0, "size_mm is 0"),
        (Box((0, 0, 0), (5, 5, 5)), np.nan, "size_mm is nan"),
    ],
)
def test_a_phantom_that_cannot_be_meshed_is_refused(body, size_mm, cause):
    with pytest.raises(ReconstructionError, match=cause):
        mesh_body(body, size_mm)
