"""The multi-phase level-set paper (2010), against bounded l2, in one band."""

from collections.abc import Iterator, Sequence

from benchmarks.papers.laboratory import Laboratory
from benchmarks.papers.trial import Trial
from hardware_sims.phantoms import THORAX
from reconstruction import GlowingBall, Region, Shell

TITLE = "The multi-phase paper, 2010: `multiphase`"
COLUMNS = (
    "Experiment",
    "Paper",
    "Published, finite elements' data",
    "Published",
    "Ours",
    "`tikhonov`",
)
PHOTONS = 1_000_000
SIZE_MM, DATA_SIZE_MM = 1.6, 0.9  # the first gives as many nodes as the paper's mesh
POWER_NW = 4.19


def experiments(laboratory: Laboratory) -> Iterator[list[str]]:
    def row(name: str, paper: str, trials: list[Trial], level_sets: int) -> list[str]:
        options = {"level_sets": level_sets}
        published = options | {"variant": "published", "densities_nw_per_mm3": (0.01, 1)}
        found = [each.solve("multiphase", **published) for each in trials]
        found += [trials[1].solve("multiphase", **options), trials[1].solve("tikhonov")]
        return [name, paper, *(each.errors for each in found)]

    def by_elements(truth: Sequence[GlowingBall], noise_share: float, z_mm: float) -> Trial:
        light = laboratory.solve_for(THORAX, truth, DATA_SIZE_MM, noise_share)
        return Trial(THORAX, SIZE_MM, light, truth, _ring(z_mm), "diffusion")

    def trial(truth: list[GlowingBall], noise_share: float = 0.0) -> list[Trial]:
        light = laboratory.measure(THORAX, truth, PHOTONS, noise_share)
        return [
            by_elements(truth, noise_share, 15),
            Trial(THORAX, SIZE_MM, light, truth, _ring(15)),
        ]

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
    trials = [by_elements(THORAX.sources, 0, 16.5), scanned]
    yield row("Two holes, on the rig", "1.33 mm; 1.78 mm", trials, 2)


def _ring(z_mm: float) -> Region:
    return Region([Shell((0, 0, z_mm), 8, 13, height_mm=3)])
