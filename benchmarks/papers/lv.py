"""Lv et al. 2007: adaptive refinement from a coarse mesh, with no permissible region."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from benchmarks.papers.laboratory import Laboratory
from benchmarks.papers.mouse import CENTRE_MM, mouse
from benchmarks.papers.trial import Outcome, Trial
from reconstruction import GlowingBall

TITLE = "Lv 2007: `adaptive`"
COLUMNS = ("Experiment", "Paper", "Position, power", "Nodes", "Time")
PHOTONS = 100_000
COARSE_MM = 2.9
# The paper does not print its spectrum.
SPECTRUM = dict.fromkeys(["500-550", "550-600", "600-650", "650-700", "700-750"], 0.2)
TISSUES = {
    "fat": [(6.2e-4, 1.34), (2.5e-4, 1.28), (2.1e-4, 1.22), (3.4e-4, 1.18), (1.2e-3, 1.14)],
    "heart": [(9.1e-3, 1.28), (2.2e-3, 1.13), (6.9e-4, 1.00), (5.8e-4, 0.91), (1.4e-3, 0.82)],
    "lungs": [(2.7e-2, 2.41), (7.1e-3, 2.30), (2.0e-3, 2.21), (1.4e-3, 2.12), (2.8e-3, 2.04)],
    "liver": [(5.4e-2, 0.83), (1.2e-2, 0.76), (3.4e-3, 0.70), (2.0e-3, 0.65), (3.0e-3, 0.60)],
    "kidneys": [(1.0e-2, 3.04), (2.6e-3, 2.66), (8.6e-4, 2.36), (8.0e-4, 2.11), (2.2e-3, 1.90)],
    "bone": [(9.0e-3, 3.34), (2.2e-3, 2.93), (6.0e-4, 2.61), (3.6e-4, 2.34), (5.9e-4, 2.11)],
}
MOUSE = mouse(SPECTRUM, TISSUES)
DEPTHS = {"Half radius": (0.0, -5.0, 20.0), "Centre": CENTRE_MM}


def experiments(laboratory: Laboratory) -> Iterator[list[str]]:
    for depth, position_mm in DEPTHS.items():
        truth = [GlowingBall(position_mm, 1, 1)]
        light = laboratory.measure(MOUSE, truth, PHOTONS)
        one_band = Trial(MOUSE, COARSE_MM, {"600-650": light["600-650"]}, truth)
        yield _row(f"{depth}, one band", "misplaced", one_band.solve("adaptive"))
        found = Trial(MOUSE, COARSE_MM, light, truth).solve("adaptive")
        yield _row(f"{depth}, five bands", "found" + ", 4 min" * (depth == "Half radius"), found)
        for factor in 1.5, 0.5:
            scaled = {name: factor * np.array(rows) for name, rows in TISSUES.items()}
            wrong = replace(MOUSE, optics=mouse(SPECTRUM, scaled).optics)
            found = Trial(wrong, COARSE_MM, light, truth).solve("adaptive")
            yield _row(
                f"{depth}, optics × {factor}", "up to 1 mm" if depth == "Centre" else "found", found
            )

    truth = [GlowingBall(DEPTHS["Half radius"], 1, 1)]
    light = laboratory.measure(MOUSE, truth, PHOTONS)
    for size_mm, minutes in (1.85, 22), (1.65, 66), (1.5, 107):
        found = Trial(MOUSE, size_mm, light, truth).solve("adaptive", refinements=0)
        yield _row("Half radius, a fixed mesh", f"misplaced, {minutes} min", found)

    for gap_mm, paper in (
        (4, "resolved with γ = 0.001"),
        (3, "resolved with γ = 0.001"),
        (2.75, "not resolved"),
    ):
        truth = [GlowingBall((side * (1 + gap_mm / 2), 0.0, 20.0), 1, 1) for side in (-1, 1)]
        trial = Trial(MOUSE, COARSE_MM, laboratory.measure(MOUSE, truth, PHOTONS), truth)
        yield _row(f"A pair at the centre, {gap_mm} mm gap", paper, trial.solve("adaptive"))
        yield _row("The same, `weight = 0.001`", "", trial.solve("adaptive", weight=0.001))


def _row(name: str, paper: str, outcome: Outcome) -> list[str]:
    first, *later = outcome.found.convergence.curves[1].series["in the mesh"]
    nodes = f"{first} to {later[-1]}" if later else str(first)
    return [name, paper, outcome.errors, nodes, outcome.time]
