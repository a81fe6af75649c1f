"""Our solver against the libraries', for the sensitivity matrix of a whole mouse at one wavelength.

python -m benchmarks.sparse_solvers

This needs `pip install .[peer]`. Each solver has one core, factorises the matrix, and solves it
for every patch. Ours and QDLDL keep their analysis of its pattern.
"""

import timeit
from collections.abc import Callable

import cholespy
import numpy as np
import pypardiso
import qdldl
from scipy import sparse
from scipy.sparse.linalg import splu
from threadpoolctl import threadpool_limits

from reconstruction.anatomy.mouse.drawing import draw_mouse
from reconstruction.anatomy.voxel_meshing import mesh_voxels
from reconstruction.inference.experiment.readings import PATCHES
from reconstruction.light_models import LIGHT_MODELS
from reconstruction.light_models.layered_solver import LayeredSolver
from reconstruction.measurement import sampling_matrix
from reconstruction.optics.coefficients import Medium

MESH = mesh_voxels(draw_mouse()).mesh
_ONES = np.ones(len(MESH.labels))
OPERATOR = LIGHT_MODELS["diffusion"](MESH, Medium(0.05 * _ONES, _ONES, 1.37, 0.9)).operator
_POINTS_MM = np.random.default_rng(0).choice(MESH.surface.centres_mm, PATCHES, replace=False)
SOURCES = sampling_matrix(MESH.surface, _POINTS_MM[np.argsort(_POINTS_MM[:, 2])]).T.toarray()
_UPPER = sparse.csr_matrix(sparse.triu(OPERATOR))
_PARDISO, _QDLDL = pypardiso.PyPardisoSolver(mtype=2), qdldl.Solver(sparse.csc_matrix(OPERATOR))


def ours() -> np.ndarray:
    solver = LayeredSolver(OPERATOR.astype(np.float32), is_symmetric=True)
    return solver.solve(sparse.coo_array(SOURCES))


def pardiso() -> np.ndarray:
    _PARDISO.factorize(_UPPER)
    return _PARDISO.solve(_UPPER, SOURCES)


def cholmod() -> np.ndarray:
    parts = OPERATOR.indptr, OPERATOR.indices, OPERATOR.data
    solver = cholespy.CholeskySolverF(len(SOURCES), *parts, cholespy.MatrixType.CSR)
    fields = []
    for block in np.array_split(SOURCES.astype(np.float32), 2, axis=1):  # it takes 128 at most
        fields.append(np.empty(block.shape, np.float32))
        solver.solve(np.ascontiguousarray(block), fields[-1])
    return np.hstack(fields)


def ldl() -> np.ndarray:
    _QDLDL.update(sparse.csc_matrix(OPERATOR))
    return np.column_stack([_QDLDL.solve(each) for each in SOURCES.T])


def superlu() -> np.ndarray:
    options = {"SymmetricMode": True}
    return splu(OPERATOR.tocsc(), "MMD_AT_PLUS_A", 0, options=options).solve(SOURCES)


def show(name: str, solve: Callable[[], np.ndarray]) -> None:
    assert abs(OPERATOR @ solve() - SOURCES).max() < 1e-4
    print(f"| {name} | {min(timeit.repeat(solve, number=1, repeat=3)):.2f} s |", flush=True)


if __name__ == "__main__":
    print(f"{len(SOURCES)} nodes")
    with threadpool_limits(1):
        for each in (
            ("Ours", ours),
            ("Pardiso", pardiso),
            ("CHOLMOD", cholmod),
            ("QDLDL", ldl),
            ("SuperLU", superlu),
        ):
            show(*each)
