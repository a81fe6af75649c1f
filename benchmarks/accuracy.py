"""Error and whole-process time of the demo, and of any case folders given.

python benchmarks/accuracy.py [CASE ...] [--method NAME]

A case is a folder with a study.toml and a truth.json like the demo's. With a method, the demo is
left out.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist


def timed(*words: object) -> float:
    started_s = time.perf_counter()
    subprocess.run(
        [sys.executable, "-m", "bltomo", *map(str, words)], check=True, capture_output=True
    )
    return time.perf_counter() - started_s


def errors(truth: Path, result: Path) -> str:
    true, found = (json.loads(path.read_bytes())["sources"] for path in (truth, result))
    if len(true) != len(found) or not true:
        return f"{len(found)} of {len(true)} sources"
    gaps_mm = cdist(*([source["position_mm"] for source in each] for each in (true, found)))
    return "; ".join(
        f"{gaps_mm[i, j]:.2f} mm, {found[j]['power_nw'] / true[i]['power_nw'] - 1:+z.0%}"
        for i, j in zip(*linear_sum_assignment(gaps_mm), strict=True)
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", type=Path)
    parser.add_argument("--method")
    asked = parser.parse_args()
    options = ["--no-report", *(["--method", asked.method] if asked.method else [])]
    with tempfile.TemporaryDirectory() as scratch:
        out = Path(scratch)
        if not asked.method:
            time_s = timed("demo", "-o", out)
            print(f"| demo | {errors(out / 'truth.json', out / 'result.json')} | {time_s:.0f} s |")
        for case in asked.cases:
            time_s = timed("reconstruct", case / "study.toml", "-o", out, *options)
            figures = errors(case / "truth.json", out / "result.json")
            print(f"| {case.name} | {figures} | {time_s:.0f} s |", flush=True)


if __name__ == "__main__":
    main()
