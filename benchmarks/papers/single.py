"""One source in the chest, from Monte Carlo light, by both methods as published."""

from collections.abc import Iterator

from benchmarks.papers.laboratory import Laboratory
from benchmarks.papers.liu import CHEST, SIZE_MM
from benchmarks.papers.trial import Trial
from hardware_sims.phantoms import CYLINDER
from reconstruction import GlowingBall

TITLE = "One source in the chest"
COLUMNS = ("Source", "`level-set`", "Time", "`multiphase`", "Time")
PHOTONS = 200_000
SOURCES = {
    "Liu's, in a lung, 5.8 nW": CYLINDER.sources[0],
    "Deep in the other lung, 0.2 nW": GlowingBall((-3.5, -4, 14), 1, 0.2),
    "Between the lungs, 40 nW": GlowingBall((-6, 0.5, 16), 1, 40),
    "At a lung's edge, 2 nW": GlowingBall((-7, 6, 13.5), 1.2, 2),
    "Beside the spine, 10 nW": GlowingBall((-7.5, -3, 16.5), 0.8, 10),
    "Near the heart, 1 nW": GlowingBall((-2.5, 3.5, 15), 1.2, 1),
}


def experiments(laboratory: Laboratory) -> Iterator[list[str]]:
    for name, ball in SOURCES.items():
        light = laboratory.measure(CYLINDER, [ball], PHOTONS, 0.05)
        trial = Trial(CYLINDER, SIZE_MM, light, [ball], CHEST)
        found = (trial.solve(each, variant="published") for each in ("level-set", "multiphase"))
        yield [name, *(cell for each in found for cell in (each.errors, each.time))]
