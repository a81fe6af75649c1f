"""SP3 against closed forms for a slab and a ball, each modelled as one column with mirror sides."""

import numpy as np
import pytest
from scipy.sparse.linalg import spsolve

from reconstruction import Box, Mesh
from reconstruction.anatomy.meshing import mesh_body
from reconstruction.geometry.surface import Surface
from reconstruction.light_models.sp3 import escape_matrix, sp3
from reconstruction.optics.fresnel import reflectance_moment
from tests.helpers import uniform_medium


def column(cells, tapered=False):
    """From z = 0 to 10 mm. Only its ends let light out; a tapered one is a wedge of a ball."""
    unit = mesh_body(Box((0, 0, cells / 2), (1, 1, cells)), 1)
    z_mm = 10 * np.maximum(unit.nodes_mm[:, 2], 1e-3 * tapered) / cells
    across_mm = unit.nodes_mm[:, :2] * (1e-3 * z_mm[:, None] if tapered else 1e-2)
    mesh = Mesh(np.column_stack([across_mm, z_mm]), unit.tetrahedra, unit.labels)
    facing_up = unit.surface.normals[:, 2]
    ends = facing_up > 0.5 if tapered else abs(facing_up) > 0.5
    vars(mesh)["surface"] = Surface(mesh.nodes_mm, unit.surface.triangles[ends])
    return mesh


def escaped(mesh, mua_per_mm, load):
    model = sp3(mesh, uniform_medium(mesh, mua_per_mm))
    # The column's elements are too slender for the model's own single-precision iteration.
    exitance = model.extract @ spsolve(model.operator, model.inject @ (load / load.sum()))
    return mesh.surface.areas_mm2 @ exitance[mesh.surface.triangles].mean(axis=1)


@pytest.mark.parametrize(
    ("mua_per_mm", "exact"),
    [
        (0.01, 0.5873120),
        (0.1, 0.06116068),
        (0.3, 4.599922e-3),
        (0.5, 6.730074e-4),
        (1, 1.263281e-5),
    ],
)
def test_a_plane_source_in_a_slab(mua_per_mm, exact):
    mesh = column(400)
    assert escaped(mesh, mua_per_mm, 1.0 * (mesh.nodes_mm[:, 2] == 5)) == pytest.approx(exact, 5e-4)


def test_a_uniform_source_in_a_slab_converges_at_second_order():
    errors = [escaped(m, 0.1, m.node_volumes_mm3) - 0.17703383 for m in map(column, (50, 200))]
    assert abs(errors[1]) < 6e-5
    assert errors[0] / errors[1] == pytest.approx(16, rel=0.1)


@pytest.mark.parametrize(
    ("mua_per_mm", "exact"), [(0.01, 0.5477786), (0.1, 0.02241961), (0.3, 2.957985e-4)]
)
def test_a_point_source_in_a_ball(mua_per_mm, exact):
    mesh = column(400, tapered=True)
    at_centre = 1.0 * (mesh.nodes_mm[:, 2] < 1e-3)
    assert escaped(mesh, mua_per_mm, at_centre) == pytest.approx(exact, rel=1e-3)


@pytest.mark.parametrize("n", [1.0, 1.37, 1.6])
def test_the_exiting_partial_current_is_the_first_flux(n):
    r1, r2, r3, r4 = (reflectance_moment(order, n) for order in range(1, 5))
    (phi_1, phi_2), (flux_1, flux_2) = np.eye(2), -escape_matrix(n)
    current = (
        (1 / 4 - r1 / 2) * (phi_1 - 2 / 3 * phi_2)
        - (1 / 2 - 3 / 2 * r2) * flux_1
        + (5 / 16 + 5 / 4 * r1 - 15 / 4 * r3) * phi_2 / 3
        - (21 / 4 * r2 - 35 / 4 * r4) * flux_2
    )
    assert current == pytest.approx(-flux_1, abs=1e-12)
