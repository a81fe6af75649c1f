"""Solve the radiative transport equation by Monte Carlo, with photon packets in the mesh."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from reconstruction.geometry.balls import Glowing
from reconstruction.geometry.mesh import FACES, Mesh
from reconstruction.optics.coefficients import Medium
from reconstruction.types import Floats

# Each batch has its own random stream, so the answer does not depend on the number of cores.
_PHOTONS_PER_BATCH = 10_000
_DRAWS = 8192


def escaping_shares(
    mesh: Mesh,
    medium: Medium,
    ball: Glowing,
    photons: int,
    seed: np.random.SeedSequence,
    advance: Callable[[int], None],
) -> Floats:
    """(F, 3): the share of `ball`'s light that leaves by each corner of each surface triangle.

    `advance` is told of every batch of photons that is done.
    """
    from reconstruction.light_models.photons import LANES, new_packets, walk

    elements, weights = ball.locate(mesh)
    points_mm = np.einsum("pc,pcx->px", weights, mesh.nodes_mm[mesh.tetrahedra[elements]])
    cells, beyond = _cells(mesh, medium), mesh.neighbours

    def run(count: int, stream: np.random.SeedSequence) -> Floats:
        random = np.random.default_rng(stream)
        chosen = random.integers(len(points_mm), size=count)
        draws = np.pad(scattering_draws(random, medium.anisotropy), ((0, 0), (0, LANES)), "wrap")
        starts = points_mm[chosen], elements[chosen]
        return walk(
            new_packets(), random, *starts, cells, beyond, draws, float(medium.refractive_index)
        )

    counts = np.diff([*range(0, photons, _PHOTONS_PER_BATCH), photons]).tolist()
    by_corner = np.zeros((beyond.size, 4))
    workers = ThreadPoolExecutor(os.cpu_count())
    try:
        for exits in workers.map(run, counts, seed.spawn(len(counts))):
            np.add.at(by_corner, exits[:, 0].astype(int), exits[:, 1:])
            advance(len(exits))
    finally:
        workers.shutdown(cancel_futures=True)
    faces = np.flatnonzero(beyond.ravel() < 0)
    return np.take_along_axis(by_corner[faces], FACES[faces % 4], axis=1) / photons


def scattering_draws(random: np.random.Generator, g: float) -> Floats:
    """(5, K): stratified tables of random scattering events.

    The rows are the cosine and sine of the Henyey-Greenstein polar angle, those of the azimuth, and
    the free path in scattering lengths. Each has one value from each of K equally likely intervals.
    """
    polar, azimuth, flight = (
        random.permutation(np.arange(_DRAWS) + random.random(_DRAWS)) / _DRAWS for _ in range(3)
    )
    # The usual inverse divides by g. This form also holds at g = 0.
    t = 2 * polar - 1
    cosine = (t + g) / (1 + g * t) + g * (1 - g**2) * (1 - t**2) / (2 * (1 + g * t) ** 2)
    sine, turn = np.sqrt(np.maximum(1 - cosine**2, 0)), 2 * np.pi * azimuth
    return np.array([cosine, sine, np.cos(turn), np.sin(turn), -np.log1p(-flight)])


def _cells(mesh: Mesh, medium: Medium) -> Floats:
    """(T, 18): each corner's barycentric weight as a function of (x, y, z, 1), then μa and μs."""
    offsets = 0.25 - np.vecdot(mesh.gradients_per_mm, mesh.centres_mm[:, None])
    planes = np.dstack([mesh.gradients_per_mm, offsets]).reshape(-1, 16)
    mus_per_mm = medium.musp_per_mm / (1 - medium.anisotropy)
    return np.ascontiguousarray(np.column_stack([planes, medium.mua_per_mm, mus_per_mm]))
