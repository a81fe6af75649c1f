"""A light model as one sparse linear system, and a coarse basis for that of a fine mesh."""

from dataclasses import dataclass
from functools import partial
from itertools import product

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from reconstruction.geometry.mesh import Mesh
from reconstruction.light_models.elements import with_entries
from reconstruction.light_models.layered_solver import FLOOR, LayeredSolver
from reconstruction.parallel import cached_per_instance
from reconstruction.types import Floats

_DIAGONAL_SHIFT = 1e-5
_SINGLE_TOLERANCE = 3e-5  # what single precision can reach in one solve
_MAX_REFINEMENTS, _MAX_CG_STEPS, _MAX_STEPS = 10, 400, 3000
MAX_NODES_TO_FACTOR = 15_000
_CELLS = 4000


@dataclass(frozen=True, eq=False)
class FiniteElementModel:
    """`operator` @ field = `inject` @ load, and exitance = `extract` @ field.

    With U unknowns and N nodes the shapes are (U, U), (U, N) and (N, U).
    """

    operator: sparse.csr_array
    inject: sparse.csr_array
    extract: sparse.csr_array
    is_symmetric: bool = False

    def sensitivity(self, sampling: sparse.csr_array) -> Floats:
        readings = sparse.coo_array((sampling @ self.extract).T)
        fields = self._direct_solver.solve(readings, transposed=not self.is_symmetric)
        if _is_identity(self.inject):
            return fields
        return np.asarray(sparse.csr_array(self.inject.T.astype(np.float32)) @ fields)

    @property
    def is_factored(self) -> bool:
        return "_direct_solver" in vars(self)

    def projected(self, interpolation: sparse.csr_array) -> "FiniteElementModel":
        fields = self.operator.shape[0] // interpolation.shape[0]
        basis = sparse.block_diag([interpolation] * fields, format="csr")
        restriction = basis.T.tocsr()
        operator = restriction @ self.operator @ basis
        # Lattice points outside the body may share the same few nodes, which would make the
        # operator singular.
        operator += sparse.diags_array(_DIAGONAL_SHIFT * operator.diagonal())
        parts = operator, restriction @ self.inject, self.extract @ basis
        operator, inject, extract = map(sparse.csr_array, parts)
        return FiniteElementModel(operator, inject, extract, self.is_symmetric)

    def exitance(self, load_nw: Floats, tolerance: float = 1e-9) -> Floats:
        right_side = residual = self.inject @ load_nw
        field, goal = np.zeros(len(right_side)), tolerance * np.linalg.norm(right_side)
        # Iterative refinement removes the rounding error of single precision, and recovers from a
        # breakdown of BiCGSTAB, which a point load can cause.
        for _ in range(_MAX_REFINEMENTS):
            if (size := np.linalg.norm(residual)) <= goal:
                return np.asarray(self.extract @ field)
            if self.is_factored:
                step = self._direct_solver.solve(residual / size)
            else:
                step = self._iterated(residual / size, max(goal / size / 2, _SINGLE_TOLERANCE))
            field += size * step
            residual = right_side - self.operator @ field
        raise ArithmeticError("The light model did not converge.")

    def _iterated(self, right_side: Floats, tolerance: float) -> Floats:
        """SP3 is unsymmetric only on the skin, and only slightly.

        So conjugate gradients nearly always converge, with two thirds of BiCGSTAB's products.
        """
        operator, jacobi = self._preconditioned
        right_side = (right_side + FLOOR * right_side.max()).astype(np.float32)
        field, has_stalled = linalg.cg(
            operator, right_side, rtol=tolerance, maxiter=_MAX_CG_STEPS, M=jacobi
        )
        if has_stalled:
            field, _ = linalg.bicgstab(
                operator, right_side, rtol=tolerance, maxiter=_MAX_STEPS, M=jacobi
            )
        return np.asarray(field)

    @cached_per_instance
    def _preconditioned(self) -> tuple[linalg.LinearOperator, linalg.LinearOperator]:
        """The operator in single precision, and the inverse of its diagonal."""
        single = self._in_single_precision()
        diagonal, wrapped = (
            single.diagonal(),
            partial(linalg.LinearOperator, single.shape, dtype="f4"),
        )
        return wrapped(lambda field: single @ field), wrapped(lambda field: field / diagonal)

    @cached_per_instance
    def _direct_solver(self) -> LayeredSolver:
        return LayeredSolver(self._in_single_precision(), is_symmetric=self.is_symmetric)

    def _in_single_precision(self) -> sparse.csr_array:
        return with_entries(self.operator, self.operator.data.astype(np.float32))


def _is_identity(matrix: sparse.csr_array) -> bool:
    size = max(matrix.shape)
    return bool(matrix.nnz == size == np.count_nonzero(matrix.diagonal() == 1))


def lattice_interpolation(mesh: Mesh, about_cells: int = _CELLS) -> sparse.csr_array:
    """(N, L): trilinear interpolation to the nodes, from the L lattice points around the body."""
    spacing_mm = np.cbrt(mesh.volumes_mm3.sum() / about_cells)
    extent_mm = np.ptp(mesh.nodes_mm, axis=0)
    cells = np.ceil(extent_mm / spacing_mm).astype(int)
    place = (mesh.nodes_mm - mesh.nodes_mm.min(axis=0)) / extent_mm * cells
    cell = np.minimum(place.astype(int), cells - 1)
    corners = np.array(list(product((0, 1), repeat=3)))
    weights = np.where(corners, (place - cell)[:, None], 1 - (place - cell)[:, None]).prod(axis=2)
    points = np.ravel_multi_index(tuple((cell[:, None] + corners).T), tuple(cells + 1)).T
    matrix = sparse.csr_array((weights.ravel(), points.ravel(), 8 * np.arange(len(place) + 1)))
    return sparse.csr_array(matrix[:, np.flatnonzero(matrix.sum(axis=0) > 1e-9)])
