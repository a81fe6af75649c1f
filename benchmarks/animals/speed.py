"""Time whole mice, in turns with another checkout of bltomo.

python -m benchmarks.animals.speed OTHER_CHECKOUT STUDY ... [--runs N]

Each row has the medians of the runs. A first run, with nothing in the disk cache, is listed apart.
"""

import argparse
import contextlib
import os
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.default_method import BLTOMO, compile_sources, timed


def row(study: Path, other: Path, runs: int) -> str:
    with tempfile.TemporaryDirectory() as out, tempfile.TemporaryDirectory() as cache:
        os.environ["BLTOMO_CACHE"] = cache
        command = *BLTOMO, "reconstruct", study, "-o", out, "--no-report"
        first, pairs = timed(*command), []
        for _ in range(runs):
            with contextlib.chdir(other):
                theirs = timed(*command)
            pairs.append((timed(*command), theirs))
    ours, theirs = np.median(pairs, axis=0)
    cells = ("{:.1f} s, {:.2f} GB".format(*each) for each in (first, ours, theirs))
    return (
        f"| `{study.parent.name}/{study.name}` | {' | '.join(cells)} | {ours[0] / theirs[0]:.2f} |"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("other", type=Path)
    parser.add_argument("studies", type=Path, nargs="+")
    parser.add_argument("--runs", type=int, default=3)
    asked = parser.parse_args()
    compile_sources(Path.cwd(), asked.other)
    for study in asked.studies:
        print(row(study.resolve(), asked.other, asked.runs), flush=True)


if __name__ == "__main__":
    main()
