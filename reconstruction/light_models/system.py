"""A light model as one sparse linear system."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from reconstruction.light_models.layered_solver import LayeredSolver
from reconstruction.types import Floats


@dataclass(frozen=True, eq=False)
class FiniteElementModel:
    """`operator` @ field = `inject` @ load, and exitance = `extract` @ field.

    With U unknowns and N nodes the shapes are (U, U), (U, N) and (N, U).
    """

    operator: sparse.csr_array
    inject: sparse.csr_array
    extract: sparse.csr_array

    def exitance(self, load_nw: Floats) -> Floats:
        return np.asarray(self.extract @ self._solver.solve(self.inject @ load_nw))

    def adjoint(self, weights: Floats) -> Floats:
        return np.asarray(
            self.inject.T @ self._solver.solve(self.extract.T @ weights, transposed=True)
        )

    def exitance_once(self, load_nw: Floats) -> Floats:
        right_side = self.inject @ load_nw
        scale = np.linalg.norm(right_side) or 1.0  # BiCGSTAB's breakdown test is absolute
        jacobi = sparse.diags_array(1 / self.operator.diagonal())
        field, failed = linalg.bicgstab(self.operator, right_side / scale, rtol=1e-10, M=jacobi)
        if failed:
            raise ArithmeticError(f"The light model did not converge (BiCGSTAB status {failed}).")
        return np.asarray(self.extract @ field * scale)

    @cached_property
    def _solver(self) -> LayeredSolver:
        return LayeredSolver(self.operator)
