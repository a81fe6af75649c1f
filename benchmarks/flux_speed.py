"""The time of `bltomo flux` with its report, in turns with another checkout, and its memory.

python -m benchmarks.flux_speed OTHER_CHECKOUT TABLE

TABLE says who is who in a study of five mice to an image, with the columns file, animal, subject,
group and day. Larger studies are made of copies of its images, with other mice's names. Each starts
with an empty disk cache, and is then run again with two more images.
"""

import argparse
import contextlib
import csv
import os
import shutil
import tempfile
from itertools import count, groupby, islice
from pathlib import Path

import numpy as np

from benchmarks.default_method import BLTOMO, RUNS, compile_sources, timed

TIMED_IMAGES, MANY_IMAGES, ADDED_IMAGES = (9, 20), 200, 2


def study_of(table: Path, images: int, folder: Path) -> Path:
    """The table's earliest images or, beyond its own, those of further cages."""
    with table.open(encoding="utf-8") as file:
        rows = sorted(csv.DictReader(file), key=lambda it: (float(it["day"]), it["file"]))
    clicks = [(name, [*own]) for name, own in groupby(rows, lambda it: it["file"])]
    listed = []
    for cage, (name, own) in islice(((n, it) for n in count(1) for it in clicks), images):
        shutil.copytree(
            table.parent / name, folder / (copy := f"{name} {cage}"), dirs_exist_ok=True
        )
        listed += [it | {"file": copy, "subject": f"{it['subject']}.{cage}"} for it in own]
    with (path := folder / f"{images}.csv").open("w", encoding="utf-8", newline="") as file:
        (writer := csv.DictWriter(file, rows[0])).writeheader()
        writer.writerows(listed)
    return path


def run(table: Path, images: int, other: Path | None) -> list[float]:
    """Our time and memory, our time with more images, and then the `other` checkout's two."""
    with tempfile.TemporaryDirectory() as name:
        os.environ["BLTOMO_CACHE"] = str(Path(name, "cache"))
        command = *BLTOMO, "flux", study_of(table, images, Path(name)), "-o"
        figures = [*timed(*command, Path(name, "ours"))]
        more = study_of(table, images + ADDED_IMAGES, Path(name))
        figures.append(timed(*BLTOMO, "flux", more, "-o", Path(name, "ours"))[0])
        if other:
            with contextlib.chdir(other):
                figures += timed(*command, Path(name, "other"))
    return figures


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("other", type=Path)
    parser.add_argument("table", type=Path)
    asked = parser.parse_args()
    compile_sources(Path.cwd(), asked.other)
    for images in *TIMED_IMAGES, MANY_IMAGES:
        other = asked.other if images in TIMED_IMAGES else None
        runs = [run(asked.table, images, other) for _ in range(RUNS if other else 1)]
        ours_s, ours_gb, again_s, *others = np.median(runs, axis=0)
        row = f"| {images} | {ours_s:.1f} s, {ours_gb:.2f} GB | {again_s:.1f} s |"
        if others:
            row += " {:.0f} s, {:.2f} GB | {:.2f} |".format(*others, ours_s / others[0])
        print(row, flush=True)


if __name__ == "__main__":
    main()
