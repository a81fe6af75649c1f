"""Make a set of random mice with Monte Carlo light.

python -m benchmarks.animals.make DIGIMOUSE.nii.gz FOLDER --set tuning|reporting|plain
    [--first N] [--count N]

Digimouse's labels.csv must lie beside it. A plain mouse keeps Digimouse's layout of the organs, and
its sources are ellipsoids or whole organs.
"""

import argparse
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import nibabel
import numpy as np

from benchmarks.animals.body import built_in_body, random_mouse, with_bowel
from benchmarks.animals.disease import lifelike_mouse
from benchmarks.animals.laboratory import add_modelled_spectrum, write_case
from benchmarks.animals.troubles import add_troubles
from benchmarks.animals.unlabelled import add_unlabelled

# The guard's seed is one whose first ten mice are of every kind.
_PLAIN = {"plain": 1, "guard": 301}
SEEDS = {"tuning": 11, "reporting": 12, **_PLAIN}


def make_set(
    folder: Path, digimouse: Path | None, name: str, numbers: range, jobs: int = 2
) -> None:
    """Without `digimouse`, the mice are made from the built-in one. Finished mice are kept."""
    body = with_bowel(np.asarray(nibabel.load(digimouse).dataobj)) if digimouse else built_in_body()

    def make(number: int) -> None:
        if not ((case := folder / f"{number:03d}") / "truth.json").exists():
            random = np.random.default_rng([SEEDS[name], number])
            mouse = (random_mouse if name in _PLAIN else lifelike_mouse)(body, random)
            write_case(case, mouse, random)
        add_unlabelled(case, digimouse, np.random.default_rng([SEEDS[name], number, 1]))
        add_modelled_spectrum(case, np.random.default_rng([SEEDS[name], number, 2]))
        add_troubles(case, [SEEDS[name], number])

    with ThreadPoolExecutor(jobs) as workers:
        list(workers.map(make, numbers))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("digimouse", type=Path)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--set", choices=SEEDS, required=True)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--count", type=int, default=100)
    parser.add_argument("--jobs", type=int, default=2)
    asked = parser.parse_args()
    numbers = range(asked.first, asked.first + asked.count)
    make_set(asked.folder, asked.digimouse, asked.set, numbers, asked.jobs)


if __name__ == "__main__":
    main()
