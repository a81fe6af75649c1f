"""Liu et al. 2010: the level-set method against bounded l2."""

from collections.abc import Iterator

import numpy as np

from benchmarks.papers.laboratory import Laboratory
from benchmarks.papers.mouse import LIU_MOUSE
from benchmarks.papers.trial import Outcome, Trial
from hardware_sims.phantoms import CUBE, CYLINDER
from reconstruction import Box, GlowingBall, Region, Shell

TITLE = "Liu 2010: `level-set`"
COLUMNS = ("Experiment", "Paper: density, time", "Density", "Position, power", "Time")
PHOTONS = 500_000
SIZE_MM = 1.5


def experiments(laboratory: Laboratory) -> Iterator[list[str]]:
    yield from _chest(laboratory)
    yield _mouse(laboratory)
    yield from _cube(laboratory)


def _chest(laboratory: Laboratory) -> Iterator[list[str]]:
    def trial(noise_share: float) -> Trial:
        light = laboratory.measure(CYLINDER, CYLINDER.sources, PHOTONS, noise_share)
        region = Region([Box.between((-12, -12, 12), (-1, 12, 18))])
        return Trial(CYLINDER, SIZE_MM, light, CYLINDER.sources, region)

    quiet = trial(0.01)
    for start, paper in (0.8, "−2%, 585 s"), (1.0, "+13%, 813 s"), (1.5, "+40%, 987 s"):
        yield _row(f"Chest, starting at {start} nW/mm³", paper, _level_set(quiet, start, 0))
    yield _row("Chest, a spare phase", "like two phases", _level_set(quiet, 1.0, 0.5, 0))
    yield _row("Chest, `tikhonov`", "−58%, 2405 s", quiet.solve("tikhonov"))
    for share, paper in (
        (0.0025, "+11%, 964 s"),
        (0.0625, "+14%, 1012 s"),
        (0.1, "+16%, 999 s"),
        (0.25, "+16%, 981 s"),
    ):
        noisy = trial(share)
        yield _row(f"Chest, {100 * share:g}% noise", paper, _level_set(noisy, 1.0, 0))
    yield _row("Chest, 25% noise, `tikhonov`", "−62%, 2387 s", noisy.solve("tikhonov"))


def _mouse(laboratory: Laboratory) -> list[str]:
    truth = [GlowingBall((1, -2.5, 21), 0.74, 0.404)]
    region = Region([Box.between((-13, -11, 15), (13, 11, 25))])
    light = laboratory.measure(LIU_MOUSE, truth, PHOTONS, 0.01)
    trial = Trial(LIU_MOUSE, SIZE_MM, light, truth, region)
    return _row("Mouse, in the liver", "−18%, 798 s", _level_set(trial, 2.0, 0))


def _cube(laboratory: Laboratory) -> Iterator[list[str]]:
    region = Region([Shell((5, 10, 11), 0, 4, height_mm=7)])
    trial = Trial(CUBE, SIZE_MM, laboratory.scan("cube"), CUBE.sources, region)
    yield _row("Cube, on the rig", "+10%, 150 s", _level_set(trial, 500, 0))
    yield _row("Cube, on the rig, `tikhonov`", "−59%, 490 s", trial.solve("tikhonov"))


def _level_set(trial: Trial, *strengths: float) -> Outcome:
    return trial.solve("level-set", strengths_nw_per_mm3=strengths)


def _row(name: str, paper: str, outcome: Outcome) -> list[str]:
    """The density is the first phase's, or else that at which most of the power lies."""
    found, ball = outcome.found, outcome.truth[0]
    at_nodes = found.density_nw_per_mm3
    density = np.average(at_nodes, weights=at_nodes * found.mesh.node_volumes_mm3)
    if found.method == "level-set":
        density = found.convergence.curves[1].series["phase 1"][-1]
    error = density * 4 / 3 * np.pi * ball.radius_mm**3 / ball.power_nw - 1
    return [name, paper, f"{error:+z.0%}".replace("-", "−"), outcome.errors, outcome.time]
