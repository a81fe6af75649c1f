"""Make a set of random mice with Monte Carlo light.

python -m benchmarks.animals.make DIGIMOUSE.nii.gz FOLDER --set tuning|reporting [--count N]

Digimouse's labels.csv must lie beside it.
"""

import argparse
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import nibabel
import numpy as np

from benchmarks.animals.body import random_mouse, with_bowel
from benchmarks.animals.laboratory import write_case
from benchmarks.animals.unlabelled import add_unlabelled

SEEDS = {"tuning": 1, "reporting": 2}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("digimouse", type=Path)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--set", choices=SEEDS, required=True)
    parser.add_argument("--count", type=int, default=100)
    parser.add_argument("--jobs", type=int, default=2)
    asked = parser.parse_args()
    atlas = with_bowel(np.asarray(nibabel.load(asked.digimouse).dataobj))

    def make(number: int) -> None:
        if not ((folder := asked.folder / f"{number:03d}") / "truth.json").exists():
            random = np.random.default_rng([SEEDS[asked.set], number])
            write_case(folder, random_mouse(atlas, random), random)
        add_unlabelled(
            folder, asked.digimouse, np.random.default_rng([SEEDS[asked.set], number, 1])
        )

    with ThreadPoolExecutor(asked.jobs) as workers:
        list(workers.map(make, range(asked.count)))


if __name__ == "__main__":
    main()
