"""Counts, errors and the coverage of the error bars, over random sources in Monte Carlo light."""

from collections.abc import Iterator

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist, pdist

from benchmarks.papers import lv
from benchmarks.papers.laboratory import Laboratory
from benchmarks.papers.mouse import LIU_MOUSE
from benchmarks.papers.trial import Trial
from hardware_sims.phantoms import CYLINDER
from reconstruction import GlowingBall, Mesh, reconstruct

CASES_PER_BODY, PLACES_PER_BODY, PHOTONS = 50, 16, 100_000
SIZE_MM = 1.4
BODIES = CYLINDER, LIU_MOUSE


def places(mesh: Mesh, random: np.random.Generator) -> list[GlowingBall]:
    """Balls of 0.6 to 1.5 mm, anywhere at least 3 mm under the skin."""
    deep_mm = mesh.centres_mm[mesh.surface.nearest(mesh.centres_mm).gap_mm > 3]
    return [
        GlowingBall(tuple(point_mm.round(2).tolist()), round(random.uniform(0.6, 1.5), 2), 1.0)
        for point_mm in random.choice(deep_mm, PLACES_PER_BODY) + random.uniform(-0.3, 0.3, (1, 3))
    ]


def truths(balls: list[GlowingBall], random: np.random.Generator) -> Iterator[list[GlowingBall]]:
    """One, two and three in turn, at least 5 mm apart, with powers within a factor of three."""
    for case in range(CASES_PER_BODY):
        while True:
            chosen = [balls[i] for i in random.choice(len(balls), 1 + case % 3, replace=False)]
            if pdist([ball.position_mm for ball in chosen]).min(initial=np.inf) >= 5:
                break
        yield [GlowingBall(b.position_mm, b.radius_mm, 3 ** random.random()) for b in chosen]


def rows(laboratory: Laboratory) -> Iterator[str]:
    random, right, errors, sds = np.random.default_rng(2), 0, [], []
    for body in BODIES:
        mesh, balls = body.mesh(SIZE_MM), places(body.mesh(1.1), np.random.default_rng(0))
        for truth in truths(balls, random):
            noise_share, seed = random.choice([0.02, 0.1, 0.25]), random.integers(2**32)
            light = laboratory.measure(body, truth, PHOTONS, noise_share, seed=seed)
            found = reconstruct(mesh, body.optics, body.spectrum, light).sources
            if len(found) != len(truth):
                continue
            right += 1
            gaps_mm = cdist(*([each.position_mm for each in side] for side in (truth, found)))
            for i, j in zip(*linear_sum_assignment(gaps_mm), strict=True):
                true, source = truth[i], found[j]
                offset_mm = np.subtract(source.position_mm, true.position_mm)
                errors.append([*offset_mm, source.power_nw / true.power_nw - 1])
                sds.append([*source.position_sd_mm, source.power_sd_nw / true.power_nw])
    errors, sds = np.abs(errors), np.array(sds)
    covered, distances_mm = errors <= 2 * sds, np.linalg.norm(errors[:, :3], axis=1)
    yield f"| Count right | {right} of {CASES_PER_BODY * len(BODIES)} |"
    yield "| Position error: median, 90th percentile | {:.2f} mm, {:.2f} mm |".format(
        *np.percentile(distances_mm, [50, 90])
    )
    yield "| Power error: median, 90th percentile | {:.0%}, {:.0%} |".format(
        *np.percentile(errors[:, 3], [50, 90])
    )
    yield (
        f"| Within 2 sd: all, coordinates, powers | {covered.mean():.0%}, "
        f"{covered[:, :3].mean():.0%}, {covered[:, 3].mean():.0%} |"
    )
    yield f"| Median sd | {np.median(sds[:, :3]):.2f} mm, {np.median(sds[:, 3]):.0%} |"

    pair = [GlowingBall((side * 2.375, 0.0, 20.0), 1, 1) for side in (-1, 1)]
    trial = Trial(lv.MOUSE, SIZE_MM, laboratory.measure(lv.MOUSE, pair, lv.PHOTONS), pair)
    yield f"| Lv's pair, 4.75 mm apart at the centre | {trial.solve('sources').errors} |"
