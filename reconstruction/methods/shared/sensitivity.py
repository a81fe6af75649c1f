"""The sensitivity matrix: what each patch would read from a source at each node."""

import os
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from reconstruction.cache import cached
from reconstruction.light_models import LightModel
from reconstruction.light_models.coarsening import MAX_NODES_TO_FACTOR, lattice_interpolation
from reconstruction.methods.shared.patches import Patches, pool
from reconstruction.parallel import blas_threads
from reconstruction.problem import Problem
from reconstruction.types import Floats, Progress

_MODEL_ERROR_SHARE = 0.05
_MAX_BANDS_AT_ONCE = 3  # each holds a factorisation


@dataclass(frozen=True, eq=False)
class Sensitivity:
    """Each band's `patches`, M in all, and the `matrix` (N, M) of their readings per nW."""

    patches: Sequence[Patches]
    matrix: Floats

    @cached_property
    def data(self) -> Floats:
        """(M,), in nW/mm²."""
        return np.concatenate([each.exitance_nw_per_mm2 for each in self.patches])

    @cached_property
    def variance(self) -> Floats:
        """(M,): the variance of the noise."""
        return np.concatenate([each.variance for each in self.patches])

    def weights(self) -> Floats:
        """(M,): one over each patch's standard deviation, from noise and model error.

        The model error's variance is proportional to the measured light, like shot noise. That
        keeps each band's predicted total close to the measured one, and the total determines the
        power.
        """
        weights = []
        for each in self.patches:
            light = each.local_level_nw_per_mm2().clip(0)
            typical = light @ light / (light.sum() or 1)
            weights.append((each.variance + _MODEL_ERROR_SHARE**2 * typical * light) ** -0.5)
        return np.concatenate(weights)


def sensitivity(problem: Problem, progress: Progress) -> Sensitivity:
    """The problem's sensitivity matrix. It is cached, as it is most of any method's work."""
    return cached(problem, "sensitivity", None, lambda: _compute(problem, progress))


def _compute(problem: Problem, progress: Progress) -> Sensitivity:
    """The bands run in parallel, which uses the cores better than threaded BLAS."""
    bands, cores = len(problem.spectrum), os.cpu_count() or 1
    patches, jobs, matrix = [], [], []
    progress("Modelling light", 0, bands)
    with (
        blas_threads(max(cores // bands, 1)),
        ThreadPoolExecutor(min(cores + 1, _MAX_BANDS_AT_ONCE)) as workers,
    ):
        for band in problem.spectrum:
            patches.append(pool(problem.measurement[band], problem.mesh.surface))
            model = problem.light_model(band)
            jobs.append(workers.submit(_band_matrix, problem, band, model, patches[-1].sampling))
        for job, share in zip(jobs, problem.spectrum.values(), strict=True):
            matrix.append(np.float32(share) * job.result())
            progress("Modelling light", len(matrix), bands)
    return Sensitivity(patches, np.hstack(matrix))


def _band_matrix(
    problem: Problem, band: str, model: LightModel, sampling: sparse.csr_array
) -> Floats:
    """(N, M) in single precision, which is twice as fast and far more exact than the model."""
    mesh = problem.mesh

    def solve() -> Floats:
        if len(mesh.nodes_mm) <= MAX_NODES_TO_FACTOR:
            return model.sensitivity(sampling)
        return model.projected(lattice_interpolation(mesh)).sensitivity(sampling)

    key = sampling.indptr.tobytes(), sampling.indices.tobytes(), sampling.data.tobytes()
    return cached(mesh, "responses", (problem.model_key(band), key), solve)
