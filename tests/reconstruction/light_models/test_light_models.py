"""The contract that every light model passes, and closed forms for each."""

import numpy as np
import pytest
import skfem
from scipy import sparse
from scipy.optimize import brentq
from scipy.sparse.linalg import bicgstab, spsolve
from skfem.helpers import dot, grad

from hardware_sims.phantoms import CYLINDER
from reconstruction import Mesh, ReconstructionError
from reconstruction.anatomy.meshing import mesh_body
from reconstruction.geometry.shapes import Box
from reconstruction.light_models import LIGHT_MODELS, Blend, elements, layered_solver
from reconstruction.light_models.layered_solver import LayeredSolver
from reconstruction.light_models.system import FiniteElementModel
from reconstruction.optics.fresnel import boundary_factor
from tests.helpers import uniform_medium

CHEST = CYLINDER.mesh(3.0)
MEDIUM = CYLINDER.optics.medium(CHEST.labels, "575-625")


def blended(mesh, medium):
    """Two equal parts, so that it must behave as one does."""
    model = LIGHT_MODELS["diffusion"](mesh, medium)
    return Blend([(0.25, model), (0.75, model)])


MODELS = {**LIGHT_MODELS, "blend": blended}
every_model = pytest.mark.parametrize("build", MODELS.values(), ids=MODELS)


def escaping_nw(mesh, exitance):
    return mesh.surface.areas_mm2 @ exitance[mesh.surface.triangles].mean(axis=1)


def ball(radius_mm, cells):
    """A cube's mesh, blown up into a ball, and 1 nW at its centre."""
    cube = mesh_body(Box((0, 0, 0), (2, 2, 2)), 2 / cells)
    squares = cube.nodes_mm**2
    others = np.roll(squares, 1, axis=1), np.roll(squares, 2, axis=1)
    nodes = cube.nodes_mm * np.sqrt(1 - sum(others) / 2 + others[0] * others[1] / 3)
    mesh = Mesh.from_arrays(radius_mm * nodes, cube.tetrahedra, cube.labels)
    return mesh, (np.linalg.norm(mesh.nodes_mm, axis=1) < 1e-9).astype(float)


def diffusion_escape_from_ball(radius_mm, mua_per_mm, musp_per_mm):
    """From Φ = (exp(−kr) + b sinh kr) / (4πDr) and the boundary condition."""
    diffusivity_mm = 1 / (3 * (mua_per_mm + musp_per_mm))
    kr = np.sqrt(mua_per_mm / diffusivity_mm) * radius_mm
    reach = 2 * boundary_factor(1.37) * diffusivity_mm / radius_mm
    return kr / ((1 - reach) * np.sinh(kr) + reach * kr * np.cosh(kr))


def by_superlu(model, load_nw):
    """The exitance by SciPy's direct solver, in double precision."""
    if isinstance(model, Blend):
        return sum(weight * by_superlu(part, load_nw) for weight, part in model.parts)
    return model.extract @ spsolve(model.operator, model.inject @ load_nw)


@every_model
def test_the_sensitivity_matrix_is_the_adjoint_of_the_forward_model(build):
    model, skin = build(CHEST, MEDIUM), np.unique(CHEST.surface.triangles)[::40]
    sampling = sparse.eye_array(len(CHEST.nodes_mm), format="csr")[skin]
    exact = by_superlu(model, np.eye(len(CHEST.nodes_mm)))[skin].T
    assert model.sensitivity(sampling) == pytest.approx(exact, rel=1e-3, abs=1e-7 * exact.max())


@every_model
@pytest.mark.parametrize("is_factored", [False, True])
def test_the_exitance_agrees_with_a_direct_solver_at_any_power(build, is_factored):
    model = build(CHEST, MEDIUM)
    load_nw = np.random.default_rng(1).random(len(CHEST.nodes_mm))
    if is_factored:
        model.sensitivity(sparse.eye_array(1, len(load_nw), format="csr"))
    for scale in 1e-12, 1.0:
        exitance = model.exitance(scale * load_nw) / scale
        assert exitance == pytest.approx(by_superlu(model, load_nw), rel=1e-6)


def test_iteration_survives_a_breakdown():
    # From this load, BiCGSTAB's second residual is orthogonal to its first.
    matrix = sparse.csr_array([[4.0, 0, 1], [1, 4, 0], [0, 1, 4]])
    identity, load_nw = sparse.eye_array(3, format="csr"), np.array([1.0, 0, 0])
    assert bicgstab(matrix, load_nw)[1] < 0
    exitance = FiniteElementModel(matrix, identity, identity).exitance(load_nw)
    assert matrix @ exitance == pytest.approx(load_nw, abs=1e-9)


@every_model
def test_without_absorption_all_light_escapes(build):
    load_nw = np.random.default_rng(2).random(len(CHEST.nodes_mm))
    exitance = build(CHEST, uniform_medium(CHEST, 0.0)).exitance(load_nw, 1e-11)
    assert escaping_nw(CHEST, exitance) == pytest.approx(load_nw.sum(), rel=1e-9)


@pytest.mark.parametrize("build", LIGHT_MODELS.values(), ids=LIGHT_MODELS)
def test_emitted_equals_absorbed_plus_escaped_in_mixed_tissue(build):
    model, load_nw = build(CHEST, MEDIUM), np.random.default_rng(3).random(len(CHEST.nodes_mm))
    fluence = model.inject.T @ spsolve(model.operator, model.inject @ load_nw)
    absorbed_nw = (MEDIUM.mua_per_mm * CHEST.volumes_mm3) @ fluence[CHEST.tetrahedra].mean(axis=1)
    assert absorbed_nw > 0.3 * load_nw.sum()
    total_nw = absorbed_nw + escaping_nw(CHEST, model.exitance(load_nw, 1e-11))
    assert total_nw == pytest.approx(load_nw.sum(), rel=1e-9)


def test_diffusion_matches_the_closed_form_for_a_point_in_a_ball():
    mesh, load_nw = ball(10, 20)
    exitance = LIGHT_MODELS["diffusion"](mesh, uniform_medium(mesh, 0.02)).exitance(load_nw)
    exact = diffusion_escape_from_ball(10, 0.02, 1.0)
    assert escaping_nw(mesh, exitance) == pytest.approx(exact, rel=0.005)


def test_diffusion_converges_at_second_order():
    # Φ = cos kx cos ky cos kz meets the boundary condition on a cube for one value of k.
    diffusivity_mm, a = 1 / (3 * 1.05), boundary_factor(1.37)
    k = brentq(lambda k: 2 * a * diffusivity_mm * k * np.tan(5 * k) - 1, 0, np.pi / 10 - 1e-9)
    errors = []
    for size_mm in 2, 1, 0.5:
        mesh = mesh_body(Box((0, 0, 0), (10, 10, 10)), size_mm)
        fluence = np.cos(k * mesh.nodes_mm).prod(axis=1)
        load_nw = (3 * diffusivity_mm * k**2 + 0.05) * fluence * mesh.node_volumes_mm3
        exitance = LIGHT_MODELS["diffusion"](mesh, uniform_medium(mesh, 0.05)).exitance(load_nw)
        errors.append(escaping_nw(mesh, np.abs(exitance - fluence / (2 * a))))
    assert -np.diff(np.log2(errors)) == pytest.approx([2, 2], abs=0.2)


def test_element_matrices_match_scikit_fem():
    mesh = skfem.MeshTet(CHEST.nodes_mm.T.copy(), CHEST.tetrahedra.T.copy())
    volume, skin = (kind(mesh, skfem.ElementTetP1()) for kind in (skfem.Basis, skfem.FacetBasis))
    c = MEDIUM.musp_per_mm

    def half_lumped(matrix):
        return (matrix + sparse.diags(np.ravel(matrix.sum(axis=1)))) / 2

    stiffness = skfem.BilinearForm(lambda u, v, _: c[:, None] * dot(grad(u), grad(v)))
    mass = skfem.BilinearForm(lambda u, v, _: c[:, None] * u * v)
    boundary = skfem.BilinearForm(lambda u, v, _: u * v)
    ours = elements.Elements.of(CHEST)
    assert abs(ours.matrix(ours.stiffness(c)) - stiffness.assemble(volume)).max() < 1e-10
    assert abs(ours.matrix(ours.mass(c)) - half_lumped(mass.assemble(volume))).max() < 1e-10
    assert abs(ours.matrix(ours.boundary_mass) - half_lumped(boundary.assemble(skin))).max() < 1e-10


def test_the_layered_solver_takes_an_unsymmetric_matrix_in_separate_pieces():
    operator = LIGHT_MODELS["sp3"](CHEST, MEDIUM).operator
    matrix = sparse.block_diag([operator, 2 * sparse.eye_array(3)], format="csr")
    right_side = np.random.default_rng(4).normal(size=(matrix.shape[0], 2))
    solver = LayeredSolver(matrix)
    assert matrix @ solver.solve(right_side) == pytest.approx(right_side)
    assert matrix.T @ solver.solve(right_side, transposed=True) == pytest.approx(right_side)


@pytest.mark.parametrize("name", LIGHT_MODELS)
@pytest.mark.parametrize("is_sorted", [False, True])
def test_the_layered_solver_skips_no_column_of_sparse_sources(name, is_sorted):
    matrix = LIGHT_MODELS[name](CHEST, MEDIUM).operator
    nodes = np.random.default_rng(0).choice(len(CHEST.nodes_mm), 30, replace=False)
    nodes = nodes[np.argsort(CHEST.nodes_mm[nodes, 2])] if is_sorted else nodes
    sources = np.zeros((matrix.shape[0], 32))  # one column has two far nodes, and the last none
    sources[nodes, range(30)] = sources[nodes[[0, -1]], 30] = 1
    solver = LayeredSolver(matrix, is_symmetric=name == "diffusion")
    assert abs(matrix @ solver.solve(sparse.coo_array(sources)) - sources).max() < 1e-10


def test_a_system_of_many_unknowns_is_solved():
    """From 65,536 values, NumPy may overwrite an array that it takes for a temporary one."""
    identity, load = sparse.eye_array(size := 70_000, format="csr"), np.linspace(1, 2, size)
    operator = sparse.diags_array([-1, 2.1, -1], offsets=[-1, 0, 1], shape=identity.shape).tocsr()
    field = FiniteElementModel(1e3 * operator, identity, identity).exitance(load)
    assert abs(1e3 * operator @ field - load).max() < 1e-6


def test_an_operator_that_stalls_conjugate_gradients_is_still_solved():
    identity, load = sparse.eye_array(200, format="csr"), np.ones(200)
    twisted = sparse.diags_array([-1.0, 1, 1], offsets=[-1, 0, 1], shape=(200, 200), format="csr")
    field = FiniteElementModel(twisted, identity, identity).exitance(load)
    assert twisted @ field == pytest.approx(load)


def test_a_tetrahedrons_own_terms_add_up_to_the_matrices():
    ours, random = elements.Elements.of(CHEST), np.random.default_rng(0)
    field, at_corners = (
        random.normal(size=len(CHEST.nodes_mm)),
        random.random(CHEST.tetrahedra.shape),
    )

    def at_nodes(values):
        return np.bincount(CHEST.tetrahedra.ravel(), values.ravel())

    stiffness = ours.matrix(ours.stiffness(np.ones(len(at_corners))))
    outflows = ours.outflows(field[CHEST.tetrahedra], np.s_[:])
    assert at_nodes(outflows) == pytest.approx(stiffness @ field, abs=1e-10)
    expected = at_nodes(at_corners * field[CHEST.tetrahedra].mean(axis=1, keepdims=True))
    assert ours.by_means(at_corners, CHEST.tetrahedra) @ field == pytest.approx(expected, abs=1e-4)


def test_a_mesh_too_large_for_memory_is_refused(monkeypatch):
    monkeypatch.setattr(layered_solver, "_MAX_BYTES", 1000)
    with pytest.raises(ReconstructionError, match="coarser mesh"):
        LayeredSolver(LIGHT_MODELS["diffusion"](CHEST, MEDIUM).operator)
