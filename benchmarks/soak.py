"""Scan many times with random faults, and check for a wrong, lost or hung frame.

python -m benchmarks.soak [scans]
"""

import os
import sys
import tempfile
import time
import traceback
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from tests.faulty_runs import random_faults, random_planner, random_scan

FIRST_SEED = 1_000_000  # apart from the seeds of the tests


def ending(seed: int) -> str:
    os.fsync = lambda _: None  # nothing is killed here, so nothing needs the disk's wait
    with tempfile.TemporaryDirectory() as folder:
        try:
            return random_scan(Path(folder) / "session.h5", seed)
        except Exception:
            print(f"Seed {seed}: {random_faults(seed)}\n{traceback.format_exc(-1)}", flush=True)
            return "FAILED"


def main(scans: int = 10_000, first_seed: int = FIRST_SEED) -> int:
    seeds, started_s = range(first_seed, first_seed + scans), time.perf_counter()
    with ProcessPoolExecutor() as pool:
        endings = Counter(pool.map(ending, seeds, chunksize=50))
    kinds = Counter(kind for seed in seeds for kind in {each.kind for each in random_faults(seed)})
    planners = Counter(str(it.habit) for seed in seeds if (it := random_planner(seed)))
    print(f"{scans:,} scans in {time.perf_counter() - started_s:.0f} s")
    tables = {"Scans with each fault": kinds, "Adaptive, by planner": planners, "Endings": endings}
    for title, counts in tables.items():
        print(title, *(f"  {name}: {count:,}" for name, count in sorted(counts.items())), sep="\n")
    return endings["FAILED"]


if __name__ == "__main__":
    sys.exit(bool(main(*map(int, sys.argv[1:]))))
