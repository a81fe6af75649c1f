"""Fail if the default method's accuracy or error bars on whole mice get worse.

python -m benchmarks.animals.guard [FOLDER]

The mice are seeded, and are made from the built-in mouse, so no other file is needed. They are kept
in FOLDER, if it is given. The limits stand a little beyond the figures that these same mice gave,
so they detect a change and are no measure of accuracy.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.animals.make import make_set
from benchmarks.animals.score import scored

COUNTS = {"labelled": 10, "built-in": 6, "ct": 3, "pigmented": 4, "slipping": 4}
FIGURES = (
    "share of mice with the right sources",
    "median position error, mm",
    "median power error",
    "share of figures within 2 sd",
    "root-mean-square error in sd",
    "median power sd",
    "share of volumes and targets that hold",
)
# The least and the most that each of those may be.
LIMITS = {
    "labelled": ((0.8, 1), (0, 0.24), (0, 0.16), (0.85, 1), (0.6, 1.15), (0, 0.22), (0.85, 1)),
    "built-in": ((0.8, 1), (0, 0.65), (0, 0.27), (0.88, 1), (0.35, 0.9), (0, 0.4), (0.65, 1)),
    "ct": ((0.65, 1), (0, 0.55), (0, 0.2), (0.85, 1), (0.3, 0.85), (0, 0.31), (0.8, 1)),
    "pigmented": ((0.75, 1), (0, 0.25), (0, 0.28), (0.85, 1), (0.45, 1.1), (0, 0.26), (0.85, 1)),
    "slipping": ((0.75, 1), (0, 0.35), (0, 0.16), (0.85, 1), (0.35, 1.1), (0, 0.24), (0.85, 1)),
}


def figures(seen: dict[str, list], by_kind: dict[str, list[bool]]) -> list[float]:
    """In the order of `FIGURES`."""
    sds = np.abs([*seen["position z"], *seen["power z"]])
    return [
        np.concatenate([*by_kind.values()]).mean(),
        np.median(seen["position"]),
        np.median(np.abs(seen["power"])),
        np.mean(sds <= 2),
        np.sqrt(np.mean(sds**2)),
        np.median(seen["power sd"]),
        np.mean([*seen["volume held"], *seen["target held"]]),
    ]


def main(folder: str | None = None) -> bool:
    has_failed = False
    with tempfile.TemporaryDirectory() as scratch:
        mice = Path(folder or scratch) / "mice"
        make_set(mice, None, "guard", range(max(COUNTS.values())))
        for study, count in COUNTS.items():
            cases = sorted(mice.iterdir())[:count]
            found = figures(*scored(cases, Path(scratch, study), study, tell_each=True))
            for name, (low, high), figure in zip(FIGURES, LIMITS[study], found, strict=True):
                has_failed |= not (is_within := low <= figure <= high)
                verdict = "ok    " if is_within else "FAILED"
                print(f"{verdict} {study}, {name}: {figure:.2f}, within {low} to {high}")
    return has_failed


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
