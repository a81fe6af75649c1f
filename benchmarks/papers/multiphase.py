"""The multi-phase level-set paper (2010), against bounded l2, in one band."""

from collections.abc import Iterator

from benchmarks.papers.laboratory import Laboratory
from benchmarks.papers.trial import Trial
from hardware_sims.phantoms import THORAX
from reconstruction import GlowingBall, Region, Shell

TITLE = "The multi-phase paper, 2010: `multiphase`"
COLUMNS = ("Experiment", "Paper", "`multiphase`", "`tikhonov`")
PHOTONS = 1_000_000
SIZE_MM = 1.5
POWER_NW = 4.19


def experiments(laboratory: Laboratory) -> Iterator[list[str]]:
    def row(name: str, paper: str, trial: Trial, level_sets: int) -> list[str]:
        found = trial.solve("multiphase", level_sets=level_sets)
        return [name, paper, found.errors, trial.solve("tikhonov").errors]

    def trial(truth: list[GlowingBall], noise_share: float = 0.0) -> Trial:
        light = laboratory.measure(THORAX, truth, PHOTONS, noise_share)
        return Trial(THORAX, SIZE_MM, light, truth, _ring(15))

    one = [GlowingBall((-9, 0, 15), 1, POWER_NW)]
    for share, paper in (
        (0.05, "0.43 mm, −28%"),
        (0.1, "0.43 mm, −28%"),
        (0.2, "0.43 mm, −27%"),
        (0.4, "0.43 mm, −27%"),
        (0.5, "1.08 mm, −10%"),
        (0.6, "0.43 mm, −24%"),
    ):
        yield row(f"One source, {share:.0%} noise", paper, trial(one, share), 1)
    for ratio in 0, 0.3, 0.5, 0.7, 1:
        truth = [GlowingBall((-9, -2.5, 15), 1, POWER_NW)]
        truth += [GlowingBall((-9, 2.5, 15), 1, ratio * POWER_NW)] * (ratio > 0)
        paper = {0: "one source", 0.3: "resolved; not by l2"}.get(ratio, "resolved; by l2 too")
        yield row(f"5 mm apart, power ratio {ratio}", paper, trial(truth), 2)
    scanned = Trial(THORAX, SIZE_MM, laboratory.scan("thorax"), THORAX.sources, _ring(16.5))
    yield row("Two holes, on the rig", "1.33 mm; 1.78 mm", scanned, 2)


def _ring(z_mm: float) -> Region:
    return Region([Shell((0, 0, z_mm), 8, 13, height_mm=3)])
