"""Liu et al. 2010: the level-set method as published, in our variant, and against bounded l2."""

from collections.abc import Iterator

import numpy as np

from benchmarks.papers.laboratory import Laboratory
from benchmarks.papers.mouse import LIU_MOUSE
from benchmarks.papers.trial import Outcome, Trial
from hardware_sims.phantoms import CUBE, CYLINDER
from reconstruction import Box, GlowingBall, Region, Shell

TITLE = "Liu 2010: `level-set`"
COLUMNS = ("Experiment", "Paper", "Published, own model's data", "Published", "Ours")
PHOTONS = 500_000
SIZE_MM = 1.5
CHEST = Region([Box.between((-12, -12, 12), (-1, 12, 18))])


def experiments(laboratory: Laboratory) -> Iterator[list[str]]:
    def chest(noise_share: float) -> list[Trial]:
        return _trials(laboratory, CYLINDER, CYLINDER.sources, CHEST, noise_share)

    quiet = chest(0.01)
    for start, paper in (0.8, "−2%"), (1.0, "+13%"), (1.5, "+40%"):
        yield _row(f"Chest, starting at {start} nW/mm³", paper, quiet, start, 0)
    yield _row("Chest, a spare phase", "like two phases", quiet, 1.0, 0.5, 0)
    yield _l2_row("Chest, `tikhonov`", "−58%", quiet)
    for share, paper in (0.0025, "+11%"), (0.0625, "+14%"), (0.1, "+16%"), (0.25, "+16%"):
        yield _row(f"Chest, {100 * share:g}% noise", paper, noisy := chest(share), 1.0, 0)
    yield _l2_row("Chest, 25% noise, `tikhonov`", "−62%", noisy)

    truth = [GlowingBall((1, -2.5, 21), 0.74, 0.404)]
    region = Region([Box.between((-13, -11, 15), (13, 11, 25))])
    yield _row(
        "Mouse, in the liver", "−18%", _trials(laboratory, LIU_MOUSE, truth, region, 0.01), 2, 0
    )

    region = Region([Shell((5, 10, 11), 0, 4, height_mm=7)])
    own = _own_trial(laboratory, CUBE, CUBE.sources, region, 0.01)
    cube = [own, Trial(CUBE, SIZE_MM, laboratory.scan("cube"), CUBE.sources, region)]
    yield _row("Cube, on the rig", "+10%", cube, 500, 0)
    yield _l2_row("Cube, on the rig, `tikhonov`", "−59%", cube)


def _own_trial(laboratory, phantom, truth, region, noise_share) -> Trial:
    """An inverse crime: the data come from the reconstruction's own mesh and model."""
    light = laboratory.solve_for(phantom, truth, SIZE_MM, noise_share)
    return Trial(phantom, SIZE_MM, light, truth, region, "diffusion")


def _trials(laboratory, phantom, truth, region, noise_share) -> list[Trial]:
    light = laboratory.measure(phantom, truth, PHOTONS, noise_share)
    own = _own_trial(laboratory, phantom, truth, region, noise_share)
    return [own, Trial(phantom, SIZE_MM, light, truth, region)]


def _row(name: str, paper: str, trials: list[Trial], *strengths: float) -> list[str]:
    own, other = trials
    runs = (own, "published"), (other, "published"), (other, "ours")
    outcomes = (it.solve("level-set", variant=v, strengths_nw_per_mm3=strengths) for it, v in runs)
    return [name, paper, *map(cell, outcomes)]


def _l2_row(name: str, paper: str, trials: list[Trial]) -> list[str]:
    own, other = (cell(each.solve("tikhonov")) for each in trials)
    return [name, paper, own, "", other]


def cell(outcome: Outcome) -> str:
    """The density is the first phase's, or else that at which most of the power lies."""
    found, ball = outcome.found, outcome.truth[0]
    if "phases" in found.parameters:
        density = found.convergence.curves[1].series["phase 1"][-1]
    else:
        at_nodes = found.density_nw_per_mm3
        density = np.average(at_nodes, weights=at_nodes * found.mesh.node_volumes_mm3)
    error = density * 4 / 3 * np.pi * ball.radius_mm**3 / ball.power_nw - 1
    empty = " †" * (found.parameters.get("in_phase_mm3") == 0)
    return f"**{error:+z.0%}**".replace("-", "−") + f"{empty}; {outcome.errors}"
